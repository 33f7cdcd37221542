"""Matrix algebra in which every entry is a vector, with one matrix in each lane.

A matrix is a pointer to its rows and their stride, and a plain count comes as a stride too. An
order is whole blocks. Blocks above the diagonal of a symmetric or triangular matrix are unused.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product
from operator import add, mul, sub
from typing import Any, NamedTuple

from cdmagfa.kernels.compiler import cpu_features
from cdmagfa.kernels.functions import maximum, minimum, sqrt, where
from cdmagfa.kernels.values import Value

BLOCK = 4
_SPAN = range(BLOCK)
Entry = Callable[[int, Value], Value]
"""From a place in a block, and the index that is summed over."""


class Operand(NamedTuple):
    start: Value
    stride: Value

    def at(self, row: Any, column: Any = 0) -> Value:
        return self.start.at(self.stride * row + column)

    def get(self, row: Any, column: Any = 0) -> Value:
        return self.at(row, column).load()

    def item(self, index: Any) -> Value:
        """Of a vector with no gaps."""
        return self.start.at(index).load()


def _sum(terms: Any) -> Value:
    return reduce(add, terms)


def _products(zero: Value, count: Value, down: Entry, across: Entry) -> list[list[Value]]:
    """The block Σ_k down(a, k) · across(b, k), in as few passes as the registers allow."""
    width = BLOCK if {"avx512f", "neon"} & cpu_features() else BLOCK // 2
    sums = [[zero.variable() for _ in _SPAN] for _ in _SPAN]
    for first in range(0, BLOCK, width):
        with count.times() as k:
            row = {b: across(b, k) for b in range(first, first + width)}
            for a in _SPAN:
                factor = down(a, k)
                for b, entry in row.items():
                    sums[a][b].store(sums[a][b].load() + factor * entry)
    return [[each.load() for each in row] for row in sums]


def _dots(count: Value, entry: Entry, vector: Operand) -> list[Value]:
    """Σ_k entry(a, k) · vector[k]."""
    sums = [vector.item(0).like(0).variable() for _ in _SPAN]
    with count.times() as k:
        for a, total in enumerate(sums):
            total.store(total.load() + entry(a, k) * vector.item(k))
    return [total.load() for total in sums]


def _add_rows(out: Operand, count: Value, entry: Entry, factors: list[Value]) -> None:
    """out[k] += Σ_a entry(a, k) · factors[a]."""
    with count.times() as k:
        out.start.at(k).store(_sum([out.item(k), *(entry(a, k) * factors[a] for a in _SPAN)]))


def gram(order: Value, out: Operand, matrix: Operand, rows: Operand, steps: Operand) -> None:
    """MᵀM, whole. Column j is zero from row 1 + j / steps on, unless steps is 0."""
    zero = matrix.get(0).like(0)
    with order.pieces(BLOCK) as (i, _), (i + 1).pieces(BLOCK) as (j, _):
        count = where(steps.stride > 0, (j + BLOCK) / steps.stride.larger(1), rows.stride)
        count = minimum(count, rows.stride)
        block = _products(
            zero, count, lambda a, k: matrix.get(k, i + a), lambda b, k: matrix.get(k, j + b)
        )
        for a in _SPAN:
            for b in _SPAN:
                out.at(i + a, j + b).store(block[a][b])
                out.at(j + b, i + a).store(block[a][b])


def project(order: Value, out: Operand, matrix: Operand, rows: Operand, vector: Operand) -> None:
    """Mᵀv."""
    with order.pieces(BLOCK) as (j, _):
        for a, total in enumerate(_dots(rows.stride, lambda a, k: matrix.get(k, j + a), vector)):
            out.start.at(j + a).store(total)


def sign_gram(order: Value, out: Operand, bits: Operand, rows: Operand, scale: Operand) -> None:
    """scale · MᵀM, for a matrix of ±1 that is held as bits[column, word]."""
    factor = scale.get(0)
    with order.times() as i, (i + 1).pieces(BLOCK) as (j, _):
        counts = [factor.bits().like(0).variable() for _ in _SPAN]
        with bits.stride.times() as word:
            for b, count in enumerate(counts):
                different = bits.get(i, word).bits() ^ bits.get(j + b, word).bits()
                count.store(count.load() + different.call("ctpop.{}"))
        for b, count in enumerate(counts):
            entry = (count.load() * -2 + rows.stride).to(factor.kind.element) * factor
            out.at(i, j + b).store(entry)
            out.at(j + b, i).store(entry)


def sign_project(order: Value, out: Operand, bits: Operand, rows: Operand, vector: Operand) -> None:
    """Mᵀv for such a matrix, by flipping the signs of v."""
    zero = vector.item(0).like(0)
    size = zero.bits().kind.element.width
    with order.pieces(BLOCK) as (j, _):
        sums = [zero.variable() for _ in _SPAN]
        with rows.stride.pieces(size) as (first, count):
            words = [bits.get(j + a, first / size).bits().variable() for a in _SPAN]
            with count.times() as k:
                value = vector.item(first + k).bits()
                for word, total in zip(words, sums, strict=True):
                    total.store(
                        total.load() + (value ^ word.load() << size - 1).view(zero.kind.element)
                    )
                    word.store(word.load() >> 1)
        for a, total in enumerate(sums):
            out.start.at(j + a).store(total.load())


def multiply_symmetric(
    order: Value, out: Operand, matrix: Operand, vector: Operand, _: Operand
) -> None:
    """W v. An entry left of the diagonal is loaded once, for its row and its column."""
    with order.pieces(BLOCK) as (i, _size):
        own = [vector.item(i + b) for b in _SPAN]
        sums = [_sum(matrix.get(i + a, i + b) * own[b] for b in _SPAN).variable() for a in _SPAN]
        with i.times() as k:
            entries, factor = [matrix.get(i + a, k) for a in _SPAN], vector.item(k)
            for entry, total in zip(entries, sums, strict=True):
                total.store(total.load() + entry * factor)
            out.start.at(k).store(_sum([out.item(k), *map(mul, entries, own)]))
        for a, total in enumerate(sums):
            out.start.at(i + a).store(total.load())


def multiply_factored(
    dimensions: int, users: Value, out: Operand, matrix: Operand, vector: Operand, rows: Operand
) -> None:
    """Rᴴ R v, for a triangular R. Its parts alternate, and a vector has all of I before Q."""
    zero, parts = vector.item(0).like(0), range(dimensions)
    with (users * dimensions).times() as k:
        out.start.at(k).store(zero)
    with rows.stride.pieces(BLOCK) as (i, _size):

        def column(k: Value) -> list[list[Value]]:
            return [[matrix.get(i + a, (i + k) * dimensions + p) for p in parts] for a in _SPAN]

        sums = [[zero.variable() for _ in parts] for _ in _SPAN]
        with (users - i).times() as k:
            factors = [vector.item(users * q + i + k) for q in parts]
            for entry, totals in zip(column(k), sums, strict=True):
                for p, q in product(parts, parts):
                    total = totals[p ^ q]
                    total.store((sub if p & q else add)(total.load(), entry[p] * factors[q]))
        signals = [[total.load() for total in totals] for totals in sums]
        with (users - i).times() as k:
            entries = column(k)
            for q in parts:
                value = out.item(users * q + i + k)
                for a, p in product(_SPAN, parts):
                    value = (sub if p & q else add)(value, entries[a][p] * signals[a][p ^ q])
                out.start.at(users * q + i + k).store(value)


def solve(order: Value, out: Operand, inverse: Operand, vector: Operand, _: Operand) -> None:
    """Zᵀ Z v, for the Z of `invert`."""
    with order.pieces(BLOCK) as (i, _size):

        def entry(a: int, k: Value) -> Value:
            return inverse.get(i + a, k)

        for a in _SPAN:
            out.start.at(i + a).store(vector.item(0).like(0))
        _add_rows(out, i + BLOCK, entry, _dots(i + BLOCK, entry, vector))


def invert(order: Value, out: Operand, matrix: Operand, ridge: Operand, _: Operand) -> None:
    """Z = L⁻¹, where L Lᵀ = W + ridge. Two more rows hold the pivots and tails of an `Inverse`."""
    zero = ridge.get(0).like(0)

    def remainder(i: Value, j: Value) -> list[list[Value]]:
        done = _products(zero, j, lambda a, k: out.get(i + a, k), lambda b, k: out.get(j + b, k))
        return [[matrix.get(i + a, j + b) - done[a][b] for b in _SPAN] for a in _SPAN]

    # L's diagonal blocks are needed only as their inverses, and those are Z's.
    with order.pieces(BLOCK) as (i, _size):
        with i.pieces(BLOCK) as (j, _size):
            for a, row in enumerate(remainder(i, j)):
                for b in _SPAN:
                    terms = (row[c] * out.get(j + b, j + c) for c in range(b + 1))
                    out.at(i + a, j + b).store(_sum(terms))
        pivots, block = _invert_block(remainder(i, i), [ridge.get(i + a) for a in _SPAN])
        for b in _SPAN:
            out.at(order, i + b).store(pivots[b])
            out.at(order + 1, i + b).store(_sum([zero, *(row[b] ** 2 for row in block[b + 1 :])]))
            for a in _SPAN:
                out.at(i + a, i + b).store(block[a][b] if b <= a else zero)
    with order.pieces(BLOCK) as (i, _size), i.pieces(BLOCK) as (j, _size):
        sums = _products(
            zero, i - j, lambda a, k: out.get(i + a, j + k), lambda b, k: out.get(j + k, j + b)
        )
        for b in _SPAN:
            column = [
                0 - _sum(out.get(i + a, i + c) * sums[c][b] for c in range(a + 1)) for a in _SPAN
            ]
            for a in _SPAN:
                out.at(i + a, j + b).store(column[a])
            tail = out.at(order + 1, j + b)
            tail.store(_sum([tail.load(), *(entry**2 for entry in column)]))


def _invert_block(
    rest: list[list[Value]], ridge: list[Value]
) -> tuple[list[Value], list[list[Value]]]:
    """The pivots and the rows of L⁻¹, within one block."""
    pivots: list[Value] = []
    inverse: list[list[Value]] = []
    for b in _SPAN:
        pivots.append(maximum(rest[b][b], 0))  # Only rounding makes one negative.
        scale = ridge[b].like(1) / sqrt(pivots[b] + ridge[b])
        for a in range(b + 1, BLOCK):
            rest[a][b] *= scale
            for c in range(b + 1, a + 1):
                rest[a][c] -= rest[a][b] * rest[c][b]
        left = [0 - scale * _sum(rest[b][k] * inverse[k][c] for k in range(c, b)) for c in range(b)]
        inverse.append([*left, scale])
    return pivots, inverse
