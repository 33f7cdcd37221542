"""The baseline for lmmse and ep: batched NumPy with `inv`, in float64, for 16-QAM at 11 dB.

Usage: dense_receivers.py ANTENNAS USERS ITERATIONS TRIALS [PROCESSES]. It prints the BER.
One iteration is LMMSE, which needs only the complex inverse.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Threads only slow such small matrices down.

import numpy as np

NOISE, DAMPING = 0.25 * 10**-1.1, 0.9
_BATCH = 128  # The best of 8, 32, 128 and 512.
_LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)


def _normals(rng: np.random.Generator, variance: float, *shape: int) -> np.ndarray:
    return (rng.standard_normal((*shape, 2)) * np.sqrt(variance / 2)).view(complex)[..., 0]


def _lmmse(gram: np.ndarray, matched: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(gram + NOISE * np.eye(gram.shape[1]))
    field = np.matvec(inverse, matched) / (1 - NOISE * inverse.diagonal(0, 1, 2).real)
    return np.hstack([field.real, field.imag])


def _ep(gram: np.ndarray, matched: np.ndarray, iterations: int) -> np.ndarray:
    gram = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]) * (2 / NOISE)
    matched = np.hstack([matched.real, matched.imag]) * (2 / NOISE)
    precision, shift = np.full_like(matched, 2), np.zeros_like(matched)
    identity, levels = np.eye(gram.shape[1]), _LEVELS[:, None, None]
    for _ in range(iterations):
        covariance = np.linalg.inv(gram + precision[..., None] * identity)
        diagonal = covariance.diagonal(0, 1, 2)
        variance = 1 / (1 / diagonal - precision)
        field = variance * (np.matvec(covariance, matched + shift) / diagonal - shift)
        exponents = -((field - levels) ** 2) / (2 * variance)
        odds = np.exp(exponents - exponents.max(axis=0))
        odds /= odds.sum(axis=0)
        mean = np.sum(odds * levels, axis=0)
        spread = np.maximum(np.sum(odds * (levels - mean) ** 2, axis=0), 1e-12)
        step = (1 - DAMPING) * (spread < variance)
        precision += step * (1 / spread - 1 / variance - precision)
        shift += step * (mean / spread - field / variance - shift)
    return field


def bit_errors(sent: np.ndarray, field: np.ndarray) -> int:
    decided = np.digitize(field, (_LEVELS[1:] + _LEVELS[:-1]) / 2)
    return int(np.bitwise_count(sent ^ sent >> 1 ^ decided ^ decided >> 1).sum())


def count_errors(antennas: int, users: int, iterations: int, trials: int, seed: int) -> int:
    rng, errors = np.random.Generator(np.random.SFC64(seed)), 0
    for first in range(0, trials, _BATCH):
        frames = min(_BATCH, trials - first)
        channel = _normals(rng, 1 / antennas, frames, antennas, users)
        sent = rng.integers(4, size=(frames, 2 * users))
        symbols = _LEVELS[sent[:, :users]] + 1j * _LEVELS[sent[:, users:]]
        received = np.matvec(channel, symbols) + _normals(rng, NOISE, frames, antennas)
        adjoint = channel.conj().mT
        system = adjoint @ channel, np.matvec(adjoint, received)
        field = _lmmse(*system) if iterations == 1 else _ep(*system, iterations)
        errors += bit_errors(sent, field)
    return errors


def pooled_ber(count: Callable[[int, int], int], users: int, trials: int, processes: int) -> float:
    """`count` takes a process's share of the trials, and its seed."""
    shares = [len(range(index, trials, processes)) for index in range(processes)]
    with ProcessPoolExecutor(processes) as pool:
        return sum(pool.map(count, shares, range(processes))) / (trials * users * 4)


def main(antennas: int, users: int, iterations: int, trials: int, processes: int = 1) -> None:
    print(pooled_ber(partial(count_errors, antennas, users, iterations), users, trials, processes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
