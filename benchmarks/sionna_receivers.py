"""Sionna's EP, LMMSE and K-best detectors for 16-QAM at 11 dB, in single precision.

Usage: sionna_receivers.py DETECTOR TRIALS [MATRICES.npy], with a Python that has sionna-no-rt.
DETECTOR is ep, lmmse or 64-best, and without a file the channel is Rayleigh fading of 64 × 32.
It uses one thread, and prints the BER, the seconds in all, and those in the detector.
"""

import sys
import time

import numpy as np
import torch
from sionna.phy import channel, config, mapping, mimo

_BATCH = 128  # As good as 32, and better than 512.


def main(name: str, trials: int, file: str = "") -> None:
    torch.set_num_threads(1)
    matrices = torch.from_numpy(np.load(file)) if file else None
    antennas, users = (64, 32) if matrices is None else matrices.shape[1:]
    config.seed, noise = 1, antennas * 0.25 * 10**-1.1
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 4)
    fading, send = (
        channel.GenerateFlatFadingChannel(users, antennas),
        channel.ApplyFlatFadingChannel(),
    )
    covariance = noise * torch.eye(antennas, dtype=torch.complex64)
    detector = {
        "ep": lambda: mimo.EPDetector("bit", 4, hard_out=True, l=10),
        "lmmse": lambda: mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 4, hard_out=True),
        "64-best": lambda: mimo.KBestDetector("bit", users, 64, "qam", 4, hard_out=True),
    }[name]()
    start, errors, detecting = time.perf_counter(), 0, 0.0
    with torch.inference_mode():
        for first in range(0, trials, _BATCH):
            bits = source([count := min(_BATCH, trials - first), users, 4])
            matrix = (
                fading(count)
                if matrices is None
                else matrices[torch.randint(len(matrices), [count])]
            )
            received, before = send(mapper(bits)[..., 0], matrix, noise), time.perf_counter()
            errors += int((detector(received, matrix, covariance) != bits).sum())
            detecting += time.perf_counter() - before
    print(errors / (trials * users * 4), time.perf_counter() - start, detecting)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), *sys.argv[3:])
