"""The steps around a packed product that are alike on every CPU: layout, rounding and scaling.

Chips are drawn in *tiles* of 32 words: word i belongs to output i, and its bit k to input k. A set
bit is −1. They are stored as `matrix[frame, block, column, byte]`: a *block* is 64 outputs, a
*column* is 8 inputs, and a byte holds one output's 8 chips. In each half of a block, byte 4d + b
belongs to output 8b + d, so that a mask and a shift bring sums back into order.
"""

from llvmlite import ir
from numba import types

from cdmagfa.simulation.vectors import INT, Value, vector_code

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


def _round_inputs(inputs: Value, at: Value, count: Value, factor: Value, rounded: Value) -> Value:
    """Write rint(factor · input) in whole columns, padded with zeros. Return Σ |rounded|."""
    zero = inputs.constant(inputs.kind.pointee, [0.0] * COLUMN)
    total = zero.variable()

    def write(first: Value, values: Value) -> None:
        whole = (values * factor).call("rint.{}")
        total.store(total.load() + whole.call("fabs.{}"))
        rounded.at(first).store(whole.to(INT))

    with (count >> 3).times() as column:
        write(column << 3, inputs.at(at + (column << 3)).load(COLUMN))
    # The last column may end at the end of the array.
    first = count & -COLUMN
    inside = inputs.constant(INT, range(COLUMN)).below(count - first)
    tail = inputs.at(at + first).as_pointer_to(zero.kind)
    write(first, tail.call("masked.load.{}.p0", at.wrap(INT(1)), inside, zero, returns=zero.kind))

    sizes = total.load()
    for distance in (4, 2, 1):
        sizes = sizes + sizes.pick(lane ^ distance for lane in range(COLUMN))
    return sizes.lane(0).to(ir.DoubleType())


round_inputs = vector_code(_round_inputs, types.float64)


def _column_sizes(inputs: Value, at: Value) -> tuple[Value, Value]:
    """Σ |q| over each half of a column."""
    values = inputs.at(at).load(COLUMN)
    sizes = values.call("smax.{}", values.like(0) - values)
    for distance in (2, 1):
        sizes = sizes + sizes.pick(lane ^ distance for lane in range(COLUMN))
    return sizes.lane(0), sizes.lane(4)


column_sizes = vector_code(_column_sizes, types.UniTuple(types.int32, 2))


@vector_code
def scale_block(
    sums: Value, at: Value, factor: Value, outputs: Value, outputs_at: Value, kept: Value
) -> None:
    """Write factor · sums for one block. The sums stay if `kept` is −1, and are cleared if 0."""
    for first in range(0, BLOCK, 8):
        values = sums.at(at + first).load(8)
        outputs.at(outputs_at + first).store(values.to(outputs.kind.pointee) * factor)
        sums.at(at + first).store(values & kept)
