"""The baseline simulation: soft PIC on a dense float32 matrix, with NumPy and BLAS.

Usage: dense.py CHIPS TRIALS [PROCESSES]. It prints the last stage's BER.

BLAS threads one large product over all cores, but not a batch of small ones. PROCESSES spreads
those over the cores instead.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

BETA, NOISE, STAGES = 0.7, 0.5 * 10**-0.8, 10
_BATCH_CHIPS = 1 << 20  # The best power of two from 2^17 to 2^24, at N = 64 and 256.
_SIGNS = 1 - 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)


def count_errors(chips: int, trials: int, seed: int) -> int:
    rng = np.random.Generator(np.random.SFC64(seed))
    users = round(BETA * chips)
    batch = max(1, _BATCH_CHIPS // (chips * users))
    table = _SIGNS / np.float32(np.sqrt(chips))
    storage = np.empty((batch * chips * users // 8, 8), np.float32)
    errors = np.zeros(STAGES + 1, int)
    for first in range(0, trials, batch):
        frames = min(batch, trials - first)
        random_bytes = rng.bit_generator.random_raw(frames * chips * users // 64).view(np.uint8)
        codes = table.take(random_bytes, axis=0, out=storage[: len(random_bytes)], mode="wrap")
        codes = codes.reshape(frames, chips, users)
        negative = rng.random((frames, users, 1)) < 0.5
        received = codes @ (1 - 2 * negative.astype(np.float32))
        received += NOISE**0.5 * rng.standard_normal(received.shape, np.float32)
        estimate = np.zeros(negative.shape, np.float32)
        for stage in range(STAGES + 1):
            residual = received - codes @ estimate if stage else received
            estimate = np.tanh((codes.mT @ residual + estimate) / NOISE)
            errors[stage] += np.count_nonzero((estimate < 0) != negative)
    return int(errors[-1])


def main(chips: int, trials: int, processes: int = 1) -> None:
    if processes == 1:
        errors = count_errors(chips, trials, 0)
    else:
        shares = [len(range(index, trials, processes)) for index in range(processes)]
        with ProcessPoolExecutor(processes) as pool:
            errors = sum(pool.map(count_errors, [chips] * processes, shares, range(processes)))
    print(errors / (trials * round(BETA * chips)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
