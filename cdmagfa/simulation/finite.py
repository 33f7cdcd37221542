"""A system of a given size, and what it costs to simulate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cdmagfa.model.system import System, user_count
from cdmagfa.simulation.gaussian import precision

_BATCH_VALUES = 1 << 17
_BATCH_BYTES = {"packed": 1 << 22, "stored": 1 << 22, "gram": 1 << 22, "matrix-free": 1 << 23}
_GRAM_USERS, _GRAM_CHIPS = 48, 256
_GRAM_NOISE = 1e-5
"""Below (1 + β) times this σ0², float32 could add 1e-3 σ0 to a field."""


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

    def with_receiver_of(self, other: "FiniteSystem") -> "FiniteSystem":
        """The same frames, for the other's rule and beliefs."""
        theirs = other.system
        users = replace(self.system.users, known=theirs.users.known)
        system = replace(self.system, rule=theirs.rule, sigma2=theirs.sigma2, users=users)
        return replace(self, system=system)

    @property
    def compressed(self) -> bool:
        """Whether the chips look the same in every basis, so that a small one may be chosen."""
        return self.spreading == "gaussian" and not self.system.correlation

    @cached_property
    def method(self) -> str:
        """How S is held. Every method is exact, and the size decides which is the fastest."""
        if self.spreading != "gaussian":
            plain = self.dimensions == 1 and not self.system.correlation
            small = self.users <= _GRAM_USERS and self.chips <= _GRAM_CHIPS
            precise = self.system.noise >= _GRAM_NOISE * (1 + self.users / self.chips)
            return "gram" if plain and small and precise else "packed"
        return min(("stored", "matrix-free"), key=self._nanoseconds)

    def _axes(self, method: str) -> int:
        """The length of a chip vector."""
        if not self.compressed:
            return self.chips
        return min(self.chips, self.users if method == "stored" else self.stages + 2)

    @property
    def code_bytes(self) -> int:
        """The memory of one frame's S."""
        axes = self._axes(self.method)
        if self.method == "packed":
            return 256 * self.dimensions * math.ceil(axes / 32) * math.ceil(self.users / 32)
        if self.method == "gram":
            return 32 * (self.users + 1) * math.ceil(self.users / 16)
        if self.method == "stored":
            return 4 * self.frame_dimensions * axes
        size = np.dtype(precision(self.users, axes)).itemsize
        return 2 * size * self.dimensions * (self.stages + 1) * (self.users + axes)

    @property
    def batch(self) -> int:
        """Frames per batch: enough to hide Python's overhead, few enough to stay in cache."""
        by_bytes = _BATCH_BYTES[self.method] // self.code_bytes
        longest = max(self.users, self._axes(self.method), self.stages + 1)
        return max(1, min(_BATCH_VALUES // (self.dimensions * longest), by_bytes))

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        arrays = 10 + self.system.rule.depth + 3 * self.system.constellation.size
        vectors = 8 * self.dimensions * (arrays * self.users + 10 * self._axes(self.method))
        counts = 24 * (self.stages + 1)
        drawing = 6 * self.code_bytes if self.method == "stored" else 0
        return round(self.batch * (self.code_bytes + drawing + vectors + counts))

    @property
    def seconds_per_trial(self) -> float:
        """A rough cost. It sets the size of units, so it must not depend on the machine."""
        return 1e-9 * self._nanoseconds(self.method)

    def _nanoseconds(self, method: str) -> float:
        """For one frame, as fitted on one core with AVX2."""
        stages, users, axes = self.stages + 1, self.users, self._axes(method)
        if method == "packed":
            stage = 30 + users * (4 + 0.025 * self.dimensions * axes)
        elif method == "gram":
            drawing = axes * (6 + 0.005 * users**2)
            stage = 30 + users * (1 + 0.035 * users) + drawing / stages
        elif method == "stored":
            stage = 80 + users * (4 + axes * (0.45 + 3 / stages))
        else:
            slowness = 1 if precision(users, axes) == np.float32 else 3
            stage = 1000 + slowness * (users + axes) * (8 + 0.6 * stages)
        correlating = 7 * self.chips if self.system.correlation else 0
        deciding = users * (self.system.constellation.size - 2)
        return stages * self.dimensions * (stage + correlating + deciding)
