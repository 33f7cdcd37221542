"""When a point has had enough trials."""

import math
from dataclasses import dataclass

from cdmagfa.measures import Measure
from cdmagfa.measures.base import Tally
from cdmagfa.measures.intervals import TAIL, Trial, undrawn_share

_FLOOR_TAIL = 0.002
"""The floor is tested after every unit, and at 2.5 % one of so many looks would too often err."""


@dataclass(frozen=True)
class Stopping:
    measure: Measure
    tolerance: float | None = None
    last_only: bool = False
    floor: float | None = None

    @property
    def may_stop(self) -> bool:
        return bool(self.tolerance or self.floor)

    @property
    def stages(self) -> slice:
        """Those that must meet the tolerance."""
        return slice(-1, None) if self.last_only else slice(None)

    def __str__(self) -> str:
        """A part of the name of a stored ending."""
        where = " at the last stage" if self.last_only else ""
        floor = f" or below {self.floor}" if self.floor else ""
        return f"{self.tolerance}{where}{floor}"

    def reason(self, tally: Tally, trial: Trial) -> str:
        """The tolerance or the floor, as that word; or nothing if it must go on."""
        if self._shortfall(tally, trial) <= 1:
            watched = self.measure.intervals(tally, trial)[self.stages]
            margin = 4 * (self.tolerance or 0) * min(each.value for each in watched)
            drawn_enough = undrawn_share(tally.trials, trial) <= margin
            if drawn_enough and not any(each.allows_for_failure for each in watched):
                return "tolerance"
        return "floor" if self._above_floor(tally, trial) < 1 else ""

    def likely_trials(self, tally: Tally, trial: Trial) -> float:
        factor = min(self._shortfall(tally, trial), self._above_floor(tally, trial))
        if factor <= 1 and not self.reason(tally, trial):
            factor = 2  # Something other than the error holds it back.
        return tally.trials * factor

    def _shortfall(self, tally: Tally, trial: Trial) -> float:
        """The factor on the trials that would meet the tolerance."""
        if not self.tolerance:
            return math.inf
        return (max(self.measure.relative_errors(tally, trial, self.stages)) / self.tolerance) ** 2

    def _above_floor(self, tally: Tally, trial: Trial) -> float:
        if not self.floor or self.measure.last_value(tally, trial) >= self.floor:
            return math.inf
        lasts = (self.measure.intervals(tally, trial, tail)[-1] for tail in (_FLOOR_TAIL, TAIL))
        return max(last.high for last in lasts) / self.floor
