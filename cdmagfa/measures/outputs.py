"""Signs that a user's function does not keep to our conventions."""

import math
from dataclasses import dataclass

from cdmagfa.measures.base import Row, Stored, Tally
from cdmagfa.measures.ber import BER
from cdmagfa.measures.intervals import Trial
from cdmagfa.model.system import System

POWER = "output_power"
_TOO_LARGE, _STANDARD_ERRORS = 1.15, 4


@dataclass(frozen=True)
class OutputPower:
    total: float
    """Σ x̂², at the last stage."""

    def __add__(self, other: "OutputPower") -> "OutputPower":
        return OutputPower(self.total + other.total)

    def stored(self) -> Row:
        return {POWER: self.total}

    @staticmethod
    def read(stored: Stored) -> "OutputPower | None":
        return OutputPower(stored[POWER]) if POWER in stored else None


def convention_warning(tally: Tally, trial: Trial, system: System) -> str:
    """An estimate on the right scale has E b x̂ ≤ 1, and E b x̂ ≤ E x̂².

    The first holds with equality for an unbiased estimate, and the second for a posterior mean.
    """
    if not isinstance(part := tally.parts.get(POWER), OutputPower):
        return ""
    count = tally.trials * trial.dimensions
    overlap, power = BER.sums(tally).overlaps[-1] / count, part.total / count
    margin = _STANDARD_ERRORS * math.sqrt(power / count)
    gives_llrs = not system.rule.lacks_llrs
    if gives_llrs and overlap < -margin:
        return (
            "most of its LLRs have the wrong sign. Here an LLR is ln P(bit 0)/P(bit 1), and "
            "Sionna's is the opposite; return the negative"
        )
    # Between two levels, the sign alone decides.
    is_scaled = system.constellation.size > 2 and overlap - margin > _TOO_LARGE * min(1.0, power)
    if gives_llrs or not (is_scaled or overlap < -margin):
        return ""
    return (
        f"its symbols seem to be on another scale: they are about {overlap:.3g} times those that "
        "were sent. The constellation has unit mean energy; take it from the argument `points`"
    )
