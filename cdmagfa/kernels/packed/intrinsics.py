"""The steps around a packed product that are alike on every CPU: layout, rounding and scaling.

Chips are drawn in *tiles* of 32 words: word i belongs to output i, and its bit k to input k. A set
bit is −1. They are stored as `matrix[frame, block, column, byte]`: a *block* is 64 outputs, a
*column* is 8 inputs, and a byte holds one output's 8 chips. In each half of a block, byte 4d + b
belongs to output 8b + d, so that a mask and a shift bring sums back into order.
"""

import operator

from llvmlite import ir
from numba import types

from cdmagfa.kernels.values import DOUBLE, INT, Value, vector_code

TILE, BLOCK, COLUMN = 32, 64, 8


def _swap_blocks(words: list[Value], size: int) -> list[Value]:
    """Exchange the bit `size` of a chip's row with that of its column, in 4 × 8 words."""
    low = sum(1 << bit for bit in range(TILE) if not bit & size)

    def swapped(upper: Value, lower: Value) -> tuple[Value, Value]:
        difference = (upper >> size ^ lower) & low
        return upper ^ difference << size, lower ^ difference

    words = list(words)
    if size >= 8:
        for first in (0, 1) if size == 16 else (0, 2):
            second = first + size // 8
            words[first], words[second] = swapped(words[first], words[second])
        return words
    uppers = [row for row in range(16) if not row & size]
    order = uppers + [row + size for row in uppers]
    for first in (0, 2):
        one, two = words[first : first + 2]
        upper, lower = swapped(one.pick(order[:8], two), one.pick(order[8:], two))
        for half in (0, 1):
            rows = range(8 * half, 8 * half + 8)
            words[first + half] = upper.pick(map(order.index, rows), lower)
    return words


@vector_code
def store_tile(
    tiles: Value, at: Value, matrix: Value, matrix_at: Value, transposed: Value, other_at: Value
) -> None:
    """Five swaps transpose a tile. The first two give the layout of S, the other three Sᵀ's."""
    for target, sizes in (matrix.at(matrix_at), (16, 8)), (transposed.at(other_at), (4, 2, 1)):
        words = [tiles.at(at + first).load(8) for first in range(0, TILE, 8)]
        for size in sizes:
            words = _swap_blocks(words, size)
        for column, part in enumerate(words):
            target.at(column * BLOCK).store(part)


def block_count(length: Value) -> Value:
    return (length + (BLOCK - 1)) >> 6


def _round_inputs(
    inputs: Value, at: Value, count: Value, factor: Value, rounded: Value
) -> tuple[Value, Value]:
    """Write q = rint(factor · input), padded with zeros. Return Σ |q| and a bound per column."""
    zero = inputs.constant(inputs.kind.pointee, [0.0] * COLUMN)
    sizes, peaks = zero.variable(), zero.variable()

    def write(first: Value, values: Value) -> None:
        whole = (values * factor).call("rint.{}")
        sizes.store(sizes.load() + abs(whole))
        peaks.store(peaks.load().larger(abs(whole)))
        rounded.at(first).store(whole.to(INT))

    with (count >> 3).times() as column:
        write(column << 3, inputs.at(at + (column << 3)).load(COLUMN))
    first = count & -COLUMN
    with (first < count).when():  # A plain load might read past the end of the array.
        inside = inputs.constant(INT, range(COLUMN)) < count - first
        tail, alignment = inputs.at(at + first).as_pointer_to(zero.kind), at.wrap(INT(1))
        write(first, tail.call("masked.load.{}.p0", alignment, inside, zero, returns=zero.kind))
    return sizes.load().total().to(DOUBLE), peaks.load().total().to(DOUBLE)


round_inputs = vector_code(_round_inputs, types.UniTuple(types.float64, 2))


def _take_change(*arguments: Value) -> Value:
    """Turn the inputs into what must be added to the sums, over 2^shift. Return the shift.

    That is their change from the known inputs, or if they are smaller the inputs themselves.
    """
    inputs, columns, known, known_at, sums, sums_at, length = arguments
    known, zero = known.at(known_at), inputs.constant(INT, [0] * COLUMN)
    saving, bits = zero.variable(), zero.variable()
    with columns.times() as column:
        new, old = (each.at(column * COLUMN).load(COLUMN) for each in (inputs, known))
        saving.store(saving.load() + abs(new) - abs(new - old))
    kept = (saving.load().total() < 0).to(INT) ^ -1
    with (length + 7 >> 3).times() as run:
        sums.at(sums_at + run * 8).store(sums.at(sums_at + run * 8).load(8) & kept)
    with columns.times() as column:
        new, old = (each.at(column * COLUMN).load(COLUMN) for each in (inputs, known))
        known.at(column * COLUMN).store(new)
        inputs.at(column * COLUMN).store(new - (old & kept))
        bits.store(bits.load() | new - (old & kept))
    # Hard decisions share a power of two, without which they fit one plane.
    common = bits.load().total(operator.or_) | 1 << 30
    shift = common.call("cttz.{}", common.wrap(ir.IntType(1)(0)))
    with columns.times() as column:
        values = inputs.at(column * COLUMN)
        values.store(values.load(COLUMN).shift_signed(shift))
    return shift


take_change = vector_code(_take_change, types.int32)


@vector_code
def scale_sums(
    sums: Value, at: Value, factor: Value, outputs: Value, to: Value, length: Value
) -> None:
    with (length + 7 >> 3).times() as run:
        values = sums.at(at + run * 8).load(8).to(outputs.kind.pointee)
        outputs.at(to + run * 8).store(values * factor)
