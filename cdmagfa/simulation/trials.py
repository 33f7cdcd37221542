"""Simulating trials, for one detector or for several on the same frames."""

from collections.abc import Sequence
from copy import deepcopy
from functools import reduce
from operator import add

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array
from cdmagfa.simulation.counting import Counting
from cdmagfa.simulation.detection import run_detector
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames, batches
from cdmagfa.simulation.holdings import Packed, Small
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.statistics import Tally

_WORTH_COMPILING_SECONDS = 0.02
"""Units grow with the work already done, so one this long is part of a run that repays Numba."""
_WORTH_LANES_SECONDS = 1e-4
"""Without its kernel, a small frame is tens of times slower."""


def _is_compiled(finite: FiniteSystem, trials: int) -> bool:
    least = _WORTH_LANES_SECONDS if isinstance(finite.holding, Small) else _WORTH_COMPILING_SECONDS
    return isinstance(finite.holding, Packed) or trials * finite.seconds_to_share >= least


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
                    tally = Counting(finite, tuple(responses)).tally(frames, compiled)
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

    counting = Counting(finite, tuple(responses))

    def histograms(frames: Frames) -> Array:
        counts = np.zeros((len(edges), edges.shape[1] + 1), int)
        for part, reception in counting.receptions(frames):
            signs = np.sign(finite.system.constellation.levels).take(part.sent)
            for stage, detected in enumerate(run_detector(reception, finite.stages)):
                noise = signs * (detected.fields - signal_gain[stage] * reception.symbols)
                bins = np.searchsorted(edges[stage], noise.ravel())
                counts[stage] += np.bincount(bins, minlength=counts.shape[1])
        return counts

    normals = Normals(rng, _is_compiled(finite, trials))
    return reduce(add, map(histograms, batches(finite, trials, normals)))
