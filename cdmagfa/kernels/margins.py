"""The GMI's losses for each user, summed over runs of frames.

Σ ln(1 + d) is the logarithm of Π (1 + d), so a long run needs few logarithms.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from cdmagfa.kernels import functions
from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.kernels.tracing import load, store, traced
from cdmagfa.kernels.values import WIDTH
from cdmagfa.model.arrays import Array
from cdmagfa.model.information import SCALES, decays

_FACTORS_AT_ONCE = 96
"""Each is at most 2, and their product must fit float32."""
_SCALES = len(SCALES)


def _multiply(margin: Any, sums: Any) -> tuple[Any, ...]:
    """`sums` has Π (1 + exp(−s |m|)) − 1 for each scale s, and then Σ max(−m, 0)."""
    pairs = zip(sums, decays([margin]), strict=False)
    products = [product * decay + (product + decay) for product, (decay,) in pairs]
    return *products, sums[-1] + functions.maximum(0 - margin, 0)


def _loss(product: Any, wrong: Any, scale: Any, so_far: Any) -> tuple[Any]:
    small = functions.log1p(functions.minimum(product, 1))
    smooth = functions.where(product < 1, small, functions.log(1 + product))
    return (so_far + (smooth + scale * wrong) * (1 / math.log(2)),)


@cache
def _kernel() -> Any:
    multiply, loss = traced(_multiply, _SCALES + 1), traced(_loss, 1)
    zeros = traced(lambda zero: (zero,) * (_SCALES + 1), _SCALES + 1)

    def run(
        margins: Array,
        starts: Array,
        runs: Array,
        bits: int,
        columns: int,
        scales: Array,
        out: Array,
    ) -> None:
        """Frame i begins at `starts[i]` of the margins. `out` is [run, scale, padded column]."""
        step = _FACTORS_AT_ONCE // bits
        for index in range(len(runs) - 1):
            for first in range(runs[index], runs[index + 1], step):
                for column in range(0, columns, WIDTH):
                    sums = zeros(0)
                    for frame in range(first, min(first + step, runs[index + 1])):
                        for bit in range(bits):
                            at = starts[frame] + bit * columns + column
                            sums = multiply(load(margins, at), sums)
                    for scale in range(_SCALES):
                        at = (index * _SCALES + scale) * out.shape[2] + column
                        store(out, at, loss(sums[scale], sums[-1], scales[scale], load(out, at))[0])

    return compile_kernel(run, "void(f4[::1], i8[::1], i8[::1], i8, i8, f8[::1], f4[:, :, ::1])")


def sum_losses(margins: Array, order: Array, runs: Array, columns: int) -> Array:
    """Σ log₂(1 + exp(−s m)) by [run, scale, column], over the bits of each run's frames.

    `margins` are by [frame, bit and column]. Run i has the frames `order[runs[i]:runs[i + 1]]`.
    """
    flat = np.empty(margins.size + WIDTH, np.float32)  # The last vector is read beyond its end.
    flat[:-WIDTH].reshape(margins.shape)[:], flat[-WIDTH:] = margins, 0
    out = np.zeros((len(runs) - 1, _SCALES, columns + -columns % WIDTH), np.float32)
    width = margins.shape[1]
    _kernel()(flat, order * width, runs, width // columns, columns, np.array(SCALES), out)
    return out[..., :columns]
