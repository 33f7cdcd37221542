"""Multiplying ±1 chips by integers with byte shuffles, the idea behind T-MAC.

Half a byte of chips picks one of the 16 signed sums of 4 inputs q, and a byte shuffle makes 16, 32
or 64 such picks at once. The tables hold T = (Σ ±q + Σ |q|) / 2, which lies in 0 … Σ |q|. They are
cut into *planes* of digits, so small that the two picks of a byte add up to a byte.
"""

from collections.abc import Callable, Iterator

from cdmagfa.kernels.compiler import cpu_features
from cdmagfa.kernels.packed.intrinsics import BLOCK
from cdmagfa.kernels.values import BYTE, INT, SHORT, Value

SHUFFLES = {
    "avx512": ("avx512bw", 64, "x86.avx512.pshuf.b.512"),
    "avx2": ("avx2", 32, "x86.avx2.pshuf.b"),
    "neon": ("neon", 16, "aarch64.neon.tbl1.v16i8"),
}
"""Each kernel's instruction set, bytes in a register and instruction, fastest first."""

_DIGIT_BITS, _LOW_BITS = 7, 12
_PLACES = (0, _DIGIT_BITS, _LOW_BITS, _LOW_BITS + _DIGIT_BITS)
LIMITS = {planes: 256 << place for planes, place in enumerate(_PLACES, 1)}
"""A column fits so many planes if its Σ |q| is below the limit."""
PLANE_BYTES = 32
MOST_COLUMNS = 256
"""The picks of so many columns fit a sum of 16 bits."""


def _pack(first: Value, second: Value) -> Value:
    """Halve the width of lanes that fit: both vectors' lower halves, then their upper halves."""
    narrow, instruction = (SHORT, "ssdw") if first.kind.element == INT else (BYTE, "uswb")
    half = first.kind.count // 2
    order = [part * half + lane for part in (0, 2, 1, 3) for lane in range(half)]
    packed = first.pick(order, second).to(narrow)
    # LLVM does not find this instruction by itself.
    if "avx2" in cpu_features():
        return first.call(f"x86.avx2.pack{instruction}", second, returns=packed.kind)
    return packed


def tabulate(planes: int, values: Value, tables: Value) -> None:
    """Write a column's tables[plane, half, entry]."""
    # In each half of the column, the 4 inputs and then their negatives, with 0 for those below 0.
    negated = values.like(0) - values
    if planes <= 2:
        pieces = [_pack(values, negated).larger(0)]
    else:  # Tables are added up in 16 bits, so take the low and the high bits separately.
        parts = values.larger(0), negated.larger(0)
        pieces = [
            _pack(*(part & (1 << _LOW_BITS) - 1 for part in parts)),
            _pack(*(part >> _LOW_BITS for part in parts)),
        ]
    digits: list[Value] = []
    for piece in pieces:
        entries = _entries(piece)
        if len(digits) + 1 < planes:
            digits.append(_pack(*(each & (1 << _DIGIT_BITS) - 1 for each in entries)))
            entries = [each >> _DIGIT_BITS for each in entries]
        digits.append(_pack(*entries))
    for plane, table in enumerate(digits):
        tables.at(plane * PLANE_BYTES).store(table)


def _entries(parts: Value) -> list[Value]:
    """Entries 0 to 7 of both halves' tables, and entries 8 to 15."""

    def term(bit: int, entries: range) -> Value:
        return parts.pick(half + bit + 4 * (e >> bit & 1) for half in (0, 8) for e in entries)

    common = term(0, range(8)) + term(1, range(8)) + term(2, range(8))
    return [common + term(3, range(8)), common + term(3, range(8, 16))]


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


def block_totals(
    kernel: str, planes: int, tables: Value, count: Value, chips_of: Callable[[Value], Value]
) -> Iterator[tuple[int, Value]]:
    """Σ T over `count` columns of a block, as runs of outputs, each with its place in the block.

    `chips_of` gives the address of the chips that go with the n-th column's tables.
    """
    width = SHUFFLES[kernel][1]
    zero = tables.constant(SHORT, [0] * (width // 2))
    # The sums of more than two planes fit the registers only for half a block at a time.
    span = BLOCK if planes <= 2 else max(width, BLOCK // 2)
    for start in range(0, BLOCK, span):
        # Pairs of bytes are added as they are, and their upper bytes once more alone.
        totals = {
            register: [(zero.variable(), zero.variable()) for _ in range(planes)]
            for register in range(start, start + span, width)
        }
        with count.times() as slot:
            chips = chips_of(slot)
            for register, by_plane in totals.items():
                byte = chips.at(register).load(width)
                low, high = byte & 15, byte >> 4
                for plane, (pairs, uppers) in enumerate(by_plane):
                    table = tables.at((slot * planes + plane) * PLANE_BYTES)
                    picks = _look_up(kernel, table, low) + _look_up(kernel, table.at(16), high)
                    pairs.store(pairs.load() + picks.view(SHORT))
                    uppers.store(uppers.load() + (picks.view(SHORT) >> 8))
        for register, by_plane in totals.items():
            yield from _separate(register, [(a.load(), b.load()) for a, b in by_plane])


def _separate(register: int, by_plane: list[tuple[Value, Value]]) -> Iterator[tuple[int, Value]]:
    """Part the four bytes of each word, and join their planes."""
    by_byte = [by_plane[0][0].like(0).view(INT)] * 4
    for place, (pairs, uppers) in zip(_PLACES, by_plane, strict=False):
        even, odd = (pairs - (uppers << 8)).view(INT), uppers.view(INT)
        for byte, part in enumerate([even & 0xFFFF, odd & 0xFFFF, even >> 16, odd >> 16]):
            by_byte[byte] += part << place
    for byte, total in enumerate(by_byte):
        words = total.kind.count
        for first in range(0, words, 8):
            half, word = divmod(register // 4 + first, 8)
            yield 32 * half + 8 * byte + word, total.pick(range(first, min(first + 8, words)))
