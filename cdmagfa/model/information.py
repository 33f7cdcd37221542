"""The generalised mutual information of bits b = ±1 with the LLRs L.

    GMI = max over s of  1 − E log₂(1 + exp(−s b L))

A decoder of these LLRs can reach that rate (Martinez, Guillén i Fàbregas, Caire and Willems, 2009).
The loss is kept at two values of s in each octave. Those are plain means, so they add up over any
cut of the work, and the best s is found afterwards, from all of it.
"""

from collections.abc import Callable
from functools import reduce
from operator import add, mul

import numpy as np

from cdmagfa.model.arrays import Array, library_of
from cdmagfa.model.estimators import Estimator

SCALES = [factor * 2.0**octave for octave in range(-10, 5) for factor in (1, 1.5)][:-1]
_SQUARINGS = 8
"""exp(−2x) is the square of exp(−x), with twice its rounding."""
_NEGLIGIBLE = 1e-6
"""Products of smaller values would be subnormal, and so slow."""
_UNSEEN = 1e-11
"""Where the loss is less than this, the scale goes towards 1."""
_NODES, _STEPS = 7, 2000


def losses(
    estimator: Estimator, fields: Array, sent: Array, total: Callable[[Array], Array]
) -> list[Array]:
    """For each scale, the `total` over users of their mean log₂(1 + exp(−s b L))."""
    xp, llrs = library_of(fields), estimator.llrs(fields)
    signs, sizes = estimator.constellation.bit_signs(sent), [abs(llr) for llr in llrs]
    wrong = [xp.maximum(-llr * sign, 0) for llr, sign in zip(llrs, signs, strict=True)]
    slope, unit = total(reduce(add, wrong)), 1 / (len(llrs) * float(np.log(2)))
    found: list[Array] = []
    for octave, scale in enumerate(SCALES[::2]):
        if octave % _SQUARINGS == 0:
            decays = [xp.exp(-scale / 2 * size) for size in sizes]
        halves = [xp.maximum(decay, _NEGLIGIBLE) for decay in decays]
        decays = [half * half for half in halves]
        for own in (decays, map(mul, decays, halves))[: len(SCALES) - len(found)]:
            smooth = total(reduce(add, map(xp.log1p, own)))
            found.append((SCALES[len(found)] * slope + smooth) * unit)
    return found


def best(means: Array, errors: Array | None = None) -> dict[str, float]:
    """The columns, from the loss and its standard error by scale. It interpolates their logs."""
    octaves = np.log2(SCALES)
    means = np.maximum(means, 0) + _UNSEEN * (1 + octaves**2)
    nearest = int(np.argmin(means))
    first = min(max(0, nearest - _NODES // 2), len(SCALES) - _NODES)
    ends = octaves[max(0, nearest - 1)], octaves[min(len(SCALES) - 1, nearest + 1)]
    grid, nodes = np.linspace(*ends, _STEPS + 1), slice(first, first + _NODES)

    def between(values: Array) -> Array:
        logs = np.log(values[nodes] + _NEGLIGIBLE**3)
        return np.exp(np.polynomial.Chebyshev.fit(octaves[nodes], logs, _NODES - 1)(grid))

    at = int(np.argmin(curve := between(means)))
    return {
        "gmi": max(0.0, 1 - float(curve[at])),  # s = 0 gives 0.
        "gmi_se": 0.0 if errors is None else min(1.0, float(between(errors)[at])),
        "llr_scale": round(2 ** float(grid[at]), 6),
    }
