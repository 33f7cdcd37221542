"""Vector code for the Gram matrix of ±1 chips. A row is `width` users, in whole vectors.

N·W holds integers up to N, which the upper half of a float32 holds exactly while N ≤ 256. Each
32-bit word thus has two entries, from rows j and K − 1 − j.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir

from cdmagfa.simulation.vectors import BYTE, INT, SHORT, Value, vector_code

_FLOAT = ir.FloatType()
WORD, LANES = 16, 16
"""The chips in a word of bits, and the users in a vector."""


def _as_floats(words: Value) -> Value:
    return words.wrap(words.builder.bitcast(words.ir, ir.VectorType(_FLOAT, words.kind.count)))


def _as_words(floats: Value) -> Value:
    return floats.wrap(floats.builder.bitcast(floats.ir, ir.VectorType(INT, floats.kind.count)))


def _correlate(width: int, bits: Value, words: Value, chips: Value, user: Value) -> list[Value]:
    """One row of N·W: N less twice the chips in which two users differ."""
    counts = [bits.constant(BYTE, [0] * 2 * LANES).variable() for _ in range(0, width, LANES)]
    with words.times() as word:
        everyone = bits.at(word * width)
        for index, count in enumerate(counts):
            different = everyone.at(index * LANES).load(LANES) ^ everyone.at(user).load()
            count.store(count.load() + different.view(BYTE).call("ctpop.{}"))
    pairs = [count.load().view(SHORT) for count in counts]
    twice = [((pair & 255) + (pair >> 8)) << 1 for pair in pairs]
    return [_as_words((each.like(chips) - each).to(_FLOAT)) for each in twice]


def _store(target: Value, vectors: Iterable[Value]) -> None:
    for index, vector in enumerate(vectors):
        target.at(index * LANES).store(vector)


def fill(width: int, bits: Value, words: Value, chips: Value, users: Value, gram: Value) -> None:
    row = partial(_correlate, width, bits, words, chips)
    with (users >> 1).times() as pair:
        halves = zip(row(pair), row(users - pair - 1), strict=True)
        _store(gram.at(pair * width), [upper | lower >> 16 for upper, lower in halves])
    with (users & 1).times():
        _store(gram.at((users >> 1) * width), row(users >> 1))


def _sums(width: int, anchor: Value) -> list[Value]:
    return [anchor.constant(_FLOAT, [0.0] * LANES).variable() for _ in range(0, width, LANES)]


def multiply(width: int, gram: Value, frame: Value, *arguments: Value) -> None:
    """scale · N·W x, from `inputs[start:]` to `outputs[to:]`."""
    inputs, start, users, scale, outputs, to = arguments
    pairs, sums = (users + 1) >> 1, _sums(width, gram)
    with pairs.times() as pair:
        for index, total in enumerate(sums):
            both = gram.at((frame * pairs + pair) * width + index * LANES).load(LANES)
            for entries, user in (both & -(1 << 16), pair), (both << 16, users - pair - 1):
                row = _as_floats(entries)
                factor = row.like(inputs.at(start + user).load())
                total.store(row.call("fmuladd.{}", factor, total.load()))
    _store(outputs.at(to), [total.load() * scale for total in sums])


def despread(
    width: int, bits: Value, words: Value, signal: Value, scale: Value, outputs: Value
) -> None:
    """scale · √N Sᵀz, by flipping the sign of each entry of z."""
    sums = _sums(width, bits)
    with words.times() as word:
        for chip in range(WORD):
            value = _as_words(sums[0].load().like(signal.at(word * WORD + chip).load()))
            for index, total in enumerate(sums):
                chips = bits.at(word * width + index * LANES).load(LANES).to(INT)
                total.store(total.load() + _as_floats(value ^ chips << 31 - chip & -(1 << 31)))
    _store(outputs, [total.load() * scale for total in sums])


def at_width(emit: Callable[..., None], width: int) -> Any:
    """One of these functions, for use in a kernel."""
    return vector_code(lambda *values: emit(width, *values))
