"""A system of a given size, and what it costs to simulate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cdmagfa.model.system import System, user_count
from cdmagfa.simulation.holdings import Holding, Listed, Small, choose_holding

_BATCH_VALUES = 1 << 17
_DENSE_ENTRIES = 1 << 19
_SINGLE_PRECISION_NOISE = 1e-5
"""Below this σ² or σ0², times W's typical size, float32 could add 1e-3 σ0 to a field."""


@dataclass(frozen=True)
class FiniteSystem:
    system: System
    chips: int
    stages: int
    kernel: str = "auto"
    knows_norms: bool = False
    """Whether the receiver takes the columns' norms for known amplitudes."""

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
    def normalises(self) -> bool:
        return self.knows_norms and (self.users == 1 or not self.system.channel.has_unit_columns)

    @property
    def needs_matrix(self) -> bool:
        return self.system.rule.needs_matrix or self.normalises

    @property
    def dense_batch(self) -> int:
        """The frames whose matrices are written out at once."""
        order = self.frame_dimensions
        if (
            isinstance(self.holding, Listed)
            and not self._inverts_each_frame
            and not self.holding.is_small
        ):
            return self.batch
        return max(1, _DENSE_ENTRIES // (order * max(order, self.chips)))

    @property
    def _inverts_each_frame(self) -> bool:
        rule = self.system.rule
        faded = rule.needs_matrix and not self.system.users.equal_power
        return faded or bool(rule.cost(self.stages).vector_inverses)

    @property
    def precision(self) -> type[np.floating]:
        """Of small frames."""
        system, correlation = self.system, self.system.channel.correlation
        size = 1 + self.users / self.chips * (1 + correlation) / (1 - correlation)
        single = min(system.noise, system.sigma2) >= _SINGLE_PRECISION_NOISE * size
        return np.float32 if single else np.float64

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        rule, holding = self.system.rule, self.holding
        arrays = 10 + rule.depth + 3 * self.system.constellation.size
        vectors = 8 * self.dimensions * (arrays * self.users + 10 * holding.axes)
        counts, order = 64 * (self.stages + 1), self.frame_dimensions
        total = holding.fixed_bytes + self.batch * (holding.code_bytes + vectors + counts)
        if isinstance(holding, Small):
            total += 64 * _DENSE_ENTRIES + 2 * self.batch * holding.code_bytes
        if self.needs_matrix:
            inverses = 6 if any(rule.cost(self.stages)[:2]) else 0
            total += max(80 * _DENSE_ENTRIES, 8 * order * (4 * self.chips + inverses * order))
        return total

    @property
    def seconds_to_share(self) -> float:
        """A frame's rough cost to a plain rule. It sets the size of units, on any machine."""
        correlating = 7 * self.chips if self.system.channel.correlation else 0
        deciding = self.users * (self.system.constellation.size - 2)
        stage = self.holding.stage_nanoseconds + correlating + deciding
        return 1e-9 * ((self.stages + 1) * self.dimensions * stage)

    @property
    def likely_burst(self) -> float:
        """The wrong bits of a frame whose matrix is nearly singular, which hits many users at once.

        A plain rule's first stage always has errors, and shows their bursts itself.
        """
        return min(self.frame_bits / 8, 8) if self.system.rule.needs_matrix else 0.0

    def out_of_reach(self, seconds: float) -> str:
        """Why a frame cannot be detected in this time, if its matrix must be written out."""
        size, most = f"at {self.chips:,} × {self.users:,}", self.system.rule.largest_order
        if self.frame_dimensions > most:
            return (
                f"{size} would search among 2^{self.frame_bits:,} vectors, in "
                f"{self.frame_dimensions:,} real dimensions, and the limit is {most}; take fewer "
                "chips, or use ep"
            )
        if not self.needs_matrix or self.seconds_per_trial <= seconds:
            return ""
        return (
            f"{size} needs about {self.seconds_per_trial:,.0f} s for a frame and "
            f"{self.memory / 1e9:,.1f} GB of memory, and the limit is {seconds:g} s; take fewer "
            "chips"
        )

    @property
    def seconds_per_trial(self) -> float:
        """With this detector."""
        if not self.needs_matrix:
            return self.seconds_to_share
        cost, order = self.system.rule.cost(self.stages), self.frame_dimensions
        inverses, forming = cost.matrix_inverses + cost.vector_inverses, 0.0
        if isinstance(self.holding, Listed):
            inverses *= self.holding.is_small or self._inverts_each_frame
        elif not isinstance(self.holding, Small):
            forming = order * self.chips * (12 + 0.3 * self.stages + 0.02 * order * bool(inverses))
        return self.seconds_to_share + 1e-9 * (forming + 0.02 * inverses * order**3)
