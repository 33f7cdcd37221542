"""Drawing frames: y = S (a∘b) + σ0 n. No draw depends on the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import RandomCodes
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.normals import Normals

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
    codes, packed = finite.holding.draw(normals, frames), finite.holding.always_compiled
    quick = not packed or finite.chips < _FEW_CHIPS
    sent, amplitudes, symbols = draw_symbols(finite, normals.rng, frames, codes.dtype, quick)
    received = codes.spread(symbols)
    if packed and quick:
        received += normals(received.shape, math.sqrt(finite.system.noise))
    else:
        received += math.sqrt(finite.system.noise) * codes.noise()
    return Frames(codes, sent, amplitudes, symbols, received)


def draw_symbols(
    finite: FiniteSystem,
    rng: np.random.Generator,
    frames: int,
    dtype: type[np.floating],
    quick: bool = True,
) -> tuple[Array, Array | None, Array]:
    """The levels' indices, the amplitudes and a b."""
    system, amplitudes = finite.system, None
    sent = _draw_levels(system, rng, (frames, finite.frame_dimensions), quick)
    symbols = (2 * sent - (system.constellation.size - 1)) * dtype(
        system.constellation.half_spacing
    )
    if not system.users.equal_power:
        amplitudes = system.users.amplitude.draw(rng, (frames, finite.users)).astype(dtype)
        symbols *= np.tile(amplitudes, finite.dimensions)
    return sent, amplitudes, symbols


def _draw_levels(
    system: System, rng: np.random.Generator, shape: tuple[int, int], quick: bool
) -> Array:
    size, count = system.constellation.size, math.prod(shape)
    if size == 2 and not (quick and system.users.p_plus == 0.5):
        return (rng.random(shape) < system.users.p_plus).view(np.int8)
    random_bytes = rng.bit_generator.random_raw(math.ceil(count / 8)).view(np.int8)
    return random_bytes[:count].reshape(shape) & (size - 1)
