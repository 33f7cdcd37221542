"""Which detector when: the Eb/N0 for 16-QAM, uncoded and at rate ¾, and the time of a frame.

Usage: choice.py. Let nothing else run meanwhile. docs/design.md holds the current output.
"""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import cdmagfa

DETECTORS = ["lmmse", "bp", "oamp", "ep", "sic", "4-best", "64-best"]
UMA = Path(__file__).resolve().parents[1] / "configs" / "uma-64x16.npy"
SYMBOLS, TIMED_SECONDS = 200_000, 2


def rayleigh(chips: int, users: int, correlation: float = 0.0) -> tuple[int, dict[str, Any]]:
    simulation = {"chips": chips, "spreading": "gaussian", "column_norms": "known"}
    return users, {"beta": users / chips, "correlation": correlation, "simulation": simulation}


SYSTEMS = {
    "urban 64 × 16": (16, {"channels": UMA, "simulation": {}}),
    "16 × 16": rayleigh(16, 16),
    "128 × 64": rayleigh(128, 64),
    "256 × 128": rayleigh(256, 128),
    "256 × 128, ρ = 0.6": rayleigh(256, 128, 0.6),
}


def simulate(system: dict[str, Any], trials: int, **settings: Any) -> cdmagfa.Result:
    system = system | {"simulation": system["simulation"] | {"trials": trials}}
    return cdmagfa.simulate(modulation="16-qam", stages=9, **system, **settings)


def microseconds(system: dict[str, Any], detector: str) -> float:
    """On one core, drawing included."""
    trials = 256
    while True:
        start = time.perf_counter()
        simulate(system, trials, detector=detector, ebn0_db=11, jobs=1)
        if (seconds := time.perf_counter() - start) > TIMED_SECONDS:
            return 1e6 * seconds / trials
        trials *= 3


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| system | | {' | '.join(DETECTORS)} |\n{'|---' * (2 + len(DETECTORS))}|")
    for name, (users, system) in SYSTEMS.items():
        sweep = "5:1:22" if users == 16 else "5:1:16"
        targets = {"target_ber": 1e-3, "target_gmi": 0.82}
        result = simulate(system, SYMBOLS // users, detector=DETECTORS, ebn0_db=sweep, **targets)
        needed = result.tables["required"].select(method="simulation").ebn0_db.reshape(2, -1)
        rows = {"uncoded, dB": needed[0], "rate ¾, dB": needed[1]}
        rows["µs"] = np.array([microseconds(system, each) for each in DETECTORS])
        for what, row in rows.items():
            cells = ("–" if np.isnan(x) else f"{x:.{0 if what == 'µs' else 1}f}" for x in row)
            print(f"| {name} | {what} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
