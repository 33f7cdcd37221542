"""Standard normals from scrambled Sobol points.

`scipy.stats` takes longer to import than most points take to solve, and its quantiles cost more
than a stage. So only its table of Joe and Kuo's direction numbers is used, and since every
coordinate visits each of M strata once, M quantiles serve all coordinates.
"""

from functools import lru_cache
from importlib.resources import files

import numpy as np
from scipy.special import ndtri

from cdmagfa.model.arrays import Array

_TABLE = "stats/_sobol_direction_numbers.npz"


@lru_cache(maxsize=1)
def _table() -> tuple[Array, Array]:
    with files("scipy").joinpath(_TABLE).open("rb") as file, np.load(file) as table:
        return table["poly"], table["vinit"]


@lru_cache(maxsize=64)
def direction_numbers(dimensions: int, bits: int) -> Array:
    """[dimension, k]: point 2^k of the sequence, times 2^bits."""
    try:
        polynomials, initial = _table()
    except (OSError, KeyError):  # Another SciPy may keep it elsewhere.
        from scipy.stats import qmc

        points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
        return (points[(2 << np.arange(bits)) - 1].T * 2**bits).astype(np.int64)
    rows = [[1] * bits]
    for polynomial, start in zip(polynomials[1:dimensions].tolist(), initial[1:], strict=False):
        degree = polynomial.bit_length() - 1
        row = start[:degree].tolist()
        while len(row) < bits:
            number = row[-degree]
            for lag in range(1, degree + 1):
                number ^= (polynomial >> (degree - lag) & 1) * row[-lag] << lag
            row.append(number)
        rows.append(row[:bits])
    return np.array(rows) << np.arange(bits)[::-1]


def sobol_normals(dimensions: int, size: int, rng: np.random.Generator) -> Array:
    """[dimension, point], for a power of two. Any run of consecutive points is itself even."""
    bits = size.bit_length() - 1
    places = np.arange(bits)
    # Matoušek's scramble: each digit also flips a random choice of the lower ones.
    flips = 1 << places | rng.integers(size, size=(dimensions, bits)) & ((1 << places) - 1)
    digits = direction_numbers(dimensions, bits)[..., None] >> places & 1
    directions = np.bitwise_xor.reduce(digits * flips[:, None], axis=-1)

    # The lower bound keeps a draw of exactly 0 from an infinite quantile.
    quantiles = ndtri((np.arange(size) + rng.uniform(1e-8, 1 - 1e-8, size)) / size)
    strata = np.empty((dimensions, size), np.int32)
    strata[:, 0] = rng.integers(size, size=dimensions)
    for place, direction in enumerate(directions.T.astype(np.int32)):
        done = 1 << place
        np.bitwise_xor(strata[:, :done], direction[:, None], out=strata[:, done : 2 * done])
    normals = np.empty((dimensions, size))
    for row, indices in zip(normals, strata, strict=True):
        quantiles.take(indices, out=row, mode="wrap")
    return normals
