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
from cdmagfa.simulation.frames import Frames
from cdmagfa.simulation.holdings.choice import holding_of
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.statistics import Tally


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
    first = finites[0]
    if any(each.with_receiver_of(first) != first for each in finites):
        raise ValueError("systems that share their frames may differ only in the receiver")
    holdings = list(map(holding_of, finites))
    if len(finites) > 1 and not all(each.shares_frames for each in holdings):
        return [
            count_errors_together([finite], trials, deepcopy(rng), [responses])[0]
            for finite, responses in zip(finites, responses_of_each, strict=True)
        ]
    compiled = holdings[0].is_compiled(trials)
    countings = [
        Counting(each, each.route(compiled), tuple(responses))
        for each, responses in zip(holdings, responses_of_each, strict=True)
    ]
    outcomes: dict[int, Tally | NumericalError] = {}
    for frames in holdings[0].batches(Normals(rng, compiled), trials):
        for index, counting in enumerate(countings):
            if not isinstance(so_far := outcomes.get(index), NumericalError):
                try:
                    tally = counting.tally(frames)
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
    holding = holding_of(finite)
    counting = Counting(holding, holding.route(compiled=False), tuple(responses))

    def histograms(frames: Frames) -> Array:
        counts = np.zeros((len(edges), edges.shape[1] + 1), int)
        for reception, sent in counting.receptions(frames):
            signs = np.sign(finite.system.constellation.levels).take(sent)
            for stage, detected in enumerate(run_detector(reception, finite.stages)):
                noise = signs * (detected.fields - signal_gain[stage] * reception.symbols)
                bins = np.searchsorted(edges[stage], noise.ravel())
                counts[stage] += np.bincount(bins, minlength=counts.shape[1])
        return counts

    normals = Normals(rng, holding.is_compiled(trials))
    return reduce(add, map(histograms, holding.batches(normals, trials)))
