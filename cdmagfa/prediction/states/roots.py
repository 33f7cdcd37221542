"""Roots and extrema of smooth functions of one variable."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array, Coefficient


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """The root in a bracket, to rounding error."""
    root, result = brentq(
        function, low, high, xtol=1e-300, rtol=1e-14, maxiter=500, full_output=True, disp=False
    )
    if not result.converged:
        raise NumericalError(f"a root search did not converge between {low:g} and {high:g}")
    return float(root)


def peaks(function: Callable[[Coefficient], Array], grid: Array, values: Array) -> list[float]:
    """Where a function with these values on a grid has a local maximum."""
    inner = values[1:-1]
    places = []
    for index in np.flatnonzero((inner > values[:-2]) & (inner >= values[2:])):
        low, high = grid[index], grid[index + 2]
        peak = minimize_scalar(
            lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-9 * (high - low)}
        )
        if not peak.success:
            raise NumericalError(f"a search did not converge between {low:g} and {high:g}")
        places.append(float(peak.x))
    return places


def all_roots(function: Callable[[Coefficient], Array], grid: Array) -> list[float]:
    """The roots in order, also two that share a cell, if the grid resolves the extrema."""
    values = function(grid)
    extrema = peaks(function, grid, values) + peaks(lambda x: -function(x), grid, -values)
    ends = [(x, function(x) > 0) for x in (grid[0], *sorted(extrema), grid[-1])]
    return [
        find_root(lambda x: float(function(x)), low, high)
        for (low, before), (high, after) in pairwise(ends)
        if before != after
    ]
