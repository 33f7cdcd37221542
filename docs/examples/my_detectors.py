"""Two detectors to copy from. docs/own-detector.md explains them.

    gfa compare --detector my_detectors.py:gauss_seidel,my_detectors.py:damped_amp,lmmse,ep \\
        --mimo 64x32 --modulation qpsk --snr-db 2:2:8 --trials 2000 --set theory.tolerance=0.05
"""

from collections.abc import Iterator

import numpy as np


def gauss_seidel(S: np.ndarray, y: np.ndarray, sigma2: float) -> np.ndarray:
    """Three sweeps towards the LMMSE estimate. It reads the entries of SᴴS."""
    A = S.conj().T @ S + sigma2 * np.eye(S.shape[1])
    matched, x = S.conj().T @ y, np.zeros(S.shape[1], y.dtype)
    for _ in range(3):
        for k in range(len(x)):
            x[k] += (matched[k] - A[k] @ x) / A[k, k]
    return x


def damped_amp(
    S: np.ndarray,
    y: np.ndarray,
    sigma2: float,
    stages: int,
    points: np.ndarray,
    damping: float = 0.2,
) -> Iterator[np.ndarray]:
    """Approximate message passing. It only multiplies by S, so it also gets a prediction."""
    chips, users = S.shape
    sharpness = 1 if np.iscomplexobj(points) else 0.5  # Complex noise has two dimensions.
    x, residual, variance = np.zeros(users, y.dtype), y, 1.0
    for _ in range(stages + 1):
        noise = sigma2 + users / chips * variance
        heard = x + S.conj().T @ residual

        # The mean and variance of each symbol, if what was heard is that symbol plus noise.
        logits = -sharpness * abs(heard - points[:, None]) ** 2 / noise
        chances = np.exp(logits - logits.max(axis=0))
        chances /= chances.sum(axis=0)
        mean = points @ chances
        spread = np.mean(abs(points) ** 2 @ chances - abs(mean) ** 2)
        yield mean

        x = (1 - damping) * mean + damping * x
        variance = (1 - damping) * spread + damping * variance
        onsager = (1 - damping) * users / chips * spread / noise
        residual = y - S @ x + onsager * residual
