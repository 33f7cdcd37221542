"""Send detect's LLRs through Sionna's 5G LDPC decoder, and set its Eb/N0 beside the GMI's.

Usage: coded.py [design.yaml], with a Python that has both cdmagfa and sionna-no-rt. A rule from
`gfa design design-uma` joins the urban rows, which are on matrices that it never saw. Each user
sends one codeword, and each vector meets a new matrix. docs/coded.md holds the current output.
"""

import math
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from sionna.phy import fec, mapping

import cdmagfa

LENGTH, ITERATIONS, CODEWORDS, BLOCK_ERRORS, STEP_DB = 1536, 20, 480, 0.1, 0.3
TARGETS = {0.5: 0.58, 0.75: 0.82}
UMA = np.load(Path(__file__).resolve().parents[1] / "tests/data/reference/uma-rest.npy") / 8
SYSTEMS = {"urban 64 × 16": (64, 16), "16 × 16": (16, 16), "64 × 32": (64, 32)}
DETECTORS = ["lmmse", "oamp", "ep", "4-best", "64-best"]


@cache
def code(rate: float) -> tuple[Any, Any]:
    encoder = fec.ldpc.LDPC5GEncoder(round(rate * LENGTH), LENGTH, num_bits_per_symbol=4)
    return encoder, fec.ldpc.LDPC5GDecoder(encoder, num_iter=ITERATIONS)


def predicted(system: str, detector: dict[str, Any]) -> dict[float, tuple[float, float]]:
    """By rate, the Eb/N0 of its GMI in a simulation, and llr_scale there."""
    (chips, users), simulation = SYSTEMS[system], {"trials": 4000}
    channel: dict[str, Any] = {"channels": UMA}
    if "urban" not in system:
        channel, simulation = (
            {"beta": users / chips},
            simulation | {"chips": chips, "spreading": "gaussian"},
        )
    result = cdmagfa.simulate(
        ebn0_db="1:1:17",
        target_gmi=[*TARGETS.values()],
        simulation=simulation,
        **channel,
        **detector,
    )
    curve, needed = (
        result.select(stage=detector["stages"]),
        result.tables["required"].select(method="simulation"),
    )
    scales = np.interp(needed.ebn0_db, curve.ebn0_db, curve.llr_scale)
    return dict(zip(TARGETS, zip(needed.ebn0_db, scales, strict=True), strict=True))


def block_errors(
    system: str, detector: dict[str, Any], rate: float, ebn0_db: float, scale: float
) -> float:
    (chips, users), (encoder, decoder) = SYSTEMS[system], code(rate)
    rng, lost, vectors = np.random.default_rng(1), 0, LENGTH // 4

    def normals(variance: float, *shape: int) -> np.ndarray:
        return (variance / 2) ** 0.5 * rng.standard_normal((*shape, 2)) @ [1, 1j]

    for _ in range(CODEWORDS // 96):
        bits = torch.from_numpy(rng.integers(2, size=(96, encoder.k))).float()
        x = (
            mapping.Mapper("qam", 4)(encoder(bits))
            .numpy()
            .reshape(-1, users, vectors)
            .mT.reshape(-1, users)
        )
        S = (
            rng.choice(UMA, len(x))
            if "urban" in system
            else normals(1 / chips, len(x), chips, users)
        )
        noise = 0.25 * 10 ** (-ebn0_db / 10)
        llrs = cdmagfa.detect(
            S, np.matvec(S, x) + normals(noise, len(x), chips), sigma2=noise, **detector
        ).llrs[-1]
        by_user = llrs.reshape(-1, vectors, users, 4).swapaxes(1, 2).reshape(96, LENGTH)
        # Sionna's LLRs have the opposite sign.
        lost += int((decoder(torch.from_numpy(-scale * by_user).float()) != bits).any(dim=1).sum())
    return max(lost, 0.5) / CODEWORDS


def decoded(
    system: str, detector: dict[str, Any], rate: float, start: float, scale: float
) -> float:
    """The Eb/N0 at BLOCK_ERRORS, by steps from `start`. NaN if that is over 3 dB away."""
    here = math.log(block_errors(system, detector, rate, start, scale) / BLOCK_ERRORS)
    step = math.copysign(STEP_DB, here)
    for ebn0_db in start + step * np.arange(10):
        there = math.log(block_errors(system, detector, rate, ebn0_db + step, scale) / BLOCK_ERRORS)
        if here * there <= 0:
            return ebn0_db + step * here / (here - there)
        here = there
    return math.nan


def main(design: str = "") -> None:
    warnings.simplefilter("ignore")
    print(
        "| channel | detector | rate | from the GMI | decoded | `llr_scale` | decoded without it |"
    )
    print("|---" * 7 + "|")
    for system in SYSTEMS:
        detectors = {name: {"detector": name, "stages": 9} for name in DETECTORS}
        if design and "urban" in system:
            config = yaml.safe_load(Path(design).read_text("utf-8"))
            detectors["designed"] = {key: config[key] for key in ("detector", "stages")}
        for name, detector in detectors.items():
            detector["modulation"] = "16-qam"
            for rate, (ebn0_db, scale) in predicted(system, detector).items():
                scaled = decoded(system, detector, rate, ebn0_db, scale)
                plain = decoded(system, detector, rate, scaled, 1.0) if scale < 0.9 else math.nan
                cells = (
                    system,
                    name,
                    rate,
                    f"{ebn0_db:.2f}",
                    f"{scaled:.2f}",
                    f"{scale:.2f}",
                    f"{plain:.2f}",
                )
                print(f"| {' | '.join(map(str, cells))} |".replace("nan", ""), flush=True)


if __name__ == "__main__":
    with torch.inference_mode():
        main(*sys.argv[1:])
