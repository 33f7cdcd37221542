"""Detecting drawn frames and counting what went wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.transfer import TANH
from cdmagfa.simulation.detection import Detected, run_detector
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames, batches
from cdmagfa.simulation.statistics import Tally


def _detect(finite: FiniteSystem, frames: Frames, responses: Sequence[float]) -> Iterator[Detected]:
    system = finite.actual
    if finite.spreading == "binary" and system.rule.transfer == TANH:
        from cdmagfa.simulation.elementwise import tanh

        system = replace(system, rule=replace(system.rule, transfer=replace(TANH, shape=tanh)))
    return run_detector(
        system, frames.codes, frames.received, frames.amplitudes, finite.stages, responses
    )


def _count(stage: Detected, frames: Frames) -> tuple[Array, int, float]:
    """The wrong bits of each frame, the wrong symbols, and the sum of a b x."""
    constellation = stage.estimator.constellation
    decided = stage.estimator.decide(stage.fields)
    wrong_bits = constellation.bit_errors[frames.sent, decided]
    wrong_symbols = wrong_bits.reshape(len(decided), constellation.dimensions, -1).any(axis=1)
    overlap = float(np.vdot(stage.estimates, frames.symbols))
    return wrong_bits.sum(axis=1), int(np.count_nonzero(wrong_symbols)), overlap


def _tally(finite: FiniteSystem, frames: Frames, responses: Sequence[float]) -> Tally:
    by_stage = [_count(stage, frames) for stage in _detect(finite, frames, responses)]
    return Tally.of(*map(np.array, zip(*by_stage, strict=True)))


def count_errors(
    finite: FiniteSystem, trials: int, rng: np.random.Generator, responses: Sequence[float] = ()
) -> Tally:
    """Simulate frames, each with its own code, symbols and noise."""
    return reduce(add, (_tally(finite, each, responses) for each in batches(finite, trials, rng)))


def count_noise(
    finite: FiniteSystem,
    trials: int,
    rng: np.random.Generator,
    responses: Sequence[float],
    signal_gain: Array,
    edges: Array,
) -> Array:
    """Histograms of sign(b) (u − k̂ a b) by stage, with a bin below and a bin above the edges."""
    counts = np.zeros((finite.stages + 1, edges.shape[1] + 1), np.int64)
    for frames in batches(finite, trials, rng):
        signs = np.sign(finite.system.constellation.levels).take(frames.sent)
        for stage, detected in enumerate(_detect(finite, frames, responses)):
            noise = signs * (detected.fields - signal_gain[stage] * frames.symbols)
            bins = np.searchsorted(edges[stage], noise.ravel())
            counts[stage] += np.bincount(bins, minlength=counts.shape[1])
    return counts
