"""Sixteen float32 values whose arithmetic writes LLVM instructions, and NumPy's functions for them.

Code written for arrays thus compiles as it is. The functions are right to about float32's rounding.
"""

import math
import sys
from collections.abc import Callable, Sequence
from itertools import zip_longest
from types import ModuleType
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 16
FLOATS, INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_TANH_ABOVE = (1.0, 0.133839798, 0.0034989955, 2.06612537e-05, 1.34198111e-08)
_TANH_BELOW = (1.0, 0.467173013, 0.0258902041, 0.000329103745, 7.80472462e-07)
"""y P(y²) / Q(y²) is a minimax fit to tanh y, within 3e-8 up to y = 9, and then rises above 1."""
_VANISHING = -60.0
"""Below this, exp gives 0. Smaller values would lead to subnormal products, which are slow."""
_MANTISSA_BITS, _ONE, _ROOT_HALF = 23, 0x3F800000, 0x3F3504F3


def _operator(instruction: str, *leading: str, reflected: bool = False) -> Callable[..., "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        operands = (self.value, as_vector(other))[:: -1 if reflected else 1]
        # `arcp` lets several divisions by one value share its reciprocal.
        flags = {"flags": ("contract", "arcp")} if instruction.startswith("f") else {}
        return self.like(getattr(self.builder, instruction)(*leading, *operands, **flags))

    return apply


class Lanes:
    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __array_ufunc__ = None  # NumPy's scalars then leave the arithmetic to this class.
    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)
    __lt__, __gt__ = _operator("fcmp_ordered", "<"), _operator("fcmp_ordered", ">")
    __ge__ = _operator("fcmp_ordered", ">=")
    __xor__, __or__ = _operator("xor"), _operator("or_")

    def __pow__(self, exponent: int) -> "Lanes":
        return self if exponent == 1 else self * self ** (exponent - 1)

    def __neg__(self) -> "Lanes":
        return self.like(self.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        return self.call("fabs")

    def __array_namespace__(self) -> ModuleType:
        return sys.modules[__name__]

    def astype(self, _: object) -> "Lanes":
        """A comparison's outcome as 0 or 1. Lanes hold every number as a float."""
        return self.like(self.builder.uitofp(self.value, FLOATS))

    def like(self, value: Any) -> "Lanes":
        return Lanes(self.builder, as_vector(value))

    def call(self, name: str, *others: "Lanes") -> "Lanes":
        values = [each.value for each in (self, *others)]
        return self.like(call_llvm(self.builder, f"llvm.{name}.v{WIDTH}f32", FLOATS, values))


def as_vector(value: Any) -> ir.Value:
    """From lanes, a constant or an LLVM vector."""
    if isinstance(value, Lanes):
        return value.value
    return value if isinstance(value, ir.Value) else FLOATS(float(value))


def call_llvm(
    builder: ir.IRBuilder, name: str, result: Any, values: list[Any], **options: Any
) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, **options)


def where(condition: Lanes, chosen: Lanes | float, other: Lanes | float) -> Lanes:
    return condition.like(condition.builder.select(*map(as_vector, (condition, chosen, other))))


def maximum(first: Lanes, second: Lanes | float) -> Lanes:
    return where(first > second, first, second)


def minimum(first: Lanes, second: Lanes | float) -> Lanes:
    return where(first < second, first, second)


def clip(values: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(values, low), high)


def copysign(sizes: Lanes | float, signs: Lanes) -> Lanes:
    return signs.like(sizes).call("copysign", signs)


def sqrt(values: Lanes) -> Lanes:
    return values.call("sqrt")


def lanes_between(first: Lanes, end: Lanes) -> Lanes:
    index = first.like(FLOATS([float(lane) for lane in range(WIDTH)]))
    return (index < first) ^ (index < end)


def _series(variable: Lanes, coefficients: Sequence[Lanes | float]) -> Lanes:
    """A polynomial by Estrin's scheme, whose terms need not wait for each other."""
    if len(coefficients) == 1:
        return variable.like(coefficients[0])
    pairs = zip_longest(coefficients[::2], coefficients[1::2])
    return _series(
        variable**2, [low if high is None else variable * high + low for low, high in pairs]
    )


def tanh(values: Lanes) -> Lanes:
    values = clip(values, -11, 11)
    above, below = (_series(values**2, part) for part in (_TANH_ABOVE, _TANH_BELOW))
    return clip(values * above / below, -1, 1)


def exp(values: Lanes) -> Lanes:
    """For values up to 80: 2^k e^r, with |r| ≤ ½ ln 2."""
    builder = values.builder
    power = (values * (1 / math.log(2))).call("rint")
    rest = _series(values - power * math.log(2), [1 / math.factorial(n) for n in range(7)])
    shift = builder.shl(builder.fptosi(power.value, INTEGERS), INTEGERS(_MANTISSA_BITS))
    scale = builder.bitcast(builder.add(shift, INTEGERS(_ONE)), FLOATS)
    return where(values < _VANISHING, 0, rest * values.like(scale))


def log(values: Lanes) -> Lanes:
    """For positive 2^k m, with √½ ≤ m < √2: k ln 2 + 2 artanh((m − 1)/(m + 1))."""
    builder, places = values.builder, INTEGERS(_MANTISSA_BITS)
    bits = builder.bitcast(values.value, INTEGERS)
    power = builder.ashr(builder.sub(bits, INTEGERS(_ROOT_HALF)), places)
    mantissa = values.like(builder.bitcast(builder.sub(bits, builder.shl(power, places)), FLOATS))
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * _series(ratio * ratio, [2 / n for n in range(1, 11, 2)])
    return values.like(builder.sitofp(power, FLOATS)) * math.log(2) + series


def _alternating(angles: Lanes, first: int) -> Lanes:
    return _series(angles**2, [(-1) ** n / math.factorial(2 * n + first) for n in range(9)])


def sin(angles: Lanes) -> Lanes:
    """For angles within ±π."""
    return angles * _alternating(angles, 1)


def cos(angles: Lanes) -> Lanes:
    """For angles within ±π."""
    return _alternating(angles, 0)
