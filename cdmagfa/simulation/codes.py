"""What a detector needs of the spreading matrix S, and the case of a stored one."""

from typing import Protocol

import numpy as np

from cdmagfa.model.arrays import Array


class Codes(Protocol):
    """One matrix S for each frame of a batch. Arrays have one row per frame."""

    dtype: type[np.floating]

    def spread(self, symbols: Array) -> Array:
        """S x."""

    def despread(self, signal: Array) -> Array:
        """Sᵀ z, in a new array."""


class RandomCodes(Codes, Protocol):
    def noise(self) -> Array:
        """Standard normal noise on the chips."""


class DenseCodes:
    """One given N × K matrix, shared by all frames."""

    dtype: type[np.floating] = np.float64

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def spread(self, symbols: Array) -> Array:
        return symbols @ self._matrix.T

    def despread(self, signal: Array) -> Array:
        return signal @ self._matrix
