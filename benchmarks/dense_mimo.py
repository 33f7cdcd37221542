"""The baseline for QAM: bp on a dense complex64 matrix of CN(0, 1/N) entries, with NumPy and BLAS.

Usage: dense_mimo.py ANTENNAS USERS TRIALS [PROCESSES]. It prints the last stage's BER for 16-QAM.

BLAS does not thread a batch of small products. PROCESSES spreads the trials over the cores.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

NOISE, STAGES = 0.25 * 10**-0.8, 10
_BATCH_ENTRIES = 1 << 19  # The best power of two from 2^16 to 2^21, at 64 × 32.
_LEVELS = np.float32([-3, -1, 1, 3]) / np.float32(np.sqrt(10))


def _normals(rng: np.random.Generator, variance: float, *shape: int) -> np.ndarray:
    values = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    values *= np.float32(np.sqrt(variance / 2))
    return values.view(np.complex64)


def count_errors(antennas: int, users: int, trials: int, seed: int) -> int:
    rng = np.random.Generator(np.random.SFC64(seed))
    batch, beta = max(1, _BATCH_ENTRIES // (antennas * users)), users / antennas
    levels = _LEVELS[:, None, None]
    errors = np.zeros(STAGES + 1, int)
    for first in range(0, trials, batch):
        frames = min(batch, trials - first)
        channel = _normals(rng, 1 / antennas, frames, antennas, users)
        sent = rng.integers(4, size=(frames, 2 * users), dtype=np.uint8)
        labels = sent ^ (sent >> 1)
        received = (channel @ _LEVELS[sent].view(np.complex64)[:, :, None])[:, :, 0]
        received += _normals(rng, NOISE, frames, antennas)
        estimate = np.zeros((frames, users), np.complex64)
        residual, variance = received, np.ones((frames, 1), np.float32)
        precision = 1 / (NOISE + beta * variance)
        for stage in range(STAGES + 1):
            if stage:
                spread = (channel @ estimate[:, :, None])[:, :, 0]
                residual = received - spread + beta * variance * precision * residual
                precision = 1 / (NOISE + beta * variance)
            matched = (residual.conj()[:, None, :] @ channel)[:, 0].conj()
            field = (matched + estimate).view(np.float32)  # I and Q, interleaved

            exponents = (field - levels) ** 2 * -precision
            odds = np.exp(exponents - exponents.max(axis=0))
            total = odds.sum(axis=0)
            mean = np.tensordot(_LEVELS, odds, 1) / total
            square = np.tensordot(_LEVELS**2, odds, 1) / total
            variance = 2 * (square - mean**2).mean(axis=1, keepdims=True)
            estimate = mean.view(np.complex64)

            errors[stage] += np.count_nonzero((field >= 0) != (labels >= 2))
            inner = np.abs(field) < 2 * _LEVELS[2]
            errors[stage] += np.count_nonzero(inner != (labels & 1).view(bool))
    return int(errors[-1])


def main(antennas: int, users: int, trials: int, processes: int = 1) -> None:
    if processes == 1:
        errors = count_errors(antennas, users, trials, 0)
    else:
        shares = [len(range(index, trials, processes)) for index in range(processes)]
        sizes = [antennas] * processes, [users] * processes
        with ProcessPoolExecutor(processes) as pool:
            errors = sum(pool.map(count_errors, *sizes, shares, range(processes)))
    print(errors / (trials * users * 4))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
