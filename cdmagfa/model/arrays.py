"""Array types and helpers shared by the numerical code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Coefficient: TypeAlias = float | Array
"""A number, or an array that broadcasts against the users (one value per frame or per user)."""
Matrix: TypeAlias = Any
"""A NumPy array of one or more matrices, or a sparse array of SciPy's, which ships no types."""
Traced: TypeAlias = Any
"""An array or a number, or JAX's stand-in for one while it traces a function."""


def library_of(values: Coefficient) -> Any:
    """NumPy, or the look-alike that these values belong to."""
    return values.__array_namespace__() if hasattr(values, "__array_namespace__") else np


def scaled(coefficient: Coefficient, values: Array) -> Array:
    """coefficient × values, with no pass over the array when the coefficient is 1."""
    return values if isinstance(coefficient, float) and coefficient == 1 else coefficient * values


def frame_means(values: Array) -> Array:
    return values.mean(axis=1, keepdims=True)
