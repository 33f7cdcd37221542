"""The ways of holding S. Each is exact, and the size decides which is the fastest."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cdmagfa.model.channels import RandomChannel
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import RandomCodes
from cdmagfa.simulation.correlation import CorrelatedCodes
from cdmagfa.simulation.gaussian import GaussianCodes, precision
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.stored import DrawnCodes, gaussian_matrices


@dataclass(frozen=True)
class Holding(ABC):
    system: System
    chips: int
    users: int
    stages: int
    kernel: str
    batch_bytes: ClassVar[int] = 1 << 22
    copies: ClassVar[int] = 1
    """Of S, while it is drawn."""
    shares_frames: ClassVar[bool] = True
    """Whether several detectors can run on one draw."""
    always_compiled: ClassVar[bool] = False

    @property
    def dimensions(self) -> int:
        return self.system.constellation.dimensions

    @property
    def compressed(self) -> bool:
        """Whether the chips look the same in every basis, so that a small one may be chosen."""
        return self.system.channel == RandomChannel("gaussian")

    @property
    def axes(self) -> int:
        """The length of a chip vector."""
        return self.chips

    @property
    @abstractmethod
    def code_bytes(self) -> int:
        """The memory of one frame's S."""

    @property
    @abstractmethod
    def stage_nanoseconds(self) -> float:
        """For one real dimension of a frame, as fitted on one core with AVX2."""

    @abstractmethod
    def draw(self, normals: Normals, frames: int) -> RandomCodes: ...

    def _correlated(self, white: RandomCodes) -> RandomCodes:
        correlation = self.system.channel.correlation
        return CorrelatedCodes(white, self.chips, correlation) if correlation else white


class Packed(Holding):
    """±1 chips as bits."""

    always_compiled = True

    @property
    def code_bytes(self) -> int:
        return 256 * self.dimensions * math.ceil(self.chips / 32) * math.ceil(self.users / 32)

    @property
    def stage_nanoseconds(self) -> float:
        return 30 + self.users * (4 + 0.025 * self.dimensions * self.chips)

    def draw(self, normals: Normals, frames: int) -> RandomCodes:
        # Numba takes longer to load than a short Gaussian run takes to finish.
        from cdmagfa.simulation.packed import PackedCodes

        system, shape = self.system, (frames, self.chips, self.users)
        rounding = system.noise, system.channel.correlation, system.constellation.half_spacing
        return self._correlated(
            PackedCodes(normals.rng, *shape, self.kernel, self.dimensions, *rounding)
        )


class MatrixFree(Holding):
    """Gaussian chips, drawn as a detector probes them."""

    batch_bytes, shares_frames = 1 << 23, False

    @property
    def axes(self) -> int:
        return min(self.chips, self.stages + 2) if self.compressed else self.chips

    @property
    def code_bytes(self) -> int:
        size = np.dtype(precision(self.users, self.axes)).itemsize
        return 2 * size * self.dimensions * (self.stages + 1) * (self.users + self.axes)

    @property
    def stage_nanoseconds(self) -> float:
        slowness = 1 if precision(self.users, self.axes) == np.float32 else 3
        return 1000 + slowness * (self.users + self.axes) * (8 + 0.6 * (self.stages + 1))

    def draw(self, normals: Normals, frames: int) -> RandomCodes:
        # How much these codes draw depends on the detector, so they get a stream of their own.
        own = np.random.Generator(np.random.SFC64(normals.rng.bit_generator.random_raw(2)))
        shape = frames, self.chips, self.users, self.stages, self.dimensions
        return self._correlated(GaussianCodes(replace(normals, rng=own), *shape, self.compressed))


class Stored(Holding):
    """Any channel's own matrices."""

    copies = 7

    @property
    def axes(self) -> int:
        return min(self.chips, self.users) if self.compressed else self.chips

    @property
    def code_bytes(self) -> int:
        return 4 * self.dimensions * self.users * self.axes

    @property
    def stage_nanoseconds(self) -> float:
        return 80 + self.users * (4 + self.axes * (0.45 + 3 / (self.stages + 1)))

    def draw(self, normals: Normals, frames: int) -> DrawnCodes:
        shape = frames, self.chips, self.users
        if self.compressed:
            return DrawnCodes(gaussian_matrices(normals, *shape, self.dimensions), normals)
        return DrawnCodes(self.system.channel.draw(normals.rng, shape, self.dimensions), normals)


_SHORTCUTS: dict[str, list[type[Holding]]] = {"binary": [Packed], "gaussian": [Stored, MatrixFree]}


def choose_holding(system: System, chips: int, users: int, stages: int, kernel: str) -> Holding:
    ways = _SHORTCUTS.get(system.channel.spreading, [Stored])
    options = [way(system, chips, users, stages, kernel) for way in ways]
    return min(options, key=lambda option: option.stage_nanoseconds)
