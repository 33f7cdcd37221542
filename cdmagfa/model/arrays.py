"""Array types shared by the numerical code."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Coefficient: TypeAlias = float | Array
"""A number, or an array that broadcasts against the users (one value per frame or per user)."""
