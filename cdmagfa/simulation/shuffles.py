"""Multiplying ±1 chips by integers with byte shuffles, as in T-MAC.

Half a byte of chips picks one of the 16 signed sums of 4 inputs q, and a byte shuffle makes 16, 32
or 64 such picks at once. The tables hold T = (Σ ±q + Σ |q|) / 2, which lies in 0 … Σ |q|, cut into
*planes* of 7 bits so that the two picks of a byte add without overflow. Each column takes only the
planes that its inputs need: none, one or two, and what is left goes to a further *level*.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from cdmagfa.compiler import cpu_features
from cdmagfa.model.arrays import Array
from cdmagfa.simulation.intrinsics import BLOCK, COLUMN, column_sizes
from cdmagfa.simulation.vectors import BYTE, INT, SHORT, Value, vector_code

SHUFFLES = {
    "avx512": ("avx512bw", 64, "x86.avx512.pshuf.b.512"),
    "avx2": ("avx2", 32, "x86.avx2.pshuf.b"),
    "neon": ("neon", 16, "aarch64.neon.tbl1.v16i8"),
}
"""Each kernel's instruction set, bytes in a register and instruction, fastest first."""

LEVELS, _LEVEL_BITS, _PLANE_BITS = 3, 12, 7
CHUNK = 256
"""Columns at a time: their picks fit 16-bit sums, and their tables the first-level cache."""
TABLE_BYTES = 64


@vector_code
def _carry(inputs: Value, at: Value, next_level: Value) -> None:
    """Split a column as q = low + 2¹² high, with |low| ≤ 2¹¹."""
    values = inputs.at(at).load(COLUMN)
    high = (values + (1 << _LEVEL_BITS - 1)).shift_signed(_LEVEL_BITS)
    inputs.at(at).store(values - (high << _LEVEL_BITS))
    inputs.at(at + next_level).store(high)


@vector_code
def _tabulate(inputs: Value, at: Value, tables: Value, slot: Value) -> None:
    """Move a column into tables[slot, plane, half, entry]."""
    values = inputs.at(at).load(COLUMN)
    inputs.at(at).store(values.like(0))
    # In each half, the 4 inputs and then their negatives. An entry adds those that are positive.
    signed = values.pick(
        [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15], values.like(0) - values
    )
    parts = signed.call("smax.{}", -32768).call("smin.{}", 32767).to(SHORT).call("smax.{}", 0)

    def term(bit: int, entries: range) -> Value:
        return parts.pick(half + bit + 4 * (e >> bit & 1) for half in (0, 8) for e in entries)

    common = term(0, range(8)) + term(1, range(8)) + term(2, range(8))
    first, second = common + term(3, range(8)), common + term(3, range(8, 16))
    order = [start + entry for start in (0, 16, 8, 24) for entry in range(8)]
    mask = (1 << _PLANE_BITS) - 1
    for plane, digit in enumerate([lambda t: t & mask, lambda t: t >> _PLANE_BITS]):
        table = digit(first).pick(order, digit(second)).to(BYTE)
        tables.as_pointer_to(BYTE).at(slot * TABLE_BYTES + 32 * plane).store(table)


def _look_up(kernel: str, table: Value, entries: Value) -> Value:
    feature, width, instruction = SHUFFLES[kernel]
    if feature in cpu_features():
        return table.load(16).pick(lane % 16 for lane in range(width)).call(instruction, entries)
    # Slow, but it lets the tests run each register width on any CPU.
    picks = entries.variable()
    with table.wrap(INT(width)).times() as lane:
        pick = picks.as_pointer_to(BYTE).at(lane)
        pick.store(table.at(pick.load()).load())
    return picks.load()


def _add_block(kernel: str, planes: int, *arguments: Value) -> None:
    """Add 2^shift (2 Σ T − offset) to a block's sums, over the columns in `count` slots."""
    matrix, block_at, tables, starts, first_slot, count, offset, shift, sums, sums_at = arguments
    width = SHUFFLES[kernel][1]
    zero = matrix.constant(SHORT, [0] * (width // 2))
    registers = range(0, BLOCK, width)
    # Pairs of bytes are added as they are, and their upper bytes once more alone.
    totals = {(r, p): (zero.variable(), zero.variable()) for r in registers for p in range(planes)}
    with count.times() as index:
        slot = index + first_slot
        chips = matrix.at(block_at).at(starts.at(slot).load())
        for register in registers:
            byte = chips.at(register).load(width)
            low, high = byte & 15, byte >> 4
            for plane in range(planes):
                table = tables.as_pointer_to(BYTE).at(slot * TABLE_BYTES + 32 * plane)
                picks = _look_up(kernel, table, low) + _look_up(kernel, table.at(16), high)
                pairs, uppers = totals[register, plane]
                pairs.store(pairs.load() + picks.view(SHORT))
                uppers.store(uppers.load() + (picks.view(SHORT) >> 8))

    for register in registers:
        by_byte = [zero.view(INT)] * 4
        for plane in range(planes):
            pairs, uppers = (total.load() for total in totals[register, plane])
            even, odd = (pairs - (uppers << 8)).view(INT), uppers.view(INT)
            for position, part in enumerate([even & 0xFFFF, odd & 0xFFFF, even >> 16, odd >> 16]):
                by_byte[position] += part << plane * _PLANE_BITS
        lanes = min(width // 4, 8)
        for position, total in enumerate(by_byte):
            change = total + total - offset << shift
            for lane in range(0, width // 4, lanes):
                half, word = divmod(register // 4 + lane, 8)
                target = sums.at(sums_at + (32 * half + 8 * position + word))
                target.store(target.load(lanes) + change.pick(range(lane, lane + lanes)))


def shuffle_product(kernel: str) -> Callable[..., Any]:
    add_shallow, add_deep = (vector_code(partial(_add_block, kernel, planes)) for planes in (1, 2))

    @numba.njit(inline="always")
    def add_product(
        matrix: Array,
        frame: int,
        inputs: Array,
        used: int,
        shift: int,
        tables: Array,
        starts: Array,
        sums: Array,
        sums_at: int,
    ) -> None:
        _, blocks, columns, _ = matrix.shape
        for first in range(0, used, CHUNK):
            for level in range(LEVELS):
                deep = shallow = deep_offset = shallow_offset = 0
                carried = False
                for column in range(first, min(first + CHUNK, used)):
                    at = level * inputs.shape[1] + COLUMN * column
                    one, two = column_sizes(inputs, at)
                    if (one | two) >> 2 * _PLANE_BITS:
                        _carry(inputs, at, inputs.shape[1])
                        one, two = column_sizes(inputs, at)
                        carried = True
                    if (one | two) >> _PLANE_BITS:
                        slot = deep
                        deep, deep_offset = deep + 1, deep_offset + one + two
                    elif one | two:
                        slot = CHUNK + shallow
                        shallow, shallow_offset = shallow + 1, shallow_offset + one + two
                    else:
                        continue
                    _tabulate(inputs, at, tables, slot)
                    starts[numba.uintp(slot)] = BLOCK * column
                bits = shift + level * _LEVEL_BITS
                for block in range(blocks):
                    at, to = (frame * blocks + block) * columns * BLOCK, sums_at + block * BLOCK
                    if deep:
                        add_deep(matrix, at, tables, starts, 0, deep, deep_offset, bits, sums, to)
                    if shallow:
                        add_shallow(
                            matrix,
                            at,
                            tables,
                            starts,
                            CHUNK,
                            shallow,
                            shallow_offset,
                            bits,
                            sums,
                            to,
                        )
                if not carried:
                    break

    return add_product
