"""Compressed sensing: the simulation and the GFA of FISTA, against dense NumPy.

Usage: sparse.py [MEASUREMENTS]. It needs 1 GB of memory. All times are CPU times in one process,
so set OMP_NUM_THREADS=1, and let nothing else run meanwhile. docs/sparse.md holds the output.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import cdmagfa

T = TypeVar("T")
BETA, SPARSITY, SNR_DB, PENALTY = 2, 0.1, 40, 0.05
SETTING = {"detector": "fista", "beta": BETA, "sparsity": SPARSITY, "snr_db": SNR_DB, "jobs": 1}
SIMULATED_STAGES, PREDICTED_STAGES = 30, 100
DENSE_FRAMES, OWN_FRAMES = 2, 200


def dense_fista(measurements: int, stages: int, rng: np.random.Generator) -> list[float]:
    """One frame's NMSE by stage, on a new Gaussian matrix in single precision."""
    unknowns, step = BETA * measurements, 1 / (1 + math.sqrt(BETA)) ** 2
    matrix = rng.standard_normal((measurements, unknowns), np.float32)
    matrix *= measurements**-0.5
    x = rng.standard_normal(unknowns, np.float32) * (rng.random(unknowns) < SPARSITY)
    deviation = math.sqrt(BETA * SPARSITY * 10 ** (-SNR_DB / 10))
    y = matrix @ x + deviation * rng.standard_normal(measurements, np.float32)
    estimate = previous = np.zeros_like(x)
    errors = []
    for stage in range(stages + 1):
        ahead = estimate + max(stage - 1, 0) / (stage + 2) * (estimate - previous)
        field = ahead + step * ((y - matrix @ ahead if stage else y) @ matrix)
        previous, estimate = estimate, field - np.clip(field, -step * PENALTY, step * PENALTY)
        errors.append(float(np.mean((estimate - x) ** 2)) / SPARSITY)
    return errors


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def simulate(measurements: int, stages: int, frames: int) -> cdmagfa.Result:
    simulation = {"chips": measurements, "trials": frames, "spreading": "gaussian"}
    return cdmagfa.simulate(stages=stages, penalty=PENALTY, simulation=simulation, **SETTING)


def main(measurements: int = 8000) -> None:
    rng, stages = np.random.Generator(np.random.SFC64(1)), SIMULATED_STAGES
    size = f"{measurements} × {BETA * measurements}"
    simulate(measurements, stages, 8)  # This loads the kernels.
    own, own_seconds = timed(lambda: simulate(measurements, stages, OWN_FRAMES))
    dense, dense_seconds = timed(
        lambda: [dense_fista(measurements, stages, rng)[-1] for _ in range(DENSE_FRAMES)]
    )
    own_seconds, dense_seconds = own_seconds / OWN_FRAMES, dense_seconds / DENSE_FRAMES
    print(
        f"Simulation of {size}, {stages} stages: {1000 * own_seconds:.1f} ms per frame, and dense "
        f"NumPy {dense_seconds:.2f} s, which is {dense_seconds / own_seconds:.0f} times as long "
        f"(the target is 100). Their last NMSE is {own.nmse[-1]:.4f} and {np.mean(dense):.4f}."
    )

    stages = PREDICTED_STAGES
    theory, seconds = timed(lambda: cdmagfa.theory(stages=stages, penalty=PENALTY, **SETTING))
    error = float(np.max(theory.nmse_se / theory.nmse))
    # The dense rival needs so many frames for the same standard error at its worst stage.
    spread = simulate(measurements, stages, 32)
    frames = 32 * (np.max(spread.nmse_se / spread.nmse) / error) ** 2
    rival = frames * timed(lambda: dense_fista(measurements, stages, rng))[1]
    print(
        f"GFA, {stages} stages: a standard error of {10 * math.log10(1 + error):.3f} dB at the "
        f"worst stage in {seconds:.1f} s (the target is 0.1 dB in 20 s). Dense NumPy at {size} "
        f"would need about {frames:.0f} frames for that, and {rival / seconds:.0f} times as long."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
