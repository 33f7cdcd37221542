"""The loads at which a detector's best stationary state turns unstable, or is not reached."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cdmagfa.model.system import System
from cdmagfa.model.transfer import SIGN
from cdmagfa.prediction import gfa
from cdmagfa.prediction.density_evolution import evolve
from cdmagfa.prediction.optimal import optimal_thresholds
from cdmagfa.prediction.stationary import State, best_state

MAX_LOAD = 16.0
"""Where the search for a dynamic threshold ends."""
MAX_STABILITY_LOAD = 1e6
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 0.1, 1e-3
"""A state counts as reached when the last two stages' BER is within these of its own."""
_SAMPLES = 1 << 14

Bracket = tuple[float, float]


def _ladder(first: float, last: float, growth: float) -> list[float]:
    return [first * growth**step for step in range(math.ceil(math.log(last / first, growth)))] + [
        last
    ]


def _first_failure(
    fails: Callable[[float], bool], loads: list[float], resolution: float
) -> Bracket | None:
    """Try the loads upwards until one fails, then bisect to the given relative resolution."""
    low = 0.0
    for high in sorted(loads):
        if fails(high):
            break
        low = high
    else:
        return None
    while high - low > resolution * high:
        if high < 1e-9:
            return None
        middle = (low + high) / 2
        low, high = (low, middle) if fails(middle) else (middle, high)
    return low, high


def dynamic_threshold(
    system: System, horizon: int, rng: np.random.Generator | None
) -> Bracket | None:
    """The least load at which `horizon` stages from x = 0 miss the best stationary state.

    With a generator, the dynamics are the GFA's on one sample, which is kept for all loads. The
    absolute margin makes importance sampling needless. Without, they are density evolution's.
    """
    sample = None
    if rng is not None:
        sample = gfa.plain_sample(system, horizon, _SAMPLES, rng)

    def fails(beta: float) -> bool:
        loaded = replace(system, beta=beta)
        best = best_state(loaded)
        # An unstable state is never reached, however small the oscillation around it. Hard
        # decisions always fail the AT test, so they are judged by their BER alone.
        if best is None or not (best.stable or system.rule.transfer == SIGN):
            return True
        last: deque[float] = deque(maxlen=2)
        for stage in gfa.solve(loaded, sample) if sample else evolve(loaded, horizon):
            last.append(stage.ber)
            if system.rule.markov and len(last) == 2 and math.isclose(*last, rel_tol=1e-12):
                break
        return max(last) > (1 + RELATIVE_MARGIN) * best.ber + ABSOLUTE_MARGIN

    # bp fails only between the spinodals, and near the cusp that window is narrow.
    loads = _ladder(0.5, MAX_LOAD, 1.1 if system.rule.markov else 1.5)
    if system.is_optimal:
        loads += [load for load in optimal_thresholds(system.noise).values() if load < MAX_LOAD]
    return _first_failure(fails, loads, 1e-3 if sample else 1e-4)


def stability_threshold(system: System, kind: str) -> Bracket | None:
    """The least load at which the best state fails the "at" or the "flip" test."""

    def unstable(state: State) -> bool:
        return (state.at_value if kind == "at" else state.flip_radius or 0.0) > 1

    def fails(beta: float) -> bool:
        best = best_state(replace(system, beta=beta))
        return best is None or unstable(best)

    # With sgn the test fails at every load. For the optimal detector, at_value is the slope of
    # the fixed-point map, so it stays below 1 for as long as the state exists.
    if system.rule.transfer == SIGN or system.is_optimal:
        return None
    # Small steps, because the period-two test passes again at high load.
    bracket = _first_failure(fails, _ladder(0.02, MAX_STABILITY_LOAD, 1.2), 1e-7)
    # A state that vanishes while still stable has no such threshold.
    return bracket if bracket and best_state(replace(system, beta=bracket[1])) else None
