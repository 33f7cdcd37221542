"""The generalised mutual information of bits b = ±1 with the LLRs L.

    GMI = max over s of  1 − E log₂(1 + exp(−s b L))

A decoder of these LLRs can reach that rate (Martinez, Guillén i Fàbregas, Caire and Willems, 2009).
The loss is kept at every octave of s. Those are plain means, so they add up over any cut of the
work, and the best s is found afterwards, from all of it.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from cdmagfa.model.arrays import Array, library_of
from cdmagfa.model.estimators import Estimator

SCALES = [2.0**octave for octave in range(-10, 5)]
_SQUARINGS = 5
"""exp(−2x) is the square of exp(−x), with twice its rounding."""
_NEGLIGIBLE = 1e-9
"""Products of smaller values would be subnormal, and so slow."""
_NODES, _STEPS = 7, 2000


def losses(
    estimator: Estimator, fields: Array, sent: Array, total: Callable[[Array], Array]
) -> list[Array]:
    """For each scale, the `total` over users of their mean log₂(1 + exp(−s b L))."""
    xp, llrs = library_of(fields), estimator.llrs(fields)
    signs, sizes = estimator.constellation.bit_signs(sent), [abs(llr) for llr in llrs]
    wrong = [xp.maximum(-llr * sign, 0) for llr, sign in zip(llrs, signs, strict=True)]
    slope, unit, found = total(reduce(add, wrong)), 1 / (len(llrs) * float(np.log(2))), []
    for index, scale in enumerate(SCALES):
        if index % _SQUARINGS == 0:
            decays = [xp.exp(-scale * size) for size in sizes]
        else:
            decays = [xp.maximum(decay, _NEGLIGIBLE) ** 2 for decay in decays]
        found.append((scale * slope + total(reduce(add, map(xp.log1p, decays)))) * unit)
    return found


def best(means: Array, errors: Array | None = None) -> dict[str, float]:
    """The columns, from the loss and its standard error by scale. It interpolates their logs."""
    octaves, nearest = np.log2(SCALES), int(np.argmin(means))
    first = min(max(0, nearest - _NODES // 2), len(SCALES) - _NODES)
    ends = octaves[max(0, nearest - 1)], octaves[min(len(SCALES) - 1, nearest + 1)]
    grid, nodes = np.linspace(*ends, _STEPS + 1), slice(first, first + _NODES)

    def between(values: Array) -> Array:
        logs = np.log(np.maximum(values[nodes], _NEGLIGIBLE**2))
        return np.exp(np.polynomial.Chebyshev.fit(octaves[nodes], logs, _NODES - 1)(grid))

    at = int(np.argmin(curve := between(np.asarray(means))))
    return {
        "gmi": max(0.0, 1 - float(curve[at])),  # s = 0 gives 0.
        "gmi_se": 0.0 if errors is None else float(between(errors)[at]),
        "llr_scale": round(2 ** float(grid[at]), 6),
    }
