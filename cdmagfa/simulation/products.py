"""Products with a batch of packed ±1 matrices: round the inputs, then multiply exactly.

The sums are integers, so the result depends only on the rounded inputs: not on the kernel, nor on
whether they were multiplied whole or as a change from the last ones.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from cdmagfa.compiler import compile_kernel
from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.simulation.intrinsics import BLOCK, COLUMN, round_inputs, scale_block
from cdmagfa.simulation.layout import aligned_empty
from cdmagfa.simulation.portable import portable_product
from cdmagfa.simulation.shuffles import CHUNK, LEVELS, TABLE_BYTES, shuffle_product

_LARGEST_SUM = 2.0**30
"""Σ |q| stays below this, so that no sum leaves 32 bits."""
_REMEMBER_FROM = 1 << 14
"""The bytes of a matrix from which it pays to look for inputs that have not changed."""


@cache
def product_kernel(name: str, real: str = "float32") -> Callable[..., float]:
    add_product = portable_product if name == "portable" else shuffle_product(name)

    def multiply(
        matrix: Array,
        inputs: Array,
        steps: Array,
        scale: float,
        outputs: Array,
        length: int,
        known: Array,
        sums: Array,
        work: Array,
        tables: Array,
        starts: Array,
    ) -> float:
        """Return 0, or else the Σ |q| of a vector that is too large."""
        frames, parts, count = inputs.shape
        remembers = len(known) > 0
        columns = (count + COLUMN - 1) // COLUMN
        for frame in range(frames):
            step = steps[frame]
            for part in range(parts):
                vector = frame * parts + part
                size = round_inputs(inputs, vector * count, count, 1 / step, work)
                if not size < _LARGEST_SUM:
                    return size
                shift = sums_at = 0
                if remembers:
                    sums_at, change = vector * sums.shape[1], np.uint32(0)
                    for index in range(count):
                        change = np.uint32(change + abs(work[0, index] - known[vector, index]))
                    if change >= size:
                        for index in range(count):
                            known[vector, index] = 0
                        for index in range(sums.shape[1]):
                            sums[vector, index] = 0
                    bits = np.int32(0)
                    for index in range(count):
                        rounded = work[0, index]
                        work[0, index] = difference = np.int32(rounded - known[vector, index])
                        known[vector, index] = rounded
                        bits = np.int32(bits | difference)
                    # Hard decisions share a power of two, without which they fit one plane.
                    while bits and not bits >> shift & 1:
                        shift += 1
                    for index in range(count if shift else 0):
                        work[0, index] >>= shift
                add_product(matrix, frame, work, columns, shift, tables, starts, sums, sums_at)
                # The last block runs over into the next vector's place, which is written later.
                for first in range(0, length, BLOCK):
                    to = vector * length + first
                    scale_block(sums, sums_at + first, scale * step, outputs, to, -int(remembers))
        return 0.0

    return compile_kernel(
        multiply,
        f"f8(u1[:, :, :, ::1], {real}[:, :, ::1], f8[::1], f8, {real}[::1], intp,"
        " i4[:, ::1], i4[:, ::1], i4[:, ::1], i4[::1], i4[::1])",
    )


class Product:
    """scale · matrix[frame] @ inputs[frame, part], with inputs rounded to multiples of a step."""

    def __init__(self, kernel: str, matrix: Array, length: int, scale: float, step: float) -> None:
        self._kernel, self._matrix, self._length = kernel, matrix, length
        self._scale, self._step = scale, step
        self._state: tuple[Array, ...] = ()
        self._coarser: Product | None = None

    def __call__(self, inputs: Array, gain: Coefficient = 1.0) -> Array:
        """The step is multiplied by `gain`: a positive number, or a column with one per frame."""
        frames, parts, count = inputs.shape
        self._state = self._state or self._allocate(frames * parts, count)
        steps = np.empty(frames)
        steps[:, None] = gain * np.float64(self._step)
        space = np.empty(frames * parts * self._length + BLOCK, inputs.dtype)
        multiply = product_kernel(self._kernel, inputs.dtype.name)
        size = multiply(self._matrix, inputs, steps, self._scale, space, self._length, *self._state)
        outputs = space[:-BLOCK].reshape(frames, parts, self._length)
        if size == 0:
            return outputs
        if not math.isfinite(size):
            return np.full_like(outputs, np.nan)
        # Too many steps for 32 bits: multiply the leading digits and the rest separately.
        ratio = 2.0 ** math.floor(math.log2(_LARGEST_SUM / count) - 1)
        self._coarser = self._coarser or Product(
            self._kernel, self._matrix, self._length, self._scale, self._step * ratio
        )
        unit = ratio * steps[:, None, None]
        leading = (np.rint(inputs / unit) * unit).astype(inputs.dtype)
        return self._coarser(leading, gain) + self(inputs - leading, gain)

    def _allocate(self, vectors: int, count: int) -> tuple[Array, ...]:
        """The last rounded inputs and their sums, then the kernel's scratch space."""
        remembered = vectors if self._matrix[0].size >= _REMEMBER_FROM else 0
        shapes = [
            (remembered, count),
            (max(remembered, 1), self._matrix.shape[1] * BLOCK),
            (LEVELS, COLUMN * (count // COLUMN + 1)),
            (2 * CHUNK * TABLE_BYTES // 4,),
            (2 * CHUNK,),
        ]
        arrays = tuple(aligned_empty(shape, np.int32) for shape in shapes)
        for array in arrays[:3]:
            array.fill(0)
        return arrays
