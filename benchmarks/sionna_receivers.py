"""Sionna's EP and LMMSE detectors on the frames of dense_receivers.py, in single precision.

Usage: sionna_receivers.py ANTENNAS USERS ITERATIONS TRIALS, with a Python that has sionna-no-rt.
It uses one thread, and prints the BER and the seconds that the frames took.
"""

import sys
import time

import torch
from sionna.phy import channel, config, mapping, mimo

_BATCH = 128  # As good as 32, and better than 512.


def main(antennas: int, users: int, iterations: int, trials: int) -> None:
    torch.set_num_threads(1)
    config.seed, noise = 1, antennas * 0.25 * 10**-1.1
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 4)
    fading = channel.FlatFadingChannel(users, antennas, return_channel=True)
    covariance = noise * torch.eye(antennas, dtype=torch.complex64)
    detector = (
        mimo.EPDetector("bit", 4, hard_out=True, l=iterations)
        if iterations > 1
        else mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 4, hard_out=True)
    )
    start, errors = time.perf_counter(), 0
    with torch.inference_mode():
        for first in range(0, trials, _BATCH):
            bits = source([min(_BATCH, trials - first), users, 4])
            received, matrix = fading(mapper(bits)[..., 0], noise)
            errors += int((detector(received, matrix, covariance) != bits).sum())
    print(errors / (trials * users * 4), time.perf_counter() - start)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
