"""What a detector needs of the spreading matrix S, and the case of a stored one.

A complex vector of length n is a real row of length 2n: all of I, then all of Q.
"""

from typing import Any, Protocol

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient


class Codes(Protocol):
    """One matrix S for each frame of a batch. Arrays have one row per frame.

    `gain` is the factor by which a rule has scaled the input, and the channel's noise with it. It
    only tells codes that round how finely to do so.
    """

    dtype: type[np.floating]

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        """S x, in a new array."""

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        """Sᴴ z."""


class RandomCodes(Codes, Protocol):
    def noise(self) -> Array:
        """Standard normal noise on each real dimension of the chips."""


def complex_rows(rows: Array) -> Array:
    half = rows.shape[-1] // 2
    vectors = np.empty((*rows.shape[:-1], half), np.result_type(rows, np.complex64))
    vectors.real, vectors.imag = rows[..., :half], rows[..., half:]
    return vectors


def real_rows(vectors: Array) -> Array:
    if vectors.dtype.kind != "c":
        return vectors
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


class DenseCodes:
    """Given N × K matrices: one for all frames, or a stack of one for each.

    They may be real or complex, and NumPy's or SciPy's sparse ones. A real matrix acts on I and Q
    alike.
    """

    def __init__(self, matrix: Any) -> None:
        single = matrix.dtype in (np.float32, np.complex64)
        self.dtype: type[np.floating] = np.float32 if single else np.float64
        self._is_complex = matrix.dtype.kind == "c"
        self._chips, self._users = matrix.shape[-2:]
        self._matrix, self._transposed = matrix, matrix.T if matrix.ndim == 2 else matrix.mT

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        if self._is_complex:
            return real_rows(_times(complex_rows(symbols), self._transposed, self._users))
        return _times(symbols, self._transposed, self._users)

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        if self._is_complex:  # Sᴴz is the conjugate of Sᵀz̄, which needs no second matrix.
            return real_rows(_times(complex_rows(signal).conj(), self._matrix, self._chips).conj())
        return _times(signal, self._matrix, self._chips)


def _times(rows: Array, matrix: Any, length: int) -> Array:
    """Each vector of this length in a frame's row, times the frame's matrix."""
    vectors = rows.reshape(len(rows), -1, length)
    products = (vectors.reshape(-1, length) if matrix.ndim == 2 else vectors) @ matrix
    return np.asarray(products).reshape(len(rows), -1)
