"""A system of a given size, and what it costs to simulate."""

import math
from dataclasses import dataclass, replace

from cdmagfa.model.system import System, user_count

_BATCH_VALUES = 1 << 15
_BATCH_BYTES = 1 << 22


@dataclass(frozen=True)
class FiniteSystem:
    system: System
    chips: int
    stages: int
    spreading: str = "binary"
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

    @property
    def code_bytes(self) -> int:
        """The memory of one frame's S."""
        if self.spreading == "gaussian":
            axes = self.chips if self.system.correlation else min(self.chips, self.stages + 2)
            return 16 * self.dimensions * (self.stages + 1) * (self.users + axes)
        return 256 * self.dimensions * math.ceil(self.chips / 32) * math.ceil(self.users / 32)

    @property
    def batch(self) -> int:
        """Frames per batch: enough to hide Python's overhead, few enough to stay in cache."""
        return max(1, min(_BATCH_VALUES // self.frame_dimensions, _BATCH_BYTES // self.code_bytes))

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        vectors = 8 * self.frame_dimensions * (12 + self.system.rule.depth)
        tables = 0 if self.spreading == "gaussian" else 40 * self.chips
        return self.batch * (self.code_bytes + vectors + tables)

    @property
    def seconds_per_trial(self) -> float:
        """A rough cost. It sets the size of units, so it must not depend on the machine."""
        per_user = 2e-8 if self.spreading == "gaussian" else 1e-8 + 5e-11 * self.chips
        return (self.stages + 1) * self.frame_dimensions * per_user
