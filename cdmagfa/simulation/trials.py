"""Detecting drawn frames and counting what went wrong."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial, reduce
from operator import add, or_

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array
from cdmagfa.model.detectors import Rule
from cdmagfa.model.transfer import TRANSFERS
from cdmagfa.simulation.detection import Detected, Response, run_detector, run_stages
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames, batches
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.statistics import Tally

_WORTH_COMPILING_SECONDS = 0.02
"""Units grow with the work already done, so one this long is part of a run that repays Numba."""


def _is_compiled(finite: FiniteSystem, trials: int) -> bool:
    seconds = trials * finite.seconds_per_trial
    return finite.holding.always_compiled or seconds >= _WORTH_COMPILING_SECONDS


def _count(stage: Detected, frames: Frames) -> tuple[Array, int, float]:
    """The wrong bits of each frame, the wrong symbols, and the sum of a b x."""
    constellation = stage.estimator.constellation
    decided = stage.estimator.decide(stage.fields)
    wrong_bits = wrong = decided != frames.sent
    if constellation.size > 2:
        wrong_bits = constellation.bit_errors.astype(np.int8)[frames.sent, decided]
    wrong_symbols = reduce(or_, np.hsplit(wrong, constellation.dimensions))
    overlap = float(np.vdot(stage.estimates, frames.symbols))
    return wrong_bits.sum(axis=1, dtype=np.int32), int(np.count_nonzero(wrong_symbols)), overlap


def _tally(
    finite: FiniteSystem, frames: Frames, responses: Sequence[float], compiled: bool
) -> Tally:
    system = finite.actual
    run = system, frames.codes, frames.received, frames.amplitudes, finite.stages, responses
    fusable = isinstance(system.rule, Rule) and system.rule.transfer.name in TRANSFERS
    if compiled and fusable and frames.codes.dtype == np.float32:
        from cdmagfa.kernels.fused import respond_and_count

        fused = partial(respond_and_count, frames.sent, frames.symbols)
        counts = run_stages(*run, lambda *stage: Response(*fused(*stage)))
    else:
        counts = (_count(stage, frames) for stage in run_detector(*run))
    return Tally.of(*map(np.array, zip(*counts, strict=True)))


def count_errors(
    finite: FiniteSystem, trials: int, rng: np.random.Generator, responses: Sequence[float] = ()
) -> Tally:
    """Simulate frames, each with its own code, symbols and noise."""
    (outcome,) = count_errors_together([finite], trials, rng, [responses])
    if isinstance(outcome, NumericalError):
        raise outcome
    return outcome


def count_errors_together(
    finites: Sequence[FiniteSystem],
    trials: int,
    rng: np.random.Generator,
    responses_of_each: Sequence[Sequence[float]],
) -> list[Tally | NumericalError]:
    """Several receivers on one draw of the frames. Each gets what it would get alone."""
    first, receivers = finites[0], list(zip(finites, responses_of_each, strict=True))
    if any(each.with_receiver_of(first) != first for each in finites):
        raise ValueError("systems that share their frames may differ only in the receiver")
    if not first.holding.shares_frames and len(finites) > 1:
        return [
            count_errors_together([finite], trials, deepcopy(rng), [responses])[0]
            for finite, responses in receivers
        ]
    compiled = _is_compiled(first, trials)
    outcomes: dict[int, Tally | NumericalError] = {}
    for frames in batches(first, trials, Normals(rng, compiled)):
        for index, (finite, responses) in enumerate(receivers):
            if not isinstance(so_far := outcomes.get(index), NumericalError):
                try:
                    tally = _tally(finite, frames, responses, compiled)
                    outcomes[index] = tally if so_far is None else so_far + tally
                except NumericalError as error:
                    outcomes[index] = error.with_traceback(None)  # which would keep the frames
        del frames  # so that two matrices are never held at once
        if all(isinstance(each, NumericalError) for each in outcomes.values()):
            break
    return list(outcomes.values())


def count_noise(
    finite: FiniteSystem,
    trials: int,
    rng: np.random.Generator,
    responses: Sequence[float],
    signal_gain: Array,
    edges: Array,
) -> Array:
    """Histograms of sign(b) (u − k̂ a b) by stage, with a bin below and a bin above the edges."""

    def histograms(frames: Frames) -> Array:
        signs = np.sign(finite.system.constellation.levels).take(frames.sent)
        frame = frames.codes, frames.received, frames.amplitudes
        run, counts = run_detector(finite.actual, *frame, finite.stages, responses), []
        for stage, detected in enumerate(run):
            noise = signs * (detected.fields - signal_gain[stage] * frames.symbols)
            bins = np.searchsorted(edges[stage], noise.ravel())
            counts.append(np.bincount(bins, minlength=edges.shape[1] + 1))
        return np.array(counts)

    normals = Normals(rng, _is_compiled(finite, trials))
    return reduce(add, map(histograms, batches(finite, trials, normals)))
