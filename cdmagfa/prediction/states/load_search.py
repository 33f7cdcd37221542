"""The least load at which a test fails."""

import math
from collections.abc import Callable
from functools import cache

Bracket = tuple[float, float]
Test = Callable[[float], bool]

_WINDOWS = (7.5, 30)
"""Half-widths around a guess, in units of the resolution."""


def ladder(first: float, last: float, growth: float) -> list[float]:
    steps = math.ceil(math.log(last / first, growth))
    return [*(first * growth**step for step in range(steps)), last]


def first_failure(fails: Test, loads: list[float], resolution: float) -> Bracket | None:
    """Try the loads upwards until one fails, then bisect to the given relative resolution."""
    low = 0.0
    for high in sorted(loads):
        if fails(high):
            break
        low = high
    else:
        return None
    return _bisect(fails, low, high, resolution)


def _bisect(fails: Test, low: float, high: float, resolution: float) -> Bracket | None:
    while high - low > resolution * high:
        if high < 1e-9:
            return None
        middle = (low + high) / 2
        low, high = (low, middle) if fails(middle) else (middle, high)
    return low, high


def first_failure_near(
    guess: float, fails: Test, loads: list[float], resolution: float
) -> Bracket | None:
    """Bisect a window around the guess, and widen it unless both ends of the result are true.

    Stepping out from the guess would be shorter. But a sampled test flickers near its threshold,
    so replicates would stop at the crossing nearest to the guess, and agree too well.
    """
    tried = cache(fails)
    for window in _WINDOWS:
        reach = window * resolution * guess
        bracket = _bisect(tried, guess - reach, guess + reach, resolution)
        if bracket and not tried(bracket[0]) and tried(bracket[1]):
            return bracket
    return first_failure(tried, loads, resolution)
