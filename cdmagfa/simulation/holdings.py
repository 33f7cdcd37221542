"""The ways of holding S. Each is exact, and the size decides which is the fastest."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cdmagfa.model.channels import RandomChannel
from cdmagfa.model.matrix_set import MatrixSet
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import DenseCodes, RandomCodes
from cdmagfa.simulation.correlation import CorrelatedCodes
from cdmagfa.simulation.gaussian import GaussianCodes, precision
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.small import (
    Shape,
    SmallCodes,
    correlated_codes,
    gaussian_codes,
    is_small,
    sign_codes,
)


@dataclass(frozen=True)
class Holding(ABC):
    system: System
    chips: int
    users: int
    stages: int
    kernel: str
    batch_bytes: ClassVar[int] = 1 << 22
    shares_frames: ClassVar[bool] = True
    """Whether several detectors can run on one draw."""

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
        """For one real dimension of a frame, roughly, on one core."""

    @abstractmethod
    def draw(self, normals: Normals, frames: int) -> RandomCodes | SmallCodes | DenseCodes: ...

    @property
    def fixed_bytes(self) -> int:
        """The memory that does not grow with the batch."""
        return 0

    def batches(self, normals: Normals, trials: int, batch: int) -> Iterator[tuple[Any, int]]:
        """Codes, each with its number of frames."""
        for first in range(0, trials, batch):
            count = min(batch, trials - first)
            yield self.draw(normals, count), count

    def _correlated(self, white: RandomCodes) -> RandomCodes:
        correlation = self.system.channel.correlation
        return CorrelatedCodes(white, self.chips, correlation) if correlation else white


class Packed(Holding):
    """±1 chips as bits."""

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


class Small(Holding):
    """Any channel's small matrices, in the lanes of a kernel."""

    batch_bytes = 1 << 23

    @property
    def _as_signs(self) -> bool:
        return self.system.channel == RandomChannel("binary")

    @property
    def axes(self) -> int:
        return min(self.chips, self.users) if self.compressed else self.chips

    @property
    def code_bytes(self) -> int:
        column = 8 * math.ceil(self.chips / 64) if self._as_signs else 4 * self.axes
        return self.dimensions * self.users * column

    @property
    def stage_nanoseconds(self) -> float:
        order = self.dimensions * self.users
        forming = 0.1 + 0.0003 * order if self._as_signs else 0.5 + 0.006 * order
        return 5 + self.users * (1 + 0.025 * order + self.axes * forming / (self.stages + 1))

    def draw(self, normals: Normals, frames: int) -> SmallCodes:
        shape = frames, self.chips, self.users
        if self._as_signs:
            return sign_codes(normals, *shape, self.dimensions)
        if self.compressed:
            return gaussian_codes(normals, *shape, self.dimensions)
        if isinstance(channel := self.system.channel, RandomChannel):
            form = Shape(self.chips, self.users, self.dimensions, correlation=channel.correlation)
            return correlated_codes(normals, frames, form, channel.spreading == "gaussian")
        return SmallCodes.of(channel.draw(normals.rng, shape, self.dimensions), self.dimensions)


class Stored(Holding):
    """Any channel's large matrices, as they are."""

    @property
    def code_bytes(self) -> int:
        return 24 * self.dimensions * self.users * self.chips

    @property
    def stage_nanoseconds(self) -> float:
        return 80 + self.users * self.chips * (0.45 + 6 / (self.stages + 1))

    def draw(self, normals: Normals, frames: int) -> DenseCodes:
        shape = frames, self.chips, self.users
        return DenseCodes(
            self.system.channel.draw(normals.rng, shape, self.dimensions), self.dimensions
        )


class Listed(Small):
    """A set of matrices. Frames are sorted by matrix, so that they can share its factors."""

    @property
    def is_small(self) -> bool:
        return is_small(self.chips, self.users, self.dimensions)

    @property
    def _set(self) -> MatrixSet:
        assert isinstance(self.system.channel, MatrixSet)
        return self.system.channel

    @property
    def code_bytes(self) -> int:
        """A batch takes no more matrices than fit its bytes, however many frames it has."""
        return 1

    @property
    def fixed_bytes(self) -> int:
        return 2 * self.batch_bytes + 48 * self.dimensions * self.users * self.chips

    @property
    def stage_nanoseconds(self) -> float:
        return super().stage_nanoseconds if self.is_small else self.users * (8 + 0.1 * self.chips)

    def batches(self, normals: Normals, trials: int, batch: int) -> Iterator[tuple[Any, int]]:
        picks = np.sort(normals.rng.integers(self._set.shape[0], size=trials))
        most = max(1, self.batch_bytes // (8 * self.dimensions * self.users * self.chips))
        while len(picks):
            used, which = np.unique(picks[:batch], return_inverse=True)
            used = used[: most if self.is_small else 1]
            which = which[which < len(used)]
            if self.is_small:
                yield SmallCodes.of(self._set.matrices[used], self.dimensions, which), len(which)
            else:
                yield _large_codes(self._set, int(used[0]), self.dimensions), len(which)
            picks = picks[len(which) :]


_LATEST: dict[tuple[str, int, int], DenseCodes] = {}


def _large_codes(channel: MatrixSet, index: int, dimensions: int) -> DenseCodes:
    """The latest is kept with its factors, for the next unit of work."""
    key = channel.digest, index, dimensions
    if (codes := _LATEST.get(key)) is None:
        _LATEST.clear()
        matrix = channel.matrices[index].astype(complex if channel.is_complex else float)
        codes = _LATEST[key] = DenseCodes(matrix, dimensions)
    return codes


_FOR_LARGE: dict[str, type[Holding]] = {"binary": Packed, "gaussian": MatrixFree}


def choose_holding(system: System, chips: int, users: int, stages: int, kernel: str) -> Holding:
    """The choice never depends on the detector, so that all see the same frames."""
    sizes = system, chips, users, stages, kernel
    if isinstance(system.channel, MatrixSet):
        return Listed(*sizes)
    small = Small(*sizes)
    if is_small(chips, users, small.dimensions, small.axes):
        return small
    return _FOR_LARGE.get(system.channel.spreading, Stored)(*sizes)
