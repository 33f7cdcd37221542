"""Measure every speed and memory target, each side by side with its baseline.

Usage: run.py [PART ...], with parts from: large small memory theory cores.
Let nothing else run meanwhile. docs/performance.md holds the current output.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from plain_gfa import plain_gfa

import cdmagfa
from cdmagfa.engine.resources import allotted_cores
from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.system import System, noise_variance

NOISE = noise_variance(8)


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def process(*arguments: object) -> Cost:
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    return Cost(
        time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    )


def gfa(command: str, *options: object) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        point = ("--detector", "soft-pic", "--ebn0-db", 8, "--no-plot", "--quiet", "--out", folder)
        return process("-m", "cdmagfa", command, *point, *options)


def simulate(*options: object, beta: float = 0.7, **settings: object) -> Cost:
    sets = [f"--set=simulation.{key}={value}" for key, value in settings.items()]
    return gfa("simulate", "--beta", beta, *sets, *options)


def median_seconds(run: Callable[[], Cost]) -> float:
    return statistics.median(run().seconds for _ in range(3))


def dense(chips: int, trials: int, processes: int = 1) -> float:
    return process(Path(__file__).with_name("dense.py"), chips, trials, processes).seconds


def report(work: str, measured: str, target: str) -> None:
    print(f"| {work} | {measured} | {target} |", flush=True)


def ratio(baseline: float, ours: float) -> str:
    return f"{baseline / ours:.3g}× ({baseline:.1f} s / {ours:.2f} s)"


def large() -> None:
    from cdmagfa.simulation.packed.kernels import available_kernels

    baseline = dense(8000, 200)
    for kernel, target in {"avx512": "≥ 10×", "avx2": "≥ 6×", "portable": "≥ 3×"}.items():
        measured = "this CPU cannot run it"
        if kernel in available_kernels():
            simulate(chips=64, kernel=kernel)  # fills the compiler's cache
            measured = ratio(
                baseline, median_seconds(lambda k=kernel: simulate(trials=200, kernel=k))
            )
        report(f"±1 chips, N = 8000, 200 trials, {kernel}", measured, target)
    whole = median_seconds(lambda: simulate(trials=200, spreading="gaussian"))
    start_up = median_seconds(lambda: simulate(trials=2, spreading="gaussian"))
    report("Gaussian chips, the same work", ratio(baseline, whole), "≥ 50×")
    report("… less the start-up (a run of 2 trials)", ratio(baseline, whole - start_up), "")


def small() -> None:
    simulate(chips=64)
    for chips, trials in ((64, 2_000_000), (256, 300_000)):
        ours = simulate(chips=chips, trials=trials).seconds
        report(
            f"±1 chips, N = {chips}, {trials:,} trials", ratio(dense(chips, trials), ours), "≥ 3×"
        )
        spread = dense(chips, trials, allotted_cores())
        report("… with the baseline in one process per core", ratio(spread, ours), "")


def memory() -> None:
    for spreading, chips, target in (("binary", 80_000, "≤ 1 GB"), ("gaussian", 10**7, "≤ 4 GB")):
        idle, busy = (
            simulate("--jobs=1", beta=0.5, spreading=spreading, chips=size, trials=2).peak_bytes
            for size in (64, chips)
        )
        report(f"memory, {spreading} chips, N = {chips:,}", f"{(busy - idle) / 1e9:.2f} GB", target)


def theory() -> None:
    from cdmagfa.prediction import gfa as solver

    start = time.perf_counter()
    plain = np.array([plain_gfa(0.5, NOISE, 10, 1 << 20, seed) for seed in range(32)])
    plain_seconds = (time.perf_counter() - start) / len(plain)
    plain_error = np.max(plain.std(axis=0, ddof=1) / plain.mean(axis=0))
    start = time.perf_counter()
    result = cdmagfa.theory(detector="soft-pic", beta=0.5, ebn0_db=8, theory={"method": "gfa"})
    ours, error = time.perf_counter() - start, np.max(result.ber_se / result.ber)
    for goal, work in (
        (error, f"GFA to 1 % (it reaches {error:.2%})"),
        (0.01, "… with the baseline stopped at 1 %"),
    ):
        report(work, ratio(plain_seconds * (plain_error / goal) ** 2, ours), "≥ 30×")

    # At this load the detector never converges, so every stage enlarges the bases.
    system, seconds, peaks = System(BUILT_IN["soft-pic"], 0.7, NOISE, NOISE), [], []
    for stages in (20, 200):
        solver.draw_sample(system, stages, 1 << 10, np.random.default_rng(0))  # runs the pilot
        tracemalloc.start()
        start = time.perf_counter()
        sample = solver.draw_sample(system, stages, 1 << 16, np.random.default_rng(1))
        for _ in solver.solve(system, sample):
            pass
        seconds.append(time.perf_counter() - start)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    for what, (short, long), power in (("time", seconds, 2), ("memory", peaks, 1)):
        report(f"GFA {what}, 20 to 200 stages", f"T^{math.log10(long / short):.2f}", f"≤ T^{power}")


def cores() -> None:
    runs = {
        "simulation, N = 8000, 1000 trials": lambda jobs: simulate(jobs, trials=1000),
        "GFA to 0.1 %": lambda jobs: gfa(
            "theory", jobs, "--beta=0.5", "--set=theory.tolerance=0.001"
        ),
    }
    for work, run in runs.items():
        report(
            f"two cores against one: {work}",
            ratio(run("--jobs=1").seconds, run("--jobs=2").seconds),
            "≥ 1.7×",
        )


if __name__ == "__main__":
    # Memory goes first: a child's peak starts from its parent's size.
    parts = {part.__name__: part for part in (memory, large, small, theory, cores)}
    print("| work | measured (baseline / cdmagfa) | target |\n|---|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
