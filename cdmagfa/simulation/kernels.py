"""Products with a batch of bit-packed ±1 matrices.

`tiles[frame, row, column]` is one tile (see `intrinsics`). Each kernel sets
`outputs[frame] = scale · matrix[frame] @ inputs[frame]`, ignoring the chips that pad a matrix to
whole tiles.
"""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from cdmagfa.compiler import compile_kernel, cpu_features
from cdmagfa.errors import InputError
from cdmagfa.model.arrays import Array
from cdmagfa.simulation.intrinsics import (
    TILE,
    row_multiplier,
    table_filler,
    table_size,
    transpose_tile,
)

Product = Callable[[Array, Array, float, Array], None]

_REQUIRED_FEATURE = {"avx512": "avx512f", "avx2": "avx2", "portable": None}
_FILL_3, _MULTIPLY_3, _SIZE_3 = table_filler(3), row_multiplier(3), table_size(3)
_FILL_4, _MULTIPLY_4, _SIZE_4 = table_filler(4), row_multiplier(4), table_size(4)
_COLUMNS_IN_CACHE = 4


@numba.njit(inline="always")
def _permute_product(
    tiles: Array,
    inputs: Array,
    scale: float,
    outputs: Array,
    fill: Callable[..., None],
    multiply: Callable[..., None],
    size: int,
) -> None:
    frames, rows, columns, _ = tiles.shape
    padded = np.zeros(columns * TILE, np.float32)
    sums = np.empty(rows * TILE, np.float32)
    tables = np.empty(columns * size + 16, np.float32)
    aligned = (
        -np.intp(tables.ctypes.data) // 4 % 16
    )  # A table that straddles cache lines loads slowly.
    for frame in range(frames):
        for index in range(inputs.shape[1]):
            padded[index] = inputs[frame, index]
        for column in range(columns):
            fill(padded, column * TILE, tables, aligned + column * size)
        for row in range(rows):
            first = (frame * rows + row) * columns * TILE
            multiply(tiles, first, tables, aligned, sums, row * TILE, columns)
        for index in range(outputs.shape[1]):
            outputs[frame, index] = scale * sums[index]


def _avx512(tiles: Array, inputs: Array, scale: float, outputs: Array) -> None:
    _permute_product(tiles, inputs, scale, outputs, _FILL_4, _MULTIPLY_4, _SIZE_4)


def _avx2(tiles: Array, inputs: Array, scale: float, outputs: Array) -> None:
    _permute_product(tiles, inputs, scale, outputs, _FILL_3, _MULTIPLY_3, _SIZE_3)


def _portable(tiles: Array, inputs: Array, scale: float, outputs: Array) -> None:
    """Look each byte up in a table of the 256 signed sums of its 8 inputs."""
    frames, rows, columns, _ = tiles.shape
    padded = np.zeros(columns * TILE, np.float32)
    sums = np.empty(rows * TILE, np.float32)
    nibbles = np.empty(_SIZE_4, np.float32)
    tables = np.empty((_COLUMNS_IN_CACHE, 4, 256), np.float32)
    for frame in range(frames):
        for index in range(inputs.shape[1]):
            padded[index] = inputs[frame, index]
        sums[:] = 0
        for first in range(0, columns, _COLUMNS_IN_CACHE):
            block = min(_COLUMNS_IN_CACHE, columns - first)
            for column in range(block):
                _FILL_4(padded, (first + column) * TILE, nibbles, 0)
                for byte in range(4):
                    for high in range(16):
                        upper = nibbles[32 * byte + 16 + high]
                        for low in range(16):
                            tables[column, byte, 16 * high + low] = upper + nibbles[32 * byte + low]
            for row in range(rows):
                for column in range(block):
                    for lane in range(TILE):
                        word = np.uint64(tiles[frame, row, first + column, lane])
                        sums[row * TILE + lane] += (
                            tables[column, 0, word & np.uint64(255)]
                            + tables[column, 1, word >> np.uint64(8) & np.uint64(255)]
                        ) + (
                            tables[column, 2, word >> np.uint64(16) & np.uint64(255)]
                            + tables[column, 3, word >> np.uint64(24)]
                        )
        for index in range(outputs.shape[1]):
            outputs[frame, index] = scale * sums[index]


def _transpose(tiles: Array, transposed: Array) -> None:
    frames, rows, columns, _ = tiles.shape
    for frame in range(frames):
        for row in range(rows):
            for column in range(columns):
                source = ((frame * rows + row) * columns + column) * TILE
                target = ((frame * columns + column) * rows + row) * TILE
                transpose_tile(tiles, source, transposed, target)


def available_kernels() -> list[str]:
    """The paths that this CPU runs natively, fastest first."""
    features = {None, *cpu_features()}
    return [name for name, feature in _REQUIRED_FEATURE.items() if feature in features]


def choose_kernel(requested: str) -> str:
    available = available_kernels()
    if requested == "auto":
        return available[0]
    if requested not in available:
        raise InputError(
            f"simulation.kernel: this CPU cannot run {requested}; "
            f"use auto, {' or '.join(available)}"
        )
    return requested


@cache
def product_kernel(name: str) -> Product:
    function = {"avx512": _avx512, "avx2": _avx2, "portable": _portable}[name]
    return compile_kernel(function, "void(u4[:, :, :, ::1], f4[:, ::1], f4, f4[:, ::1])")


@cache
def transpose_kernel() -> Callable[[Array, Array], None]:
    return compile_kernel(_transpose, "void(u4[:, :, :, ::1], u4[:, :, :, ::1])")
