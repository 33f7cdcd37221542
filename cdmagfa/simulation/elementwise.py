"""Fused passes over the users. At small N, NumPy's own cost as much as the matrix products."""

from collections.abc import Callable
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np

from cdmagfa.compiler import compile_kernel
from cdmagfa.model.arrays import Array

_SATURATED = np.float32(9.0)
"""Beyond this, tanh rounds to ±1 in float32."""


def _lambert_fraction(depth: int) -> tuple[tuple[np.float32, ...], ...]:
    """P and Q with tanh y ≈ y P(y²) / Q(y²), from y / (1 + y² / (3 + y² / (5 + …)))."""
    upper, lower = [0], [1]
    for term in range(2 * depth - 1, 0, -2):
        upper, lower = (
            lower,
            [term * a + b for a, b in zip_longest(lower, [0, *upper], fillvalue=0)],
        )
    return tuple(
        tuple(np.float32(value / lower[0]) for value in reversed(part) if value)
        for part in (upper, lower)
    )


# At this depth the fraction is exact to float32 rounding up to the point of saturation.
_NUMERATOR, _DENOMINATOR = _lambert_fraction(16)


def _tanh(arguments: Array, values: Array) -> None:
    one = np.float32(1)
    for index in range(len(arguments)):
        argument = arguments[index]
        size = min(abs(argument), _SATURATED)
        square = size * size
        upper = lower = np.float32(0)
        for coefficient in _NUMERATOR:
            upper = upper * square + coefficient
        for coefficient in _DENOMINATOR:
            lower = lower * square + coefficient
        value = min(size * upper / lower, one) if size < _SATURATED else one
        values[index] = -value if argument < 0 else value


def _count(estimates: Array, negative: Array) -> tuple[int, int]:
    errors = squares = 0
    for frame in range(estimates.shape[0]):
        wrong = np.int32(0)
        for user in range(estimates.shape[1]):
            wrong = np.int32(wrong + ((estimates[frame, user] < 0) != negative[frame, user]))
        errors += int(wrong)
        squares += int(wrong) ** 2
    return errors, squares


@cache
def _tanh_kernel() -> Callable[..., Any]:
    return compile_kernel(_tanh, "void(f4[::1], f4[::1])")


def tanh(arguments: Array) -> Array:
    values = np.empty(arguments.shape, np.float32)
    _tanh_kernel()(arguments.ravel(), values.ravel())
    return values


@cache
def error_counter() -> Callable[[Array, Array], tuple[int, int]]:
    """The sum over frames of the wrong decisions, and of their square."""
    return compile_kernel(_count, "UniTuple(i8, 2)(f4[:, ::1], b1[:, ::1])")
