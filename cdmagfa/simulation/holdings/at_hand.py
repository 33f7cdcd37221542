"""Matrices whose entries are at hand: drawn for each frame, or picked from a set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.channels import RandomChannel
from cdmagfa.model.matrix_set import MatrixSet
from cdmagfa.simulation import stack as stacks
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.estimates import estimated, noise_deviation
from cdmagfa.simulation.frames import Frames, draw_users, symbols_of
from cdmagfa.simulation.holdings.base import Holding
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.stack import Shape, Stack

_WORTH_LANES_SECONDS = 1e-4
"""Without its kernel, a small frame is tens of times slower."""
_MOST_LANES = 16
_LATEST: dict[tuple[str, int, int], DenseCodes] = {}


class AtHand(Holding):
    """Any channel's matrices, a new one for each frame."""

    @property
    def is_small(self) -> bool:
        return stacks.is_small(self.finite.chips, self.finite.frame_dimensions, self.axes)

    @property
    def is_revised(self) -> bool:
        return not self.is_small or self.finite.system.rule.is_revised

    @property
    def _as_signs(self) -> bool:
        return self.finite.system.channel == RandomChannel("binary")

    @property
    def axes(self) -> int:
        finite = self.finite
        return min(finite.chips, finite.users) if self.compressed else finite.chips

    @property
    def least_unit(self) -> int:
        return _MOST_LANES if self.fits_lanes and not self.is_small else 1

    @property
    def code_bytes(self) -> int:
        column = 8 * math.ceil(self.axes / 64) if self._as_signs else 4 * self.axes
        return self.finite.frame_dimensions * column

    @property
    def batch_bytes(self) -> int:
        """Where matrices are few to a batch, they fill whole vectors."""
        whole = self.least_unit * 4 * self.finite.frame_dimensions * self.axes
        return super().batch_bytes if self.least_unit == 1 else -(-(1 << 24) // whole) * whole

    @property
    def work_bytes(self) -> int:
        return (
            super().work_bytes
            + (2 + 6 * self.finite.system.has_two_matrices) * self.batch * self.code_bytes
        )

    @property
    def stage_nanoseconds(self) -> float:
        finite, order = self.finite, self.finite.frame_dimensions
        forming = 0.1 + 0.0003 * order if self._as_signs else 0.5 + 0.006 * min(order, 256)
        return 5 + finite.users * (1 + 0.025 * order + self.axes * forming / (finite.stages + 1))

    def is_compiled(self, trials: int) -> bool:
        return trials * self.seconds_to_share >= _WORTH_LANES_SECONDS

    def draw(self, normals: Normals, count: int) -> Stack:
        finite, channel = self.finite, self.finite.system.channel
        shape = count, finite.chips, finite.users
        if self._as_signs:
            return stacks.sign_stack(normals, *shape, finite.dimensions)
        if self.compressed:
            return stacks.gaussian_stack(normals, *shape, finite.dimensions)
        if isinstance(channel, RandomChannel):
            form = Shape(*shape[1:], finite.dimensions, correlation=channel.correlation)
            return stacks.correlated_stack(normals, count, form, channel.spreading == "gaussian")
        return Stack.of(channel.draw(normals.rng, shape, finite.dimensions), finite.dimensions)

    def draw_known(self, normals: Normals, count: int) -> tuple[Stack, Array | None]:
        """The receiver's matrices, and S − Ŝ if that must be drawn too."""
        stack, system = self.draw(normals, count), self.finite.system
        if not system.has_two_matrices:
            return stack, None
        known, unknown = estimated(stack.matrices(), system.drawn_error, normals)
        return Stack.of(known, self.finite.dimensions), unknown

    def frames(self, normals: Normals, count: int) -> Frames:
        return self._frames_on(*self.draw_known(normals, count), normals)

    def _frames_on(self, stack: Stack, unknown: Array | None, normals: Normals) -> Frames:
        finite, system, count = self.finite, self.finite.system, len(stack.which)
        sent, amplitudes = draw_users(finite, normals.rng, count)
        deviation = 1.0 if system.estimate else math.sqrt(system.noise)
        noise = normals((count, finite.dimensions * self.axes), deviation)
        if system.estimate:
            symbols = symbols_of(system, sent.astype(np.float32), amplitudes)
            noise *= noise_deviation(finite, symbols)
        if unknown is not None:
            which = stack.which if len(unknown) < count else None
            noise += DenseCodes(unknown, finite.dimensions, which).spread(symbols)
        return Frames(sent, amplitudes, noise, lambda: stack)


@dataclass(frozen=True)
class Listed(AtHand):
    """A set's matrices. Frames are sorted by matrix, so that they can share its factors."""

    channel: MatrixSet

    @property
    def code_bytes(self) -> int:
        """A batch takes no more matrices than fit its bytes, however many frames it has."""
        return 1

    @property
    def work_bytes(self) -> int:
        return super().work_bytes + 10 * self.batch_bytes

    @property
    def dense_batch(self) -> int:
        finite = self.finite
        shared = finite.system.rule.needs_matrix or self._one_at_a_time
        return self.batch if shared and not finite.inverts_each_frame else super().dense_batch

    @property
    def _one_at_a_time(self) -> bool:
        """Many frames on each of a few large matrices are quickest as matrix products."""
        return not self.is_small and (not self.fits_lanes or self.channel.count < _MOST_LANES)

    @property
    def suits_lanes(self) -> bool:
        return super().suits_lanes and (self.finite.inverts_each_frame or not self._one_at_a_time)

    @property
    def least_unit(self) -> int:
        return 1 if self._one_at_a_time else super().least_unit

    @property
    def is_revised(self) -> bool:
        rule = self.finite.system.rule
        if self._one_at_a_time:
            return rule.needs_matrix
        return super().is_revised or rule.baseline == "decorrelator"

    @property
    def stage_nanoseconds(self) -> float:
        finite = self.finite
        if self._one_at_a_time:
            return finite.users * (8 + 0.1 * finite.chips)
        return super().stage_nanoseconds

    @property
    def inverses(self) -> int:
        return super().inverses * (self.finite.inverts_each_frame or not self._one_at_a_time)

    def batches(self, normals: Normals, trials: int) -> Iterator[Frames]:
        finite, batch = self.finite, self.batch
        picks = np.sort(normals.rng.integers(self.channel.count, size=trials))
        most = max(self.least_unit, self.batch_bytes // (8 * finite.frame_dimensions * self.axes))
        while len(picks):
            used, which = np.unique(picks[:batch], return_inverse=True)
            used = used[: 1 if self._one_at_a_time else most]
            which = which[which < len(used)]
            yield self._frames_on(self._stack(used, which), self.channel.unknown(used), normals)
            picks = picks[len(which) :]

    def _stack(self, used: Array, which: Array) -> Stack:
        matrices, dimensions = self.channel.known, self.finite.dimensions
        if not self._one_at_a_time:
            return Stack.of(matrices[used], dimensions, which)
        # The latest is kept with its factors, for the next unit of work.
        if (key := (self.channel.digest, index := int(used[0]), dimensions)) not in _LATEST:
            _LATEST.clear()
            matrix = matrices[index].astype(np.result_type(matrices, float))
            _LATEST[key] = DenseCodes(matrix, dimensions)
        return replace(Stack.of(matrices[index, None], dimensions, which), shared=_LATEST[key])
