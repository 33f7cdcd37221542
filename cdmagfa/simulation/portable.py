"""Multiplying ±1 chips by integers on any CPU: a byte picks one of 256 sums from memory."""

import numba

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.intrinsics import BLOCK, COLUMN, column_sizes
from cdmagfa.simulation.vectors import INT, Value, vector_code

_CHUNK, _ENTRIES = 16, 1 << COLUMN
"""Columns at a time, so that their tables fit the first-level cache."""


@vector_code
def _tabulate(inputs: Value, at: Value, shift: Value, tables: Value, slot: Value) -> None:
    """Write the signed sums of a column's inputs, times 2^shift."""
    values = inputs.at(at).load(COLUMN) << shift
    terms = [values.pick([bit] * 8) for bit in range(COLUMN)]
    sums = [values.like(0)]
    for bit, term in enumerate(terms[:3]):
        signs = values.like([-(entry >> bit & 1) for entry in range(8)])
        sums[0] += (term ^ signs) - signs
    for term in terms[3:]:
        sums = [each + term for each in sums] + [each - term for each in sums]
    for index, each in enumerate(sums):
        tables.at(slot * _ENTRIES + 8 * index).store(each)


@vector_code
def _add_block(
    matrix: Value, at: Value, tables: Value, starts: Value, count: Value, sums: Value, to: Value
) -> None:
    with at.like(BLOCK // 8).times() as part:
        # These 8 bytes belong to 2 neighbouring outputs in each quarter of a half block.
        first = sums.at(to + ((part >> 2) << 5) + ((part & 3) << 1))
        targets = [first.at(byte // 4 + 8 * (byte % 4)) for byte in range(8)]
        totals = [target.load().variable() for target in targets]
        with count.times() as slot:
            chips = matrix.at(at + (part << 3)).at(starts.at(slot).load())
            table = tables.at(slot * _ENTRIES)
            for byte, total in enumerate(totals):
                total.store(total.load() + table.at(chips.at(byte).load().to(INT) & 255).load())
        for target, total in zip(targets, totals, strict=True):
            target.store(total.load())


@numba.njit(inline="always")
def portable_product(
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
    count = 0
    for column in range(used):
        one, two = column_sizes(inputs, COLUMN * column)
        if one | two:
            _tabulate(inputs, COLUMN * column, shift, tables, count)
            starts[count] = BLOCK * column
            count += 1
        if count == _CHUNK or column == used - 1:
            for block in range(blocks):
                at = (frame * blocks + block) * columns * BLOCK
                _add_block(matrix, at, tables, starts, count, sums, sums_at + block * BLOCK)
            count = 0
