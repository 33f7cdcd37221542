"""Drawing frames: y = S (a∘b) + σ0 n. No draw depends on the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import RandomCodes
from cdmagfa.simulation.correlation import CorrelatedCodes
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.gaussian import GaussianCodes
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.stored import StoredCodes

_FEW_CHIPS = 1000
"""From this many chips on, packed frames keep NumPy's own draws, and with them published tables."""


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


def batches(finite: FiniteSystem, trials: int, normals: Normals) -> Iterator[Frames]:
    """Let go of a batch before asking for the next, since one matrix may fill the memory."""
    for first in range(0, trials, finite.batch):
        yield draw_frames(finite, normals, min(finite.batch, trials - first))


def draw_frames(finite: FiniteSystem, normals: Normals, frames: int) -> Frames:
    system, rng = finite.system, normals.rng
    codes = _draw_codes(finite, normals, frames)
    if system.correlation:
        codes = CorrelatedCodes(codes, finite.chips, system.correlation)
    quick = finite.method != "packed" or finite.chips < _FEW_CHIPS
    sent = _draw_levels(system, rng, (frames, finite.frame_dimensions), quick)
    size = system.constellation.size
    symbols = (2 * sent - (size - 1)) * codes.dtype(system.constellation.half_spacing)
    amplitudes = None
    if not system.users.equal_power:
        amplitudes = system.users.amplitude.draw(rng, (frames, finite.users)).astype(codes.dtype)
        symbols *= np.tile(amplitudes, finite.dimensions)
    received = codes.spread(symbols)
    if finite.method == "packed" and quick:
        received += normals(received.shape, math.sqrt(system.noise))
    else:
        received += math.sqrt(system.noise) * codes.noise()
    return Frames(codes, sent, amplitudes, symbols, received)


def _draw_levels(
    system: System, rng: np.random.Generator, shape: tuple[int, int], quick: bool
) -> Array:
    size, count = system.constellation.size, math.prod(shape)
    if size == 2 and not (quick and system.users.p_plus == 0.5):
        return (rng.random(shape) < system.users.p_plus).view(np.int8)
    random_bytes = rng.bit_generator.random_raw(math.ceil(count / 8)).view(np.int8)
    return random_bytes[:count].reshape(shape) & (size - 1)


def _draw_codes(finite: FiniteSystem, normals: Normals, frames: int) -> RandomCodes:
    rng, shape = normals.rng, (frames, finite.chips, finite.users)
    if finite.method == "stored":
        return StoredCodes(normals, *shape, finite.dimensions, finite.compressed)
    if finite.method == "matrix-free":
        # How much these codes draw depends on the detector, so they get a stream of their own.
        own = np.random.Generator(np.random.SFC64(rng.bit_generator.random_raw(2)))
        return GaussianCodes(
            replace(normals, rng=own), *shape, finite.stages, finite.dimensions, finite.compressed
        )
    # Imported here because Numba takes longer to load than a short Gaussian run takes to finish.
    if finite.method == "gram":
        from cdmagfa.simulation.compiled.gram import GramCodes

        return GramCodes(normals, *shape)
    from cdmagfa.simulation.packed.codes import PackedCodes

    noise, correlation = finite.system.noise, finite.system.correlation
    level = finite.system.constellation.half_spacing
    return PackedCodes(rng, *shape, finite.kernel, finite.dimensions, noise, correlation, level)
