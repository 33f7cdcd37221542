"""Drawing frames, detecting them and counting what went wrong."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System, user_count
from cdmagfa.model.transfer import TANH
from cdmagfa.simulation.codes import RandomCodes
from cdmagfa.simulation.detection import run_detector
from cdmagfa.simulation.gaussian import GaussianCodes
from cdmagfa.simulation.statistics import Tally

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
    def actual(self) -> System:
        """The system at the load K/N that its frames really have."""
        return replace(self.system, beta=self.users / self.chips)

    @property
    def code_bytes(self) -> int:
        """The memory of one frame's S."""
        if self.spreading == "gaussian":
            return 16 * (self.stages + 1) * (self.users + min(self.chips, self.stages + 2))
        return 256 * math.ceil(self.chips / 32) * math.ceil(self.users / 32)

    @property
    def batch(self) -> int:
        """Frames per batch: enough to hide Python's overhead, few enough to stay in cache."""
        return max(1, min(_BATCH_VALUES // self.users, _BATCH_BYTES // self.code_bytes))

    @property
    def memory(self) -> int:
        """An estimate of the bytes that a batch needs."""
        vectors = 8 * self.users * (12 + self.system.rule.depth)
        tables = 0 if self.spreading == "gaussian" else 40 * self.chips
        return self.batch * (self.code_bytes + vectors + tables)

    @property
    def seconds_per_trial(self) -> float:
        """A rough cost. It sets the size of units, so it must not depend on the machine."""
        per_user = 2e-8 if self.spreading == "gaussian" else 1e-8 + 5e-11 * self.chips
        return (self.stages + 1) * self.users * per_user


@dataclass(frozen=True)
class _Batch:
    negative: Array
    symbols: Array
    stages: Iterator[tuple[Array, Array]]


def _draw_codes(finite: FiniteSystem, rng: np.random.Generator, frames: int) -> RandomCodes:
    if finite.spreading == "gaussian":
        return GaussianCodes(rng, frames, finite.chips, finite.users, finite.stages)
    # Imported here because Numba takes longer to load than a Gaussian run takes to finish.
    from cdmagfa.simulation.kernels import choose_kernel
    from cdmagfa.simulation.packed import PackedCodes

    return PackedCodes(rng, frames, finite.chips, finite.users, choose_kernel(finite.kernel))


def _draw_batch(
    finite: FiniteSystem, rng: np.random.Generator, frames: int, responses: Sequence[float]
) -> _Batch:
    system, shape = finite.actual, (frames, finite.users)
    codes = _draw_codes(finite, rng, frames)
    negative = rng.random(shape) >= system.users.p_plus
    symbols = 1 - 2 * negative.astype(codes.dtype)
    amplitudes = None
    if not system.users.equal_power:
        amplitudes = system.users.amplitude.draw(rng, shape).astype(codes.dtype)
        symbols *= amplitudes
    if finite.spreading == "binary" and system.rule.transfer == TANH:
        from cdmagfa.simulation.elementwise import tanh

        system = replace(system, rule=replace(system.rule, transfer=replace(TANH, shape=tanh)))
    received = codes.spread(symbols) + math.sqrt(system.noise) * codes.noise()
    stages = run_detector(system, codes, received, amplitudes, finite.stages, responses)
    return _Batch(negative, symbols, stages)


def _batches(
    finite: FiniteSystem, trials: int, rng: np.random.Generator, responses: Sequence[float]
) -> Iterator[_Batch]:
    for first in range(0, trials, finite.batch):
        yield _draw_batch(finite, rng, min(finite.batch, trials - first), responses)


def _count(estimates: Array, negative: Array) -> tuple[int, int]:
    per_frame = [int(np.count_nonzero(frame)) for frame in (estimates < 0) != negative]
    return sum(per_frame), sum(errors**2 for errors in per_frame)


def count_errors(
    finite: FiniteSystem, trials: int, rng: np.random.Generator, responses: Sequence[float] = ()
) -> Tally:
    """Simulate frames, each with its own code, bits and noise."""
    count: Callable[[Array, Array], tuple[int, int]] = _count
    if finite.spreading == "binary":
        from cdmagfa.simulation.elementwise import error_counter

        count = error_counter()
    errors, squares = [0] * (finite.stages + 1), [0] * (finite.stages + 1)
    overlaps = [0.0] * (finite.stages + 1)
    for batch in _batches(finite, trials, rng, responses):
        for stage, (_, estimate) in enumerate(batch.stages):
            wrong, squared = count(estimate, batch.negative)
            errors[stage] += wrong
            squares[stage] += squared
            overlaps[stage] += float(np.vdot(estimate, batch.symbols))
    return Tally(trials, tuple(errors), tuple(squares), tuple(overlaps))


def count_noise(
    finite: FiniteSystem,
    trials: int,
    rng: np.random.Generator,
    responses: Sequence[float],
    signal_gain: Array,
    edges: Array,
) -> Array:
    """Histograms of b (u − k̂ a b) by stage, with a bin below and a bin above the edges."""
    counts = np.zeros((finite.stages + 1, edges.shape[1] + 1), np.int64)
    for batch in _batches(finite, trials, rng, responses):
        for stage, (fields, _) in enumerate(batch.stages):
            noise = fields - signal_gain[stage] * batch.symbols
            bins = np.searchsorted(edges[stage], np.where(batch.negative, -noise, noise).ravel())
            counts[stage] += np.bincount(bins, minlength=counts.shape[1])
    return counts
