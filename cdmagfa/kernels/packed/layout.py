"""Drawing ±1 chips, and storing S and Sᵀ as bits in the layout that `intrinsics` describes."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.kernels.packed.intrinsics import BLOCK, COLUMN, TILE, store_tile
from cdmagfa.model.arrays import Array

_TILES_AT_ONCE = 1 << 11
"""Few enough to stay in cache, and to add nothing to the memory that a large code needs."""
_ROWS_AT_ONCE = 8


def aligned_empty(shape: tuple[int, ...], dtype: type[np.generic]) -> Array:
    """An array that starts a cache line. A vector that straddles two loads slowly."""
    space = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 63, np.uint8)
    return np.ndarray(shape, dtype, space, -space.ctypes.data % 64)


def _store(tiles: Array, first: int, parts: int, matrix: Array, transposed: Array) -> None:
    """Store rows of tiles. `first` counts rows through all the frames and their parts."""
    width = TILE // COLUMN
    rows, columns = transposed.shape[2] // width, matrix.shape[2] // width
    done = 0
    frame, part, row = first // (parts * rows), first // rows % parts, first % rows
    while done < len(tiles):
        # Several rows at once, so that the writes to Sᵀ come in runs.
        count = min(_ROWS_AT_ONCE, rows - row, len(tiles) - done)
        for column in range(columns):
            for offset in range(count):
                down, across = part * rows + row + offset, part * columns + column
                block = (frame * matrix.shape[1] + down // 2) * columns + column
                other = (frame * transposed.shape[1] + across // 2) * rows + row + offset
                store_tile(
                    tiles,
                    ((done + offset) * columns + column) * TILE,
                    matrix,
                    block * width * BLOCK + down % 2 * TILE,
                    transposed,
                    other * width * BLOCK + across % 2 * TILE,
                )
        done, row = done + count, row + count
        if row == rows:
            frame, part, row = (frame + 1, 0, 0) if part == parts - 1 else (frame, part + 1, 0)


@cache
def _store_kernel() -> Callable[..., None]:
    stored = "u1[:, :, :, ::1]"
    return compile_kernel(_store, f"void(u4[:, :, ::1], intp, intp, {stored}, {stored})")


def draw_matrices(
    rng: np.random.Generator, frames: int, parts: int, chips: int, users: int
) -> tuple[Array, Array]:
    """S and Sᵀ. With two parts, [A; B] and [Aᵀ; Bᵀ], where each part fills whole tiles."""
    rows, columns = math.ceil(chips / TILE), math.ceil(users / TILE)
    matrix, transposed = (
        aligned_empty((frames, (parts * down + 1) // 2, across * TILE // COLUMN, BLOCK), np.uint8)
        for down, across in [(rows, columns), (columns, rows)]
    )
    total = frames * parts * rows
    strip = _ROWS_AT_ONCE * max(1, _TILES_AT_ONCE // (_ROWS_AT_ONCE * columns))
    for first in range(0, total, strip):
        bits = rng.bit_generator.random_raw(min(strip, total - first) * columns * TILE // 2)
        tiles = bits.view(np.uint32).reshape(-1, columns, TILE)
        _store_kernel()(tiles, first, parts, matrix, transposed)
    return matrix, transposed


def by_output(matrix: Array) -> Array:
    """[frame, output, byte], with the padding. A set bit is −1, and the lowest comes first."""
    frames, blocks, columns, _ = matrix.shape
    rows = matrix.reshape(frames, blocks, columns, 2, 8, 4).transpose(0, 1, 3, 5, 4, 2)
    return rows.reshape(frames, -1, columns)
