"""What a way of holding S answers: its frames, how a detector runs on them, and what that costs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

from cdmagfa.model.channels import RandomChannel
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.stack import fits_lanes

_BATCH_VALUES = 1 << 17
_DENSE_ENTRIES = 1 << 19
_LANE_BYTES = 64


class Route(Enum):
    """How a detector is run. All run its one definition."""

    LANES = auto()
    """In a kernel, on matrices at hand."""
    DENSE = auto()
    """In NumPy, on matrices at hand."""
    FUSED = auto()
    """On products alone, with a kernel for the passes over the users."""
    PROBED = auto()
    """On products alone, in NumPy."""


@dataclass(frozen=True)
class Holding(ABC):
    """Times are rough, and for one core."""

    finite: FiniteSystem
    shares_frames: ClassVar[bool] = True
    """Whether several detectors can run on one draw."""

    @abstractmethod
    def frames(self, normals: Normals, count: int) -> Frames: ...

    def batches(self, normals: Normals, trials: int) -> Iterator[Frames]:
        """Let go of a batch before asking for the next, since one matrix may fill the memory."""
        for first in range(0, trials, batch := self.batch):
            yield self.frames(normals, min(batch, trials - first))

    @abstractmethod
    def is_compiled(self, trials: int) -> bool:
        """Whether a unit of so many trials is part of a run that repays loading Numba."""

    def route(self, compiled: bool) -> Route:
        # Even a few inverses cost more in NumPy than Numba takes to load.
        worth_it = compiled or self.finite.system.rule.needs_matrix
        return Route.LANES if worth_it and self.suits_lanes else Route.DENSE

    @property
    def suits_lanes(self) -> bool:
        return self.finite.system.rule.in_lanes and self.fits_lanes

    @property
    def fits_lanes(self) -> bool:
        return fits_lanes(self.finite.chips, self.finite.frame_dimensions, self.axes)

    @property
    def is_revised(self) -> bool:
        """Whether its results differ from those of release 1.2.0."""
        return self.finite.needs_matrix or self.finite.system.rule.is_revised

    @property
    def compressed(self) -> bool:
        """Whether the chips look the same in every basis, so that a small one may be chosen."""
        return self.finite.system.channel == RandomChannel("gaussian")

    @property
    def axes(self) -> int:
        """The length of a chip vector."""
        return self.finite.chips

    @property
    def least_unit(self) -> int:
        """The trials below which a unit is no quicker."""
        return 1

    @property
    @abstractmethod
    def code_bytes(self) -> int:
        """The memory of one frame's S."""

    @property
    def batch_bytes(self) -> int:
        """Of all the S of a batch."""
        return 1 << 23

    @property
    def batch(self) -> int:
        """Frames per batch: enough to hide Python's overhead, few enough to stay in cache."""
        finite = self.finite
        longest = finite.dimensions * max(finite.users, self.axes, finite.stages + 1)
        return max(1, min(_BATCH_VALUES // longest, self.batch_bytes // self.code_bytes))

    @property
    def dense_batch(self) -> int:
        """The frames whose matrices are written out at once."""
        order = self.finite.frame_dimensions
        return max(1, _DENSE_ENTRIES // (order * max(order, self.finite.chips)))

    @property
    def work_bytes(self) -> int:
        """Beyond the batch: to run on matrices at hand, in NumPy or in lanes."""
        finite, order = self.finite, self.finite.frame_dimensions
        *inverses, products = finite.system.rule.cost(finite.stages)
        rows = 4 * self.axes + 8 * order * any(inverses) + 4 * products  # K-best keeps its paths.
        dense = max(80 * _DENSE_ENTRIES, 8 * order * rows)
        return dense + self.suits_lanes * _LANE_BYTES * order * (self.axes + 5 * order)

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        finite, system = self.finite, self.finite.system
        arrays = 10 + system.rule.depth + (3 + 3 * finite.gmi) * system.constellation.size
        vectors = 8 * finite.dimensions * (arrays * finite.users + 10 * self.axes)
        counts = (64 + finite.gmi * (256 + 16 * finite.frame_dimensions)) * (finite.stages + 1)
        return self.work_bytes + self.batch * (self.code_bytes + vectors + counts)

    @property
    @abstractmethod
    def stage_nanoseconds(self) -> float:
        """Of a plain rule, for each of a frame's I and Q."""

    @property
    def seconds_to_share(self) -> float:
        """A frame's cost to a plain rule. It sets the size of units, on any machine."""
        finite, system = self.finite, self.finite.system
        correlating = 7 * finite.chips if system.channel.correlation else 0
        deciding = finite.users * (system.constellation.size - 2)
        stage = self.stage_nanoseconds + correlating + deciding
        return 1e-9 * ((finite.stages + 1) * finite.dimensions * stage)

    @property
    def inverses(self) -> int:
        """For each frame."""
        return sum(self.finite.system.rule.cost(self.finite.stages)[:2])

    @property
    def seconds_per_trial(self) -> float:
        """With this detector."""
        finite, order = self.finite, self.finite.frame_dimensions
        if not finite.needs_matrix:
            return self.seconds_to_share
        rule = finite.system.rule
        products = rule.cost(finite.stages).products
        matrix = (0.02 if self.suits_lanes else rule.factoring) * self.inverses * order**3
        matrix += (not self.suits_lanes) * products * order * (100 + 0.4 * order)
        matrix += (not self.suits_lanes) * 0.02 * order**2 * self.axes * bool(self.inverses)
        return self.seconds_to_share + 1e-9 * matrix

    def out_of_reach(self, seconds: float) -> str:
        """Why a frame cannot be detected in this time, if its matrix must be at hand."""
        finite = self.finite
        size, most = f"at {finite.chips:,} × {finite.users:,}", finite.system.rule.largest_order
        if finite.frame_dimensions > most:
            return (
                f"{size} would search among 2^{finite.frame_bits:,} vectors, in "
                f"{finite.frame_dimensions:,} real dimensions, and the limit is {most}; take fewer "
                "chips, or use ep"
            )
        if not finite.needs_matrix or self.seconds_per_trial <= seconds:
            return ""
        return (
            f"{size} needs about {self.seconds_per_trial:,.0f} s for a frame and "
            f"{self.memory / 1e9:,.1f} GB of memory, and the limit is {seconds:g} s; take fewer "
            "chips"
        )
