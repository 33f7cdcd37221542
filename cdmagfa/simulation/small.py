"""Small matrices. They run in the lanes of a kernel, or for a few frames as `DenseCodes`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.normals import Normals

_LARGEST_ORDER, _MOST_ENTRIES = 256, 1 << 16
Work = Callable[..., Sequence[Array]]
"""From codes and arrays of [frame, value] to more of those. It must be hashable."""


def is_small(axes: int, users: int, dimensions: int) -> bool:
    """Whether a vector's worth of such matrices stays near the cache."""
    return dimensions * users <= _LARGEST_ORDER and dimensions * users * axes <= _MOST_ENTRIES


class Shape(NamedTuple):
    axes: int
    """The length of a chip vector."""
    users: int
    dimensions: int
    triangular: bool = False
    signs: bool = False


@dataclass(frozen=True)
class SmallCodes:
    shape: Shape
    entries: Array
    """By matrix: its rows, from the diagonal on if it is triangular; or its columns' sign bits."""
    which: Array
    """Each frame's matrix, in rising order."""

    @staticmethod
    def of(matrices: Array, dimensions: int, which: Array | None = None) -> "SmallCodes":
        count, axes, users = matrices.shape
        kind = np.result_type(matrices, np.complex64) if dimensions == 2 else matrices.dtype
        entries = np.ascontiguousarray(matrices, kind).reshape(count, -1)
        which = np.arange(count) if which is None else which
        return SmallCodes(Shape(axes, users, dimensions), entries.view(entries.real.dtype), which)

    def part(self, frames: slice | Array) -> "SmallCodes":
        used, which = np.unique(self.which[frames], return_inverse=True)
        return replace(self, entries=self.entries[used], which=which)

    def matrices(self, frames: slice) -> Array:
        """[frame, axis, user]."""
        axes, users, dimensions, triangular, signs = self.shape
        entries = self.entries[self.which[frames]]
        if signs:
            columns = entries.view(np.uint8).reshape(len(entries), dimensions * users, -1)
            bits = np.unpackbits(columns, axis=-1, count=axes, bitorder="little").mT
            entries = np.subtract(1, 2 * bits, dtype=float, order="C") / math.sqrt(
                dimensions * axes
            )
        elif triangular:
            packed, entries = (
                entries,
                np.zeros((len(entries), axes * dimensions * users), entries.dtype),
            )
            entries[:, _triangle(self.shape)] = packed
        rows = entries.reshape(len(entries), axes, -1)
        return rows.view(np.result_type(rows, np.complex64)) if dimensions == 2 else rows

    def run(self, work: Work, dtype: type[np.floating], *inputs: Array) -> Array:
        """The results side by side, as [frame, value]. The last is the inverses' largest trace."""
        entries = self.entries.view(dtype) if self.shape.signs else self.entries
        words = entries.shape[1] // (self.shape.users * self.shape.dimensions) * self.shape.signs
        widths = tuple(each.shape[1] for each in inputs)
        return _program(work, self.shape, words, widths).run(dtype, self.which, entries, *inputs)


@lru_cache(maxsize=64)
def _program(work: Work, shape: Shape, words: int, widths: tuple[int, ...]) -> Any:
    from cdmagfa.kernels.lanes.gram import TapeCodes
    from cdmagfa.kernels.lanes.tape import Tape

    tape = Tape()
    codes = TapeCodes(tape, shape.axes, shape.users, shape.dimensions, shape.triangular, words)
    inputs = [tape.load(array, tape.empty(width, False)) for array, width in enumerate(widths, 1)]
    results: Any = [*work(codes, *inputs)]
    trace = tape.rows(0)
    for each in codes.traces:
        trace = tape.maximum(trace, each)
    return tape.finish([*results, trace], len(widths) + 1)


@lru_cache(maxsize=8)
def _triangle(shape: Shape) -> Array:
    kept = np.triu(np.ones((shape.axes, shape.users), bool))
    return np.flatnonzero(kept.repeat(shape.dimensions, axis=1))


def gaussian_codes(
    normals: Normals, frames: int, chips: int, users: int, dimensions: int
) -> SmallCodes:
    """The triangular factor of S = QR, since Sᴴ drops all of a chip vector that is outside Q.

    It has normal entries above a χ-distributed diagonal (Bartlett's decomposition).
    """
    shape, deviation = (
        Shape(min(chips, users), users, dimensions, True),
        (dimensions * chips) ** -0.5,
    )
    entries, rows = normals((frames, len(_triangle(shape))), deviation), np.arange(shape.axes)
    diagonal = dimensions * (rows * users - rows * (rows - 1) // 2)
    squares = normals.rng.chisquare(dimensions * (chips - rows), (frames, shape.axes))
    entries[:, diagonal + dimensions - 1] = 0
    entries[:, diagonal] = deviation * np.sqrt(squares)
    return SmallCodes(shape, entries, np.arange(frames))


def sign_codes(
    rng: np.random.Generator, frames: int, chips: int, users: int, dimensions: int
) -> SmallCodes:
    words = rng.bit_generator.random_raw((frames, dimensions * users, math.ceil(chips / 64)))
    words[..., -1] >>= -chips % 64
    shape = Shape(chips, users, dimensions, signs=True)
    return SmallCodes(shape, words.reshape(frames, -1), np.arange(frames))
