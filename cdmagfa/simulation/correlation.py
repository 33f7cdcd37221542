"""Correlated chips or antennas: S = L S0, where L Lᵀ has the entries ρ^|i−j|.

L is the recursion s[0] = s0[0], s[i] = ρ s[i−1] + √(1 − ρ²) s0[i].
"""

import math

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.simulation.codes import RandomCodes


class CorrelatedCodes:
    """The given codes as S0. The noise stays white."""

    def __init__(self, codes: RandomCodes, chips: int, correlation: float) -> None:
        self._codes, self._chips, self._correlation = codes, chips, correlation
        self.dtype = codes.dtype
        self._innovations = np.full((chips, 1), math.sqrt(1 - correlation**2), codes.dtype)
        self._innovations[0] = 1

    def noise(self) -> Array:
        return self._codes.noise()

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        columns = self._columns(self._codes.spread(symbols, gain))
        columns *= self._innovations
        self._accumulate(columns, backwards=False)
        return np.ascontiguousarray(columns.T).reshape(len(symbols), -1)

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        columns = self._columns(signal)
        self._accumulate(columns, backwards=True)
        columns *= self._innovations
        return self._codes.despread(np.ascontiguousarray(columns.T).reshape(len(signal), -1), gain)

    def _columns(self, rows: Array) -> Array:
        """A copy by [chip, vector], in which a shift along the chips is one contiguous pass."""
        return rows.reshape(-1, self._chips).T.copy()

    def _accumulate(self, values: Array, backwards: bool) -> None:
        """v[i] += ρ v[i∓1] in turn. Each pass doubles the reach, until ρ^reach rounds away."""
        reach, weight = 1, self._correlation
        while reach < self._chips and weight > np.finfo(self.dtype).eps / 4:
            if backwards:
                values[:-reach] += weight * values[reach:]
            else:
                values[reach:] += weight * values[:-reach]
            reach, weight = 2 * reach, weight**2
