"""Frames of y = S (a∘b) + σ0 n."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.reception import Codes
from cdmagfa.model.system import System
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.stack import Stack


@dataclass(frozen=True)
class Frames:
    """A batch, with one row per frame. Its holding gives S in the ways that its routes need."""

    sent: Array
    """The index of each real dimension's level."""
    amplitudes: Array | None
    """a of each real dimension, or None at equal power."""
    noise: Array
    """σ0 n. With a stack, it is all of y that the receiver's own S does not give."""
    stack: Callable[[], Stack] | None = None
    """S at hand."""
    probed: tuple[Codes, Array] | None = None
    """S as its products alone, and the y that they formed."""

    @property
    def inputs(self) -> list[Array]:
        return [self.sent, self.noise] + ([] if self.amplitudes is None else [self.amplitudes])


def draw_users(
    finite: FiniteSystem, rng: np.random.Generator, frames: int, quick: bool = True
) -> tuple[Array, Array | None]:
    """The levels' indices and the amplitudes."""
    users, size = finite.system.users, finite.system.constellation.size
    shape, count = (frames, finite.frame_dimensions), frames * finite.frame_dimensions
    if size == 2 and not (quick and users.p_plus == 0.5):
        sent = (rng.random(shape) < users.p_plus).view(np.int8)
    else:
        random_bytes = rng.bit_generator.random_raw(math.ceil(count / 8)).view(np.int8)
        sent = random_bytes[:count].reshape(shape) & (size - 1)
    if users.equal_power:
        return sent, None
    return sent, np.tile(users.amplitude.draw(rng, (frames, finite.users)), finite.dimensions)


def symbols_of(system: System, sent: Array, amplitudes: Array | None) -> Array:
    """a b, from the levels' indices as floats."""
    levels = (2 * sent - (system.constellation.size - 1)) * system.constellation.half_spacing
    return levels if amplitudes is None else levels * amplitudes
