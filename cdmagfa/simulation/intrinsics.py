"""Vector code for the packed ±1 matrix, written as LLVM IR. The only intrinsics in the package.

A *tile* is 32 × 32 chips in 32 words: word i belongs to output i, and its bit k to input k. A set
bit is −1. To multiply, cut a word into groups of g bits. Each group has only 2^g signed sums of
its inputs, and that *table* fits one vector register: 8 floats on AVX2 (g = 3), 16 on AVX-512
(g = 4). One lane permute then looks up the sums of 8 or 16 outputs at once.

The auto-vectoriser finds none of this. Each intrinsic takes contiguous arrays and offsets into
them, counted in elements, and checks no bounds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 32
_INT, _FLOAT = ir.IntType(32), ir.FloatType()
_PERMUTES = {
    8: ("+avx2", "llvm.x86.avx2.permps"),
    16: ("+avx512f", "llvm.x86.avx512.permvar.sf.512"),
}


def table_size(group_bits: int) -> int:
    """The floats in the tables of one word's 32 inputs."""
    return len(range(0, TILE, group_bits)) << group_bits


def _vector(element: ir.Type, values: list[Any]) -> ir.Constant:
    return ir.Constant(ir.VectorType(element, len(values)), values)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    """The address of arguments[position][arguments[position + 1]]."""
    array = context.make_array(signature.args[position])(context, builder, arguments[position])
    return builder.gep(array.data, [arguments[position + 1]])


def _as_vector(builder: Any, address: Any, offset: int, element: ir.Type, lanes: int) -> Any:
    moved = builder.gep(address, [_INT(offset)])
    return builder.bitcast(moved, ir.VectorType(element, lanes).as_pointer())


def _permute(context: Any, builder: Any, table: Any, indices: Any) -> Any:
    """table[indices mod lanes], lane by lane."""
    lanes = table.type.count
    feature, name = _PERMUTES[lanes]
    if feature in context.codegen().magic_tuple()[2].split(","):
        kind = ir.FunctionType(table.type, [table.type, indices.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, name), [table, indices]
        )
    # Slow, but it lets the tests run each layout on any CPU.
    result = table
    for lane in range(lanes):
        index = builder.and_(builder.extract_element(indices, _INT(lane)), _INT(lanes - 1))
        result = builder.insert_element(result, builder.extract_element(table, index), _INT(lane))
    return result


def table_filler(group_bits: int) -> Callable[..., None]:
    """fill(inputs, at, tables, at): write the tables of 32 inputs."""
    lanes = 1 << group_bits

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        inputs = _address(context, builder, signature, arguments, 0)
        tables = _address(context, builder, signature, arguments, 2)
        for group, first in enumerate(range(0, TILE, group_bits)):
            terms = []
            for bit in range(min(group_bits, TILE - first)):
                signs = _vector(_FLOAT, [1.0 - 2 * (entry >> bit & 1) for entry in range(lanes)])
                value = builder.load(builder.gep(inputs, [_INT(first + bit)]))
                single = builder.insert_element(signs, value, _INT(0))
                everywhere = builder.shuffle_vector(single, single, _vector(_INT, [0] * lanes))
                terms.append(builder.fmul(everywhere, signs))
            target = _as_vector(builder, tables, group * lanes, _FLOAT, lanes)
            builder.store(reduce(builder.fadd, terms), target, align=4)

    @intrinsic
    def fill(_: Any, inputs: Any, input_at: Any, tables: Any, table_at: Any) -> Any:
        return types.void(inputs, types.intp, tables, types.intp), generate

    return fill


def row_multiplier(group_bits: int) -> Callable[..., None]:
    """multiply(tiles, at, tables, at, outputs, at, count): 32 outputs from a row of tiles."""
    lanes = 1 << group_bits

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tiles, tables, outputs = (
            _address(context, builder, signature, arguments, position) for position in (0, 2, 4)
        )
        zero = _vector(_FLOAT, [0.0] * lanes)
        sums = {first: cgutils.alloca_once_value(builder, zero) for first in range(0, TILE, lanes)}
        with cgutils.for_range(builder, arguments[6]) as loop:
            tile = builder.gep(tiles, [builder.mul(loop.index, loop.index.type(TILE))])
            stride = loop.index.type(table_size(group_bits))
            table = builder.gep(tables, [builder.mul(loop.index, stride)])
            words = [
                builder.load(_as_vector(builder, tile, first, _INT, lanes), align=4)
                for first in sums
            ]
            # One table at a time, for all the outputs, so that nothing spills from the registers.
            parts: list[Any] = []
            for group, shift in enumerate(range(0, TILE, group_bits)):
                source = builder.load(
                    _as_vector(builder, table, group * lanes, _FLOAT, lanes), align=4
                )
                distance = _vector(_INT, [shift] * lanes)
                terms = [
                    _permute(context, builder, source, builder.lshr(word, distance))
                    for word in words
                ]
                parts = list(map(builder.fadd, parts, terms)) if parts else terms
            for total, part in zip(sums.values(), parts, strict=True):
                builder.store(builder.fadd(builder.load(total), part), total)
        for first, total in sums.items():
            target = _as_vector(builder, outputs, first, _FLOAT, lanes)
            builder.store(builder.load(total), target, align=4)

    @intrinsic
    def multiply(
        _: Any, tiles: Any, a: Any, tables: Any, b: Any, outputs: Any, c: Any, count: Any
    ) -> Any:
        offset = types.intp
        return types.void(tiles, offset, tables, offset, outputs, offset, offset), generate

    return multiply


def _generate_transpose(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Swap the off-diagonal blocks of size 16, 8, 4, 2 and 1. Plain IR, good on any CPU."""
    source, target = (
        _as_vector(builder, _address(context, builder, signature, arguments, at), 0, _INT, TILE)
        for at in (0, 2)
    )
    words = builder.load(source, align=4)
    rows = range(TILE)
    for size in (16, 8, 4, 2, 1):
        low = sum(1 << bit for bit in rows if not bit & size)
        kept = [low ^ 0xFFFFFFFF if row & size else low for row in rows]
        shift = _vector(_INT, [size] * TILE)
        partner = [row ^ size if row & size else TILE + (row ^ size) for row in rows]
        moved = builder.shuffle_vector(
            builder.lshr(words, shift), builder.shl(words, shift), _vector(_INT, partner)
        )
        words = builder.or_(
            builder.and_(words, _vector(_INT, kept)),
            builder.and_(moved, _vector(_INT, [mask ^ 0xFFFFFFFF for mask in kept])),
        )
    builder.store(words, target, align=4)


@intrinsic
def transpose_tile(_: Any, source: Any, source_at: Any, target: Any, target_at: Any) -> Any:
    """Write the transpose of one tile."""
    return types.void(source, types.intp, target, types.intp), _generate_transpose
