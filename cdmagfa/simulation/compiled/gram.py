"""±1 chips of a few users, held as their Gram matrix W = SᵀS.

A chip vector z is represented by Sᵀz, which is all that a detector sees of it. Then S x is W x and
Sᵀ does nothing, so a stage takes one small product in place of two.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cdmagfa.compiler import compile_kernel
from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.simulation.compiled import gram_vectors
from cdmagfa.simulation.compiled.gram_vectors import LANES, WORD, at_width
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.packed.layout import aligned_empty


@cache
def _kernels(width: int) -> tuple[Callable[..., None], ...]:
    """Each writes `width` values a frame, so it runs over into the next frame's place."""
    steps = gram_vectors.fill, gram_vectors.multiply, gram_vectors.despread
    fill, multiply, despread = (at_width(step, width) for step in steps)

    def draw(bits: Array, noise: Array, chips: int, users: int, gram: Array, out: Array) -> None:
        words = bits.shape[1]
        for frame in range(len(bits)):
            fill(bits[frame], words, chips, users, gram[frame])
            despread(
                bits[frame], words, noise[frame], np.float32(chips**-0.5), out[frame * users :]
            )

    def product(gram: Array, inputs: Array, chips: int, out: Array) -> None:
        users = inputs.shape[1]
        for frame in range(len(gram)):
            multiply(gram, frame, inputs, frame * users, users, 1 / chips, out, frame * users)

    return (
        compile_kernel(draw, "void(i2[:, :, ::1], f4[:, ::1], i8, i8, i4[:, :, ::1], f4[::1])"),
        compile_kernel(product, "void(i4[:, :, ::1], f4[:, ::1], i8, f4[::1])"),
    )


class GramCodes:
    """A new N × K matrix of ±1/√N for each frame, with N ≤ 256."""

    dtype: type[np.floating] = np.float32

    def __init__(self, normals: Normals, frames: int, chips: int, users: int) -> None:
        self._frames, self.chips, self._users = frames, chips, users
        self._width, words = LANES * math.ceil(users / LANES), math.ceil(chips / WORD)
        draw, self._product = _kernels(self._width)
        bits = normals.rng.bit_generator.random_raw(frames * words * self._width // 4)
        self.bits = bits.view(np.int16).reshape(frames, words, self._width)
        """[frame, word, user], with a set bit for −1."""
        noise = normals((frames, words * WORD))
        if spare := words * WORD - chips:
            self.bits[:, -1] &= (1 << WORD - spare) - 1
            noise[:, chips:] = 0
        self.gram = aligned_empty((frames, (users + 1) // 2, self._width), np.int32)
        self._noise = self._run(draw, self.bits, noise, chips, users, self.gram)

    def noise(self) -> Array:
        return self._noise

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        inputs = np.require(symbols, np.float32, ["C", "W"]).reshape(self._frames, self._users)
        return self._run(self._product, self.gram, inputs, self.chips)

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        return signal

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> Array:
        space = np.empty(self._frames * self._users + self._width, np.float32)
        kernel(*arguments, space)
        return space[: -self._width].reshape(self._frames, self._users)
