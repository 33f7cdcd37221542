"""Small matrices. They run in the lanes of a kernel, or for a few frames as `DenseCodes`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.channels import correlate
from cdmagfa.simulation.normals import Normals, chi_squares

_FEW, _MOST_ENTRIES = 128, 1 << 15
Work = Callable[..., Sequence[Array]]
"""From codes and arrays of [frame, value] to more of those. It must be hashable."""


def is_small(chips: int, users: int, dimensions: int, axes: int = 0) -> bool:
    """Whether a vector's worth of such matrices stays near the cache, or has few chips.

    `axes` is the length of a chip vector, if that is less than `chips`.
    """
    order = dimensions * users
    return (
        order <= (2 * _FEW if chips <= _FEW else _FEW) and order * (axes or chips) <= _MOST_ENTRIES
    )


class Shape(NamedTuple):
    axes: int
    """The length of a chip vector."""
    users: int
    dimensions: int
    triangular: bool = False
    signs: bool = False
    correlation: float = 0.0
    """That which is yet to be given to the entries."""


@dataclass(frozen=True)
class SmallCodes:
    shape: Shape
    entries: Array
    """By matrix: its rows; or its rows past the diagonal, then that; or its columns' sign bits."""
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
        axes, users, dimensions, triangular, signs, correlation = self.shape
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
        rows = correlate(entries.reshape(len(entries), axes, -1), correlation)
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
    codes = TapeCodes(tape, *shape[:4], words, shape.correlation)
    inputs = [tape.load(array, tape.empty(width, False)) for array, width in enumerate(widths, 1)]
    results: Any = [*work(codes, *inputs)]
    trace = tape.rows(0)
    for each in codes.traces:
        trace = tape.maximum(trace, each)
    return tape.finish([*results, trace], len(widths) + 1)


@lru_cache(maxsize=8)
def _triangle(shape: Shape) -> Array:
    above = np.triu(np.ones((shape.axes, shape.users), bool), 1).repeat(shape.dimensions, axis=1)
    return np.append(
        np.flatnonzero(above), shape.dimensions * (shape.users + 1) * np.arange(shape.axes)
    )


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
    entries = normals((frames, len(_triangle(shape))), deviation)
    diagonal, freedom = entries[:, -shape.axes :], dimensions * (chips - np.arange(shape.axes))
    diagonal[:] = deviation * np.sqrt(chi_squares(normals.rng, diagonal / deviation, freedom))
    return SmallCodes(shape, entries, np.arange(frames))


def correlated_codes(normals: Normals, frames: int, shape: Shape, gaussian: bool) -> SmallCodes:
    deviation = (shape.dimensions * shape.axes) ** -0.5
    entries = normals((frames, shape.axes * shape.users * shape.dimensions), deviation)
    return SmallCodes(
        shape, entries if gaussian else np.copysign(deviation, entries), np.arange(frames)
    )


def sign_codes(
    normals: Normals, frames: int, chips: int, users: int, dimensions: int
) -> SmallCodes:
    length = math.ceil(chips / 64)
    words = normals.words(frames * dimensions * users * length).reshape(frames, -1, length)
    words[..., -1] >>= -chips % 64
    shape = Shape(chips, users, dimensions, signs=True)
    return SmallCodes(shape, words.reshape(frames, -1), np.arange(frames))
