"""Drawing frames: y = S (a∘b) + σ0 n. No draw depends on the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.holdings import Packed
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.small import SmallCodes


@dataclass(frozen=True)
class Frames:
    """A batch, with one row per frame."""

    codes: Any
    sent: Array
    """The index of each real dimension's level."""
    amplitudes: Array | None
    """a of each real dimension, or None at equal power."""
    noise: Array
    """σ0 n."""
    received: Array | None = None
    """y, where the codes had to form it before the noise was drawn."""

    def part(self, frames: slice | Array, codes: Any) -> "Frames":
        amplitudes, received = (
            None if each is None else each[frames] for each in (self.amplitudes, self.received)
        )
        return Frames(codes, self.sent[frames], amplitudes, self.noise[frames], received)

    def written_out(self, finite: FiniteSystem, dtype: type[np.floating]) -> Iterator["Frames"]:
        """The same frames on `DenseCodes`, a few at a time."""
        if self.received is not None:
            self.codes.despread(self.received)  # Then matrix-free codes give all detectors one h.
        kind = np.result_type(dtype, np.complex64 if finite.dimensions == 2 else dtype)
        for first in range(0, len(self.sent), finite.dense_batch):
            frames = slice(first, first + finite.dense_batch)
            if isinstance(self.codes, DenseCodes):
                yield self.part(frames, self.codes.part(frames))
                continue
            matrices = self.codes.matrices(frames).astype(kind, copy=False)
            part = self.part(frames, DenseCodes(matrices))
            if part.received is not None:
                parts = part.received.reshape(len(matrices), finite.dimensions, -1)
                padded = np.pad(parts, [(0, 0), (0, 0), (0, matrices.shape[1] - parts.shape[2])])
                part = replace(part, received=padded.reshape(len(matrices), -1).astype(dtype))
            yield part


def batches(finite: FiniteSystem, trials: int, normals: Normals) -> Iterator[Frames]:
    """Let go of a batch before asking for the next, since one matrix may fill the memory."""
    drawn = finite.holding.batches(normals, trials, finite.batch)
    return starmap(partial(_frames_on, finite, normals), drawn)


def _frames_on(finite: FiniteSystem, normals: Normals, codes: Any, count: int) -> Frames:
    deviation = math.sqrt(finite.system.noise)
    # Packed frames keep NumPy's own draws, and with them published tables.
    sent, amplitudes = draw_users(
        finite, normals.rng, count, not isinstance(finite.holding, Packed)
    )
    if isinstance(codes, SmallCodes | DenseCodes):
        return Frames(
            codes,
            sent,
            amplitudes,
            normals((count, finite.dimensions * finite.holding.axes), deviation),
        )
    amplitudes = None if amplitudes is None else amplitudes.astype(codes.dtype)
    received = codes.spread(symbols_of(finite.system, sent.astype(codes.dtype), amplitudes))
    noise = deviation * codes.noise()
    received += noise
    return Frames(codes, sent, amplitudes, noise, received)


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
