"""Mehler's formula: E F(z) G(z′) = Σ_n ρⁿ F_n G_n, for standard normals of correlation ρ.

F_n = E F(z) h_n(z), with the orthonormal Hermite polynomials. The coefficients cost one integral
per function, where direct quadrature costs a double one per pair of functions.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from cdmagfa.model.arrays import Array
from cdmagfa.prediction.integrals.quadrature import BULK_EDGES, Panels

TERMS = 256
CELL_EDGES = np.linspace(BULK_EDGES[0], BULK_EDGES[-1], 25)
"""In each of these cells, every h_n is a polynomial of `_DEGREE` to within rounding."""
_DEGREE = 22
_HALF_CELL = (CELL_EDGES[1] - CELL_EDGES[0]) / 2


@cache
def _hermite_by_cell() -> Array:
    """[cell and Chebyshev coefficient, n]."""
    nodes = chebpts1(_DEGREE + 1)
    z = CELL_EDGES[:-1, None] + _HALF_CELL * (nodes + 1)
    values = [np.ones_like(z), z]
    for n in range(1, TERMS - 1):
        values.append((z * values[n] - math.sqrt(n) * values[n - 1]) / math.sqrt(n + 1))
    fit = np.linalg.inv(chebvander(nodes, _DEGREE))
    return (fit @ np.stack(values, axis=-1)).reshape(-1, TERMS)


def expand(panels: Panels, values: Array) -> Array:
    """[integral, n]: F_n from F's values on panels that are cut at `CELL_EDGES`.

    A last entry holds the root of the power that the others leave out.
    """
    count = len(CELL_EDGES) - 1
    cells = np.clip(np.searchsorted(CELL_EDGES, panels.z[:, 0], "right") - 1, 0, count - 1)
    local = (panels.z - CELL_EDGES[cells, None]) / _HALF_CELL - 1
    moments = np.einsum("pn,pnk->pk", panels.weights * values, chebvander(local, _DEGREE))
    by_cell = np.zeros(((panels.rows[-1] + 1) * count, _DEGREE + 1))
    occupied, firsts = np.unique(panels.rows * count + cells, return_index=True)
    by_cell[occupied] = np.add.reduceat(moments, firsts)
    series = by_cell.reshape(panels.rows[-1] + 1, -1) @ _hermite_by_cell()
    rest = np.abs(panels.integrate(values**2) - np.sum(series**2, axis=1))
    return np.column_stack([series, np.sqrt(rest)])


def products(last: Array, earlier: list[Array], correlations: Array) -> tuple[Array, Array]:
    """[earlier, integral]: E F G, and a bound on what the truncation leaves out."""
    powers = np.vander(correlations, TERMS + 1, increasing=True)
    weighted = zip(earlier, powers, strict=True)
    sums = np.array([(series * last)[:, :-1] @ power[:-1] for series, power in weighted])
    return sums, np.abs(powers[:, -1:]) * last[:, -1] * [series[:, -1] for series in earlier]
