"""Run `gfa design` as whole processes with its default search, and print a Markdown table.

Usage: design.py [ROW ...], by number from 1. Let nothing else run meanwhile.
docs/design.md holds the current figures.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

LARGE = 1_000_000


class System(NamedTuple):
    modulation: str
    beta: float
    ebn0_db: float
    correlation: float
    stages: int
    chips: int = LARGE
    trials: int = 4
    spreading: str = "gaussian"
    memory: int = 1
    rivals: str = "bp"


SYSTEMS = (
    System("bpsk", 1, 8, 0, 5),
    System("bpsk", 1, 8, 0, 5, memory=0),
    System("qpsk", 0.6, 9, 0.6, 6),
    System("qpsk", 0.7, 8, 0.7, 8),
    System("16-qam", 0.5, 12, 0.5, 8),
    System("bpsk", 1, 8, 0, 5, chips=256, trials=100_000),
    System("bpsk", 1, 8, 0, 5, chips=256, trials=100_000, spreading="binary"),
    System("16-qam", 0.5, 11, 0, 10, chips=64, trials=200_000, rivals="ep"),
    System("16-qam", 0.5, 12, 0.5, 8, chips=256, trials=4000, rivals="ep"),
)


def design(system: System) -> tuple[dict[str, dict[str, str]], float]:
    """Each detector's row at the last stage, and the seconds taken."""
    keys = ("modulation", "beta", "ebn0_db", "correlation", "stages", "chips", "trials")
    options = [f"--{key.replace('_', '-')}={getattr(system, key)}" for key in keys]
    options.append(f"--detector={system.rivals}")
    settings = (f"simulation.spreading={system.spreading}", f"design.memory={system.memory}")
    settings += ("simulation.column_norms=known",) * (system.chips != LARGE)
    options += [f"--set={setting}" for setting in settings]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "cdmagfa", "design", *options, "--quiet", "--out", folder]
        subprocess.run(command, check=True)
        seconds = time.perf_counter() - start
        rows = csv.DictReader(Path(folder, "design.csv").read_text("utf-8").splitlines())
    wanted = ("gfa" if system.chips == LARGE else "simulation", str(system.stages))
    return {
        row["detector"]: row for row in rows if (row["method"], row["stage"]) == wanted
    }, seconds


def main() -> None:
    print("| system | N | stages | memory | designed | bp | 4-best | ep | seconds |")
    print("|---" * 9 + "|")
    for number in map(int, sys.argv[1:] or range(1, len(SYSTEMS) + 1)):
        system = SYSTEMS[number - 1]
        rows, seconds = design(system)
        bers = (
            f"{float(rows[name]['ber']):.2e} ± {float(rows[name]['ber_se']):.0e}"
            if name in rows
            else ""
            for name in ("designed", "bp", "4-best", "ep")
        )
        name = f"{system.modulation}, β = {system.beta}, {system.ebn0_db} dB"
        name += f", ρ = {system.correlation}" if system.correlation else ""
        size = "10⁶ (GFA)" if system.chips == LARGE else f"{system.chips}, {system.spreading}"
        cells = (name, size, system.stages, system.memory, *bers)
        print(f"| {' | '.join(map(str, cells))} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
