"""What the simulation needs of S, and the case of matrices that are at hand."""

from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.reception import Codes, Inverse

NODE_LIMIT = 50_000_000
"""Of one frame's sphere search."""
_KEPT_BYTES = 1 << 28


class RandomCodes(Codes, Protocol):
    dtype: type[np.floating]

    def noise(self) -> Array:
        """Standard normal noise on each real dimension of the chips."""

    def matrices(self, frames: slice) -> Array:
        """[frame, chip, user], which agree with every product so far."""


def complex_rows(rows: Array) -> Array:
    half = rows.shape[-1] // 2
    vectors = np.empty((*rows.shape[:-1], half), np.result_type(rows, np.complex64))
    vectors.real, vectors.imag = rows[..., :half], rows[..., half:]
    return vectors


def real_rows(vectors: Array) -> Array:
    if vectors.dtype.kind != "c":
        return vectors
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def real_matrices(matrices: Array, dimensions: int) -> Array:
    """In two dimensions, A + jB as [[A, −B], [B, A]]."""
    a, b = matrices.real, matrices.imag
    return matrices if dimensions == 1 else np.block([[a, -b], [b, a]])


class DenseCodes:
    """`KnownCodes` of N × K matrices: one for all frames, dense or sparse, or a stack of one each.

    A real matrix acts on I and Q alike. What is factored for one matrix is kept for later frames.
    """

    def __init__(self, matrix: Any, dimensions: int = 1) -> None:
        single = matrix.dtype in (np.float32, np.complex64)
        self.dtype: type[np.floating] = np.float32 if single else np.float64
        self._is_complex = matrix.dtype.kind == "c"
        self._dimensions = 2 if self._is_complex else dimensions
        self._chips, self._users = matrix.shape[-2:]
        self._matrix, self._transposed = matrix, matrix.T if matrix.ndim == 2 else matrix.mT
        self._inverses: dict[bytes, Inverse] = {}

    def part(self, frames: slice) -> "DenseCodes":
        """For some of the frames, in double precision."""
        if self._matrix.ndim == 2:
            return self
        return DenseCodes(
            self._matrix[frames].astype(complex if self._is_complex else float), self._dimensions
        )

    def observe(self, signal: Array) -> Array:
        return signal

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        if self._is_complex:
            return real_rows(_times(complex_rows(symbols), self._transposed, self._users))
        return _times(symbols, self._transposed, self._users)

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        if self._is_complex:  # Sᴴz is the conjugate of Sᵀz̄, which needs no second matrix.
            return real_rows(_times(complex_rows(signal).conj(), self._matrix, self._chips).conj())
        return _times(signal, self._matrix, self._chips)

    @cached_property
    def energies(self) -> Array:
        squares = (abs(self._matrix) ** 2).sum(axis=self._matrix.ndim - 2)
        return np.tile(np.atleast_2d(squares), self._dimensions)

    def normalised(self) -> "DenseCodes":
        return self._unit

    @cached_property
    def _unit(self) -> "DenseCodes":
        scales = self.energies[:, : self._users] ** -0.5
        unit = self._matrix * (scales if self._matrix.ndim == 2 else scales[:, None])
        return DenseCodes(unit.tocsr() if hasattr(unit, "tocsr") else unit, self._dimensions)

    @cached_property
    def _grams(self) -> Array:
        """Real, with an axis for the matrices."""
        gram = self._transposed.conj() @ self._matrix
        gram = gram.toarray() if hasattr(gram, "toarray") else gram
        return real_matrices(gram.reshape(-1, self._users, self._users), self._dimensions)

    @cached_property
    def _eigenbasis(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self._grams[0])
        return np.maximum(values, 0), vectors

    def invert(self, ridge: Coefficient) -> Inverse:
        ridge = np.atleast_2d(ridge)
        if len(ridge) > len(self._grams) and ridge.shape[1] == 1:
            values, vectors = self._eigenbasis
            gains, squares = 1 / (values + ridge), (vectors**2).T
            return Inverse(
                lambda rows: (rows @ vectors * gains) @ vectors.T,
                gains @ squares,
                gains * values @ squares,
            )
        if len(ridge) > 1:
            return _by_cholesky(self._grams, ridge)
        if (key := ridge.tobytes()) not in self._inverses:
            if len(self._inverses) * self._grams.nbytes > _KEPT_BYTES:
                self._inverses.clear()
            self._inverses[key] = _by_cholesky(self._grams, ridge)
        return self._inverses[key]

    def nearest(self, matched: Array, points: Array, costs: Array, ridge: float) -> Array:
        """The x among `points[frame, user]` of least xᵀWx − 2hᵀx + Σ costs. Any ridge is exact."""
        from cdmagfa.kernels.sphere import sphere_search

        found = np.zeros(matched.shape)
        inputs = (
            np.require(each, float, ["C", "W"]) for each in (self._grams, matched, points, costs)
        )
        if not sphere_search()(*inputs, ridge, NODE_LIMIT, found):
            raise NumericalError(
                f"the search for one frame passed the limit of {NODE_LIMIT:,} nodes; take fewer "
                "users or a higher Eb/N0, or use ep"
            )
        return found


def _times(rows: Array, matrix: Any, length: int) -> Array:
    """Each vector of this length in a frame's row, times the frame's matrix."""
    vectors = rows.reshape(len(rows), -1, length)
    products = (vectors.reshape(-1, length) if matrix.ndim == 2 else vectors) @ matrix
    return np.asarray(products).reshape(len(rows), -1)


def _by_cholesky(grams: Array, ridge: Array) -> Inverse:
    from scipy.linalg.lapack import dpotrf, dtrtri

    count, size = max(len(grams), len(ridge)), grams.shape[-1]
    ridge, diagonal = np.broadcast_to(ridge, (count, size)), np.arange(size)
    factors, pivots = np.empty((count, size, size)), np.empty((count, size))
    for index in range(count):
        gram = grams[index % len(grams)]
        for lift in (0, 1e-10, 1e-7):  # The rounding of a large singular W can outweigh the ridge.
            shifted = gram.copy()
            shifted[diagonal, diagonal] += ridge[index] + lift
            lower, failed = dpotrf(shifted.T, lower=True, overwrite_a=True)
            if not failed:
                break
        else:
            raise NumericalError("W cannot be factored in double precision")
        roots = lower.diagonal().copy()
        lower[diagonal, diagonal] = 0
        pivots[index] = np.maximum(gram.diagonal() + lift - np.einsum("ij,ij->i", lower, lower), 0)
        lower[diagonal, diagonal] = roots
        factors[index] = dtrtri(lower, lower=True, overwrite_c=True)[0]
    own = factors[:, diagonal, diagonal]
    factors[:, diagonal, diagonal] = 0
    tails = np.einsum("fij,fij->fj", factors, factors)
    factors[:, diagonal, diagonal] = own
    return Inverse.of(partial(_solve, factors[0] if count == 1 else factors), ridge, pivots, tails)


def _solve(factors: Array, rows: Array) -> Array:
    size = factors.shape[-1]
    return _times(_times(rows, factors.mT, size), factors, size)
