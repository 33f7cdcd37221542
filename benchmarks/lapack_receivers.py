"""The baseline for many users: the receivers on single-precision LAPACK, for 16-QAM at 11 dB.

Usage: lapack_receivers.py DETECTOR ANTENNAS USERS TRIALS [PROCESSES]. It prints the BER.
It draws Bartlett's factor of S, as cdmagfa does, and OAMP finds one eigenbasis for each frame.
"""

import sys
from functools import partial

# It limits BLAS to one thread, and so comes before NumPy.
from dense_receivers import _LEVELS, DAMPING, NOISE, bit_errors, pooled_ber

# isort: split
import numpy as np
from scipy.linalg import blas, lapack

_BATCH, _ITERATIONS = 16, 10
_COLUMN = _LEVELS.astype(np.float32)[:, None, None]


def _moments(field: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    exponents = -((field - _COLUMN) ** 2) / (2 * variance)
    odds = np.exp(np.maximum(exponents - exponents.max(axis=0), -30))
    odds /= odds.sum(axis=0)
    mean = np.sum(odds * _COLUMN, axis=0)
    return mean, np.maximum(np.sum(odds * (_COLUMN - mean) ** 2, axis=0), 1e-7)


def _solved(grams: list, ridges: np.ndarray, rights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C times each right side, and C's diagonal, from upper triangles."""
    potrf, trsm = (
        lapack.get_lapack_funcs("potrf", grams[:1]),
        blas.get_blas_funcs("trsm", grams[:1]),
    )
    identity = np.eye(len(grams[0]), dtype=grams[0].dtype, order="F")
    solutions, diagonals = np.empty_like(rights), np.empty(rights.shape, np.float32)
    for at, gram in enumerate(grams):
        shifted = gram.copy("F")
        shifted.T.flat[:: len(gram) + 1] += ridges[at]
        # OpenBLAS solves for the identity faster than it inverts a triangle.
        root = trsm(1, potrf(shifted, overwrite_a=True, clean=False)[0], identity, side=1)
        solutions[at] = root @ (rights[at].conj() @ root).conj()
        squares = np.einsum("ij,ij->j", *[root.T.view(np.float32)] * 2)
        diagonals[at] = squares.reshape(len(gram), -1).sum(axis=1)
    return solutions, diagonals


def _lmmse(grams: list, matched: np.ndarray) -> np.ndarray:
    solutions, diagonals = _solved(grams, np.full(len(grams), NOISE), matched)
    return (solutions / (1 - NOISE * diagonals)).view(np.float32)


def _ep(grams: list, matched: np.ndarray) -> np.ndarray:
    wholes = (np.triu(gram, 1).conj().T + gram for gram in grams)
    grams = [(np.block([[w.real, -w.imag], [w.imag, w.real]]) * (2 / NOISE)).T for w in wholes]
    matched = np.hstack([matched.real, matched.imag]) * (2 / NOISE)
    precision, shift = np.full_like(matched, 2), np.zeros_like(matched)
    for _ in range(_ITERATIONS):
        solution, diagonal = _solved(grams, precision, matched + shift)
        variance = 1 / np.maximum(1 / diagonal - precision, 1e-3)
        field = variance * (solution / diagonal - shift)
        mean, spread = _moments(field, variance)
        spread = np.maximum(spread, 1e-4)  # This form cancels in float32 below it.
        step = (1 - DAMPING) * (spread < variance).astype(np.float32)
        precision += step * (1 / spread - 1 / variance - precision)
        shift += step * (mean / spread - field / variance - shift)
    return field.reshape(len(field), 2, -1).mT.reshape(field.shape)


def _oamp(grams: list, matched: np.ndarray) -> np.ndarray:
    values, vectors, _ = map(np.array, zip(*map(lapack.cheevd, grams), strict=True))
    rotated, prior, variance = np.vecmat(matched, vectors).conj(), 0 * matched, 1.0
    for _ in range(_ITERATIONS):
        gains = 1 / (NOISE + variance * values)
        share = np.mean(values * gains, axis=1, keepdims=True)
        rest = rotated - values * np.vecmat(prior, vectors).conj()
        field, noise = prior + np.matvec(vectors, gains * rest) / share, 1 / share - variance
        mean, spread = _moments(field.view(np.float32), noise / 2)
        onsager = np.minimum(2 * spread.mean(axis=1, keepdims=True) / noise, 0.99)
        prior = (mean.view(np.complex64) - onsager * field) / (1 - onsager)
        variance = noise * onsager / (1 - onsager)
    return field.view(np.float32)


def _bp(factors: np.ndarray, received: np.ndarray, beta: float) -> np.ndarray:
    estimate, residual, variance = 0 * received, 0, 1.0
    for _ in range(_ITERATIONS + 1):
        noise = np.float32(NOISE) + beta * variance
        rest = received - np.matvec(factors, estimate) + beta * variance * residual
        field, residual = estimate + np.vecmat(rest, factors).conj(), rest / noise
        mean, spread = _moments(field.view(np.float32), noise / 2)
        estimate, variance = mean.view(np.complex64), 2 * spread.mean(axis=1, keepdims=True)
    return field.view(np.float32)


def count_errors(name: str, antennas: int, users: int, trials: int, seed: int) -> int:
    rng, errors = np.random.Generator(np.random.SFC64(seed)), 0
    above, detectors = np.triu_indices(users, 1), {"lmmse": _lmmse, "ep": _ep, "oamp": _oamp}

    def normals(variance: float, frames: int, length: int) -> np.ndarray:
        parts = rng.standard_normal((frames, 2 * length), np.float32)
        return parts.view(np.complex64) * (variance / 2) ** 0.5

    for first in range(0, trials, _BATCH):
        frames, diagonal = min(_BATCH, trials - first), np.arange(users)
        factors = np.zeros((frames, users, users), np.complex64)
        factors[:, above[0], above[1]] = normals(1 / antennas, frames, len(above[0]))
        factors[:, diagonal, diagonal] = (
            rng.gamma(antennas - diagonal, size=(frames, users)) / antennas
        ) ** 0.5
        sent = rng.integers(4, size=(frames, 2 * users))
        received = np.matvec(factors, _COLUMN.ravel()[sent].view(np.complex64)) + normals(
            NOISE, frames, users
        )
        if name == "bp":
            field = _bp(factors, received, users / antennas)
        else:
            grams = [blas.cherk(1, factor, trans=2) for factor in factors]
            field = detectors[name](grams, np.vecmat(received, factors).conj())
        errors += bit_errors(sent, field)
    return errors


def main(name: str, antennas: int, users: int, trials: int, processes: int = 1) -> None:
    print(pooled_ber(partial(count_errors, name, antennas, users), users, trials, processes))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
