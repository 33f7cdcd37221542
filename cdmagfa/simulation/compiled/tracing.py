"""Calling functions of `Lanes` from a Numba kernel, and moving lanes to and from arrays."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from cdmagfa.simulation.compiled.lanes import FLOATS, INTEGERS, WIDTH, Lanes, as_vector, call_llvm


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [_as_lanes(context, builder, *item) for item in items]
    if kind != _LANES:
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(FLOATS(None), number, INTEGERS.element(0))
        value = builder.shuffle_vector(first, first, INTEGERS(None))
    return Lanes(builder, value)


def traced(function: Callable[..., tuple[Any, ...]], results: int) -> Any:
    """The function for use in a kernel, where it takes its arguments as one tuple.

    They are lanes, numbers that fill all lanes, or tuples of both. It returns a tuple of lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        outputs = function(*_as_lanes(context, builder, signature.args[0], arguments[0]))
        values = [as_vector(each) for each in outputs]
        return context.make_tuple(builder, signature.return_type, values)

    def typed(_: Any, arguments: Any) -> Any:
        return types.UniTuple(_LANES, results)(arguments), generate

    return intrinsic(typed)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, ir.VectorType(first.type.pointee, WIDTH).as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Floats or signed integers from a flat index on. Like `store`, it checks no bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, array, *arguments), align=1)
        return values if array.dtype == types.float32 else builder.sitofp(values, FLOATS)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, lanes), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, in pairs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{WIDTH}f32", FLOATS.element(-0.0)
        return call_llvm(builder, name, zero.type, [zero, *arguments], fastmath=("reassoc",))

    return types.float32(lanes), generate
