"""When a point has had enough trials."""

import math
from dataclasses import dataclass, replace

from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.statistics import ErrorRate, Tally, error_rates, undrawn_allowance

_FLOOR_TAIL = 0.002
"""The floor is tested after every unit, and at 2.5 % one of so many looks would too often err."""


def rates_of(tally: Tally, finite: FiniteSystem, tail: float = 0.025) -> list[ErrorRate]:
    """With all that the upper ends must allow for."""
    rates = error_rates(tally, finite.frame_bits, finite.likely_burst, tail)
    if not (undrawn := undrawn_allowance(tally.trials, finite.system.channel.count, tail)):
        return rates
    return [replace(r, high=min(1.0, r.ber + math.hypot(r.high - r.ber, undrawn))) for r in rates]


@dataclass(frozen=True)
class Stopping:
    tolerance: float | None = None
    last_only: bool = False
    min_ber: float | None = None

    @property
    def may_stop(self) -> bool:
        return bool(self.tolerance or self.min_ber)

    def __str__(self) -> str:
        """A part of the name of a stored ending."""
        floor = f" or below {self.min_ber}" if self.min_ber else ""
        return f"{self.tolerance}{' at the last stage' * self.last_only}{floor}"

    def reason(self, tally: Tally, finite: FiniteSystem) -> str:
        """The tolerance or the floor, as that word; or nothing if it must go on."""
        if self._shortfall(tally) <= 1:
            watched = rates_of(tally, finite)[-self.last_only :]
            undrawn = undrawn_allowance(tally.trials, finite.system.channel.count)
            margin = 2 * (self.tolerance or 0) * min(rate.ber for rate in watched)
            if undrawn <= margin and not any(rate.allows_for_failure for rate in watched):
                return "tolerance"
        return "floor" if self._above_floor(tally, finite) < 1 else ""

    def likely_trials(self, tally: Tally, finite: FiniteSystem) -> float:
        factor = min(self._shortfall(tally), self._above_floor(tally, finite))
        if factor <= 1 and not self.reason(tally, finite):
            factor = 2  # Something other than the error holds it back.
        return tally.trials * factor

    def _shortfall(self, tally: Tally) -> float:
        """The factor on the trials that would meet the tolerance."""
        if not self.tolerance:
            return math.inf
        return (tally.worst_relative_error(self.last_only) / self.tolerance) ** 2

    def _above_floor(self, tally: Tally, finite: FiniteSystem) -> float:
        if not self.min_ber or tally.errors[-1] >= self.min_ber * tally.trials * finite.frame_bits:
            return math.inf
        rates = (rates_of(tally, finite, tail)[-1] for tail in (_FLOOR_TAIL, 0.025))
        return max(rate.high for rate in rates) / self.min_ber
