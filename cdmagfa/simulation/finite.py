"""A system of a given size."""

from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.model.system import System, user_count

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
    gmi: bool = False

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
        return replace(self, system=system, gmi=other.gmi)

    @property
    def normalises(self) -> bool:
        return self.knows_norms and (self.users == 1 or not self.system.channel.has_unit_columns)

    @property
    def needs_matrix(self) -> bool:
        return self.system.rule.needs_matrix or self.normalises

    @property
    def inverts_each_frame(self) -> bool:
        """Even if the frames share their matrix."""
        rule = self.system.rule
        faded = rule.needs_matrix and not self.system.users.equal_power
        return faded or bool(rule.cost(self.stages).vector_inverses)

    @property
    def precision(self) -> type[np.floating]:
        """Of work on matrices that are at hand."""
        system, correlation = self.system, self.system.channel.correlation
        size = 1 + self.users / self.chips * (1 + correlation) / (1 - correlation)
        single = min(system.noise, system.sigma2) >= _SINGLE_PRECISION_NOISE * size
        return np.float32 if single else np.float64

    @property
    def likely_burst(self) -> float:
        """The wrong bits of a frame whose matrix is nearly singular, which hits many users at once.

        A plain rule's first stage always has errors, and shows their bursts itself.
        """
        return min(self.frame_bits / 8, 8) if self.system.rule.needs_matrix else 0.0
