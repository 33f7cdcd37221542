"""Whole products by byte shuffles, each in no more planes than its inputs need."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from cdmagfa.kernels.packed.intrinsics import BLOCK, COLUMN, block_count
from cdmagfa.kernels.packed.shuffles import (
    LIMITS,
    MOST_COLUMNS,
    PLANE_BYTES,
    block_totals,
    tabulate,
)
from cdmagfa.kernels.values import BYTE, INT, Value, vector_code

_LIST_BYTES = MOST_COLUMNS * (len(LIMITS) * PLANE_BYTES + 4)
SCRATCH_BYTES = len(LIMITS) * _LIST_BYTES
"""For each depth, the places of some columns in a block, and then their tables."""


def _by_depth(size: Value, depths: Iterable[int], least: int) -> Iterator[int]:
    """Emit the caller's code for each depth, to run if that is the least that holds this Σ |q|."""
    for planes in depths:
        with ((size < LIMITS[planes]) & (size >= least)).when():
            yield planes
        least = LIMITS[planes]


def _write_small(kernel: str, *arguments: Value) -> None:
    """Write factor · matrix @ inputs, in whole blocks. No column's Σ |q| is above `peak`."""
    matrix, at, stride, inputs, columns, peak, tables, factor, outputs, to, length = arguments
    for planes in _by_depth(peak.to(INT), (2, 3, 4), 0):
        sizes = inputs.constant(INT, [0] * COLUMN).variable()
        with columns.times() as index:
            column = inputs.at(index * COLUMN).load(COLUMN)
            sizes.store(sizes.load() + abs(column))
            tabulate(planes, column, tables.at(index * planes * PLANE_BYTES))
        size = sizes.load().total()
        with block_count(length).times() as block:
            chips_of = partial(_in_turn, matrix.at(at + block * stride))
            for place, total in block_totals(kernel, planes, tables, columns, chips_of):
                sums = (total + total - size).to(outputs.kind.pointee)
                outputs.at(to + block * BLOCK + place).store(sums * factor)


def _add_large(kernel: str, *arguments: Value) -> None:
    """Add 2^shift · matrix @ inputs to the sums."""
    matrix, at, stride, inputs, columns, shift, scratch, sums, to, length = arguments
    places = {p: scratch.at((p - 1) * _LIST_BYTES).as_pointer_to(INT) for p in LIMITS}
    tables = {p: places[p].at(MOST_COLUMNS).as_pointer_to(BYTE) for p in LIMITS}
    with columns.pieces(MOST_COLUMNS) as (first, taken):
        counts, sizes = ({p: at.like(0).variable() for p in LIMITS} for _ in range(2))
        with taken.times() as index:
            column = inputs.at((first + index) * COLUMN).load(COLUMN)
            size = abs(column).total()
            for planes in _by_depth(size, LIMITS, 1):
                slot = counts[planes].load()
                tabulate(planes, column, tables[planes].at(slot * planes * PLANE_BYTES))
                places[planes].at(slot).store(((first + index) * BLOCK).to(INT))
                counts[planes].store(slot + 1)
                sizes[planes].store(sizes[planes].load() + size)
        with block_count(length).times() as block:
            for planes in LIMITS:
                count = counts[planes].load()
                chips_of = partial(_listed, matrix.at(at + block * stride), places[planes], stride)
                with (count > 0).when():
                    runs = block_totals(kernel, planes, tables[planes], count, chips_of)
                    for place, total in runs:
                        change = total + total - sizes[planes].load() << shift
                        target = sums.at(to + block * BLOCK + place)
                        target.store(target.load(change.kind.count) + change)


def _in_turn(block: Value, slot: Value) -> Value:
    return block.at(slot * BLOCK)


def _listed(block: Value, places: Value, stride: Value, slot: Value) -> Value:
    chips = block.at(places.at(slot).load())
    chips.at(stride).prefetch()  # The next block needs the same columns.
    return chips


def small_product(kernel: str) -> Callable[..., None]:
    """Give all columns one depth: in a small matrix, sorting them costs more than it saves."""
    return vector_code(lambda *arguments: _write_small(kernel, *arguments))


def large_product(kernel: str) -> Callable[..., None]:
    """Sort the columns by depth, and skip those whose inputs are all zero."""
    return vector_code(lambda *arguments: _add_large(kernel, *arguments))
