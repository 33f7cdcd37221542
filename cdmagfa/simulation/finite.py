"""A system of a given size, and what it costs to simulate."""

from dataclasses import dataclass, replace
from functools import cached_property

from cdmagfa.model.system import System, user_count
from cdmagfa.simulation.holdings import Holding, choose_holding

_BATCH_VALUES = 1 << 17


@dataclass(frozen=True)
class FiniteSystem:
    system: System
    chips: int
    stages: int
    kernel: str = "auto"

    @property
    def users(self) -> int:
        return user_count(self.system.beta, self.chips)

    @property
    def dimensions(self) -> int:
        return self.system.constellation.dimensions

    @property
    def frame_dimensions(self) -> int:
        """The real dimensions that a frame's users send."""
        return self.users * self.dimensions

    @property
    def frame_bits(self) -> int:
        return self.frame_dimensions * self.system.constellation.bits

    @property
    def actual(self) -> System:
        """The system at the load K/N that its frames really have."""
        return replace(self.system, beta=self.users / self.chips)

    def with_receiver_of(self, other: "FiniteSystem") -> "FiniteSystem":
        """The same frames, for the other's rule and beliefs."""
        theirs = other.system
        users = replace(self.system.users, known=theirs.users.known)
        system = replace(self.system, rule=theirs.rule, sigma2=theirs.sigma2, users=users)
        return replace(self, system=system)

    @cached_property
    def holding(self) -> Holding:
        return choose_holding(self.system, self.chips, self.users, self.stages, self.kernel)

    @property
    def batch(self) -> int:
        """Frames per batch: enough to hide Python's overhead, few enough to stay in cache."""
        by_bytes = self.holding.batch_bytes // self.holding.code_bytes
        longest = max(self.users, self.holding.axes, self.stages + 1)
        return max(1, min(_BATCH_VALUES // (self.dimensions * longest), by_bytes))

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        arrays, holding = (
            10 + self.system.rule.depth + 3 * self.system.constellation.size,
            self.holding,
        )
        vectors = 8 * self.dimensions * (arrays * self.users + 10 * holding.axes)
        counts = 24 * (self.stages + 1)
        return self.batch * (holding.copies * holding.code_bytes + vectors + counts)

    @property
    def seconds_per_trial(self) -> float:
        """A rough cost. It sets the size of units, so it must not depend on the machine."""
        correlating = 7 * self.chips if self.system.channel.correlation else 0
        deciding = self.users * (self.system.constellation.size - 2)
        stage = self.holding.stage_nanoseconds + correlating + deciding
        return 1e-9 * ((self.stages + 1) * self.dimensions * stage)
