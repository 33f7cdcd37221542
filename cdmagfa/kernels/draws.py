"""Random words and normals, a vector at a time."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.kernels.tracing import load, store, traced
from cdmagfa.kernels.values import WIDTH, Value, vector_code
from cdmagfa.model.arrays import Array

STREAMS = 8
_WARM_UP = 12


def normals_kernel(transform: Callable[..., Any]) -> Callable[..., None]:
    pair = traced(transform, 2)

    def normals(
        coarse: Array, fine: Array, turn: Array, deviation: float, first: Array, second: Array
    ) -> None:
        for at in range(0, len(coarse), WIDTH):
            values = pair(load(coarse, at), load(fine, at), load(turn, at), deviation)
            store(first, at, values[0])
            store(second, at, values[1])

    return compile_kernel(normals, "void(i4[::1], i1[::1], i4[::1], f4, f4[::1], f4[::1])")


@vector_code
def _fill(seeds: Value, words: Value, rounds: Value) -> None:
    a, b, c = (seeds.at(part * STREAMS).load(STREAMS).variable() for part in range(3))
    with rounds.times() as index:
        second, third = b.load(), c.load()
        word = a.load() + second + (index + 1)
        a.store(second ^ second >> 11)
        b.store(third + (third << 3))
        c.store((third << 24 | third >> 40) + word)
        words.at(index * STREAMS).store(word)


@cache
def _words_kernel() -> Callable[..., None]:
    def fill(seeds: Array, words: Array) -> None:
        _fill(seeds, words, len(words) // STREAMS)

    return compile_kernel(fill, "void(u8[:, ::1], u8[::1])")


def random_words(seeds: Array, count: int) -> Array:
    """Streams of Doty-Humphrey's SFC64 in turn, each seeded as NumPy seeds one."""
    words = np.empty(STREAMS * (_WARM_UP - -count // STREAMS), np.uint64)
    _words_kernel()(seeds, words)
    return words[STREAMS * _WARM_UP :][:count]
