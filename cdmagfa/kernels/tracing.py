"""Array code from `model`, compiled as it is for vectors in a kernel."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from numba import types

from cdmagfa.kernels import functions
from cdmagfa.kernels.values import FLOAT, FLOATS, VECTOR, WIDTH, Value, vector_code


class _Traced(Value):
    def __array_namespace__(self) -> ModuleType:
        return functions


def _filled(value: Any) -> Any:
    if isinstance(value, list):
        return [_filled(each) for each in value]
    return _Traced(value.builder, Value(value.builder, FLOATS(None)).like(value).ir)


def traced(function: Callable[..., tuple[Value, ...]], results: int) -> Callable[..., Any]:
    """A number fills all the lanes."""
    return vector_code(
        lambda *values: tuple(function(*_filled([*values]))), types.UniTuple(VECTOR, results)
    )


load = vector_code(lambda array, at: array.at(at).load(WIDTH).to(FLOAT), VECTOR)
store = vector_code(lambda array, at, values: array.at(at).store(values))
