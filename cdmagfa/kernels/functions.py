"""NumPy's functions for vectors of float32, right to about its rounding."""

import math
from collections.abc import Sequence
from itertools import zip_longest

from cdmagfa.kernels.values import FLOAT, INT, Value

_TANH_ABOVE = (1.0, 0.133839798, 0.0034989955, 2.06612537e-05, 1.34198111e-08)
_TANH_BELOW = (1.0, 0.467173013, 0.0258902041, 0.000329103745, 7.80472462e-07)
"""y P(y²) / Q(y²) is a minimax fit to tanh y, within 3e-8 up to y = 9, and then rises above 1."""
_VANISHING = -60.0
"""Below this, exp gives 0. Smaller values would lead to subnormal products, which are slow."""
_MANTISSA_BITS, _ONE, _ROOT_HALF = 23, 0x3F800000, 0x3F3504F3


def where(condition: Value, chosen: Value | float, other: Value | float) -> Value:
    kind = next((x for x in (chosen, other) if isinstance(x, Value)), None) or condition.astype(
        float
    )
    return kind.wrap(kind.builder.select(condition.ir, kind.like(chosen).ir, kind.like(other).ir))


def maximum(first: Value, second: Value | float) -> Value:
    return where(first > second, first, second)


def minimum(first: Value, second: Value | float) -> Value:
    return where(first < second, first, second)


def clip(values: Value, low: float, high: float) -> Value:
    return minimum(maximum(values, low), high)


def copysign(sizes: Value | float, signs: Value) -> Value:
    return signs.like(sizes).call("copysign.{}", signs)


def sqrt(values: Value) -> Value:
    return values.call("sqrt.{}")


def _series(variable: Value, coefficients: Sequence[Value | float]) -> Value:
    """A polynomial by Estrin's scheme, whose terms need not wait for each other."""
    if len(coefficients) == 1:
        return variable.like(coefficients[0])
    pairs = zip_longest(coefficients[::2], coefficients[1::2])
    return _series(
        variable**2, [low if high is None else variable * high + low for low, high in pairs]
    )


def tanh(values: Value) -> Value:
    values = clip(values, -11, 11)
    above, below = (_series(values**2, part) for part in (_TANH_ABOVE, _TANH_BELOW))
    return clip(values * above / below, -1, 1)


def exp(values: Value) -> Value:
    """For values up to 80: 2^k e^r, with |r| ≤ ½ ln 2."""
    power = (values * (1 / math.log(2))).call("rint.{}")
    rest = _series(values - power * math.log(2), [1 / math.factorial(n) for n in range(7)])
    scale = ((power.to(INT) << _MANTISSA_BITS) + _ONE).view(FLOAT)
    return where(values < _VANISHING, 0, rest * scale)


def log(values: Value) -> Value:
    """For positive 2^k m, with √½ ≤ m < √2: k ln 2 + 2 artanh((m − 1)/(m + 1))."""
    bits = values.view(INT)
    power = (bits - _ROOT_HALF).shift_signed(_MANTISSA_BITS)
    mantissa = (bits - (power << _MANTISSA_BITS)).view(FLOAT)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * _series(ratio * ratio, [2 / n for n in range(1, 11, 2)])
    return power.to(FLOAT) * math.log(2) + series


def _alternating(angles: Value, first: int) -> Value:
    return _series(angles**2, [(-1) ** n / math.factorial(2 * n + first) for n in range(9)])


def sin(angles: Value) -> Value:
    """For angles within ±π."""
    return angles * _alternating(angles, 1)


def cos(angles: Value) -> Value:
    """For angles within ±π."""
    return _alternating(angles, 0)
