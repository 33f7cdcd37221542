"""Drawing frames: y = S (a∘b) + σ0 n. No draw depends on the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import RandomCodes
from cdmagfa.simulation.correlation import CorrelatedCodes
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.gaussian import GaussianCodes


@dataclass(frozen=True)
class Frames:
    """A batch, with one row per frame."""

    codes: RandomCodes
    sent: Array
    """The index of each real dimension's level."""
    amplitudes: Array | None
    """a by user, or None at equal power."""
    symbols: Array
    """a b."""
    received: Array


def batches(finite: FiniteSystem, trials: int, rng: np.random.Generator) -> Iterator[Frames]:
    for first in range(0, trials, finite.batch):
        yield draw_frames(finite, rng, min(finite.batch, trials - first))


def draw_frames(finite: FiniteSystem, rng: np.random.Generator, frames: int) -> Frames:
    system = finite.system
    codes = _draw_codes(finite, rng, frames)
    if system.correlation:
        codes = CorrelatedCodes(codes, finite.chips, system.correlation)
    sent = _draw_levels(system, rng, (frames, finite.frame_dimensions))
    symbols = system.constellation.levels.astype(codes.dtype).take(sent)
    amplitudes = None
    if not system.users.equal_power:
        amplitudes = system.users.amplitude.draw(rng, (frames, finite.users)).astype(codes.dtype)
        symbols *= np.tile(amplitudes, finite.dimensions)
    received = codes.spread(symbols) + math.sqrt(system.noise) * codes.noise()
    return Frames(codes, sent, amplitudes, symbols, received)


def _draw_levels(system: System, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    if system.constellation.size == 2:
        return (rng.random(shape) < system.users.p_plus).view(np.int8)
    return rng.integers(system.constellation.size, size=shape, dtype=np.int8)


def _draw_codes(finite: FiniteSystem, rng: np.random.Generator, frames: int) -> RandomCodes:
    shape = (frames, finite.chips, finite.users)
    if finite.spreading == "gaussian":
        # How much these codes draw depends on the detector, so they get a stream of their own.
        own = np.random.Generator(np.random.SFC64(rng.bit_generator.random_raw(2)))
        compressed = not finite.system.correlation
        return GaussianCodes(own, *shape, finite.stages, finite.dimensions, compressed)
    # Imported here because Numba takes longer to load than a short Gaussian run takes to finish.
    from cdmagfa.simulation.packed import PackedCodes

    noise, correlation = finite.system.noise, finite.system.correlation
    return PackedCodes(rng, *shape, finite.kernel, finite.dimensions, noise, correlation)
