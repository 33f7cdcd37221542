"""±1 chips, stored as bits."""

import math

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.kernels import TILE, product_kernel, transpose_kernel


class PackedCodes:
    """A new N × K matrix of ±1/√N for each frame. S and Sᵀ take one bit a chip each."""

    dtype: type[np.floating] = np.float32

    def __init__(
        self, rng: np.random.Generator, frames: int, chips: int, users: int, kernel: str
    ) -> None:
        self._rng, self._chips, self._users = rng, chips, users
        self._product = product_kernel(kernel)
        rows, columns = math.ceil(chips / TILE), math.ceil(users / TILE)
        bits = rng.bit_generator.random_raw(frames * rows * columns * TILE // 2)
        self.tiles = bits.view(np.uint32).reshape(frames, rows, columns, TILE)
        self._transposed = np.empty((frames, columns, rows, TILE), np.uint32)
        transpose_kernel()(self.tiles, self._transposed)

    def noise(self) -> Array:
        return self._rng.standard_normal((len(self.tiles), self._chips), dtype=np.float32)

    def spread(self, symbols: Array) -> Array:
        return self._multiply(self.tiles, symbols, self._chips)

    def despread(self, signal: Array) -> Array:
        return self._multiply(self._transposed, signal, self._users)

    def _multiply(self, tiles: Array, inputs: Array, length: int) -> Array:
        outputs = np.empty((len(tiles), length), np.float32)
        self._product(tiles, np.ascontiguousarray(inputs, np.float32), self._chips**-0.5, outputs)
        return outputs
