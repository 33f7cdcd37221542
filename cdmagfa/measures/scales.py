"""Sums that are kept for every scale of the LLRs, so that the best can be chosen afterwards."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cdmagfa.measures.base import Row, Stored
from cdmagfa.model.arrays import Array
from cdmagfa.model.information import OCTAVES

_NODES, _STEPS = 7, 2000
_UNSEEN = 1e-11
"""Where the loss is less than this, the scale goes towards 1."""


def rounded(values: Array, digits: int = 10) -> list:
    """Ten digits are what the spread of the largest frames needs, and halve the stored text."""
    return np.reshape([float(f"{each:.{digits}g}") for each in values.flat], values.shape).tolist()


@dataclass(frozen=True, eq=False)
class ByScale:
    """Values by [..., stage, scale]. Stage t has the scales 2^shifts[t] · `information.SCALES`."""

    key: str
    """What it is stored as."""
    values: Array
    shifts: tuple[int, ...]
    is_placed: bool = True
    """False for stored work whose scales were not placed around the best one."""

    @staticmethod
    def read(stored: Stored, key: str) -> "ByScale | None":
        if key not in stored:
            return None
        values = np.array(stored[key], float)
        shifts = stored.get("shifts", [0] * values.shape[-2])
        return ByScale(key, values, tuple(shifts), "shifts" in stored)

    def stored(self) -> Row:
        return {self.key: rounded(self.values), "shifts": self.shifts}

    def moved_to(self, shifts: tuple[int, ...]) -> Array:
        """The values at other scales, and NaN at those that it lacks."""
        if shifts == self.shifts:
            return self.values
        moved, places = np.full_like(self.values, np.nan), np.arange(len(OCTAVES))
        for stage, (wanted, own) in enumerate(zip(shifts, self.shifts, strict=True)):
            sources = places + 2 * (wanted - own)
            known = (sources >= 0) & (sources < len(places))
            moved[..., stage, known] = self.values[..., stage, sources[known]]
        return moved

    def __add__(self, other: "ByScale") -> "ByScale":
        """Two samples may have placed their scales differently. The shared ones remain."""
        return replace(self, values=self.values + other.moved_to(self.shifts))


class LossCurve:
    """One stage's mean loss against the scale s, which is counted in octaves: s = 2^octave."""

    def __init__(self, means: Array, shift: int) -> None:
        self._known, self._shift = np.flatnonzero(np.isfinite(means)), shift
        self.octaves = OCTAVES[self._known] + shift
        self.means = np.maximum(means[self._known], 0) + _UNSEEN * (1 + self.octaves**2)

    @property
    def is_usable(self) -> bool:
        return len(self._known) >= _NODES

    def known(self, by_scale: Array) -> Array:
        return by_scale[self._known]

    def nodes(self, octave: float, count: int = _NODES) -> slice:
        """Those around the nearest one."""
        nearest = int(np.argmin(abs(self.octaves - octave)))
        first = min(max(0, nearest - count // 2), len(self.octaves) - count)
        return slice(first, first + count)

    def fit(self, values: Array, near: float) -> np.polynomial.Chebyshev:
        """A polynomial through the logarithms of the values at the nearest nodes."""
        nodes = self.nodes(near)
        logs = np.log(values[nodes] + 1e-18)
        return np.polynomial.Chebyshev.fit(self.octaves[nodes], logs, _NODES - 1)

    @property
    def best_node(self) -> float:
        return float(self.octaves[np.argmin(self.means)])

    @cached_property
    def _log_loss(self) -> np.polynomial.Chebyshev:
        return self.fit(self.means, self.best_node)

    def loss_at(self, octave: float) -> float:
        is_near = abs(octave - self.best_node) < 1
        return float(np.exp((self._log_loss if is_near else self.fit(self.means, octave))(octave)))

    def best(self) -> tuple[float, float]:
        """The octave of the least loss, and that loss."""
        beside = self.octaves[self._beside_best()]
        grid = np.linspace(beside[0], beside[-1], _STEPS + 1)
        curve = np.exp(self._log_loss(grid))
        return float(grid[np.argmin(curve)]), float(curve.min())

    def _beside_best(self) -> slice:
        nearest = int(np.argmin(self.means))
        return slice(max(0, nearest - 1), nearest + 2)

    @property
    def is_cut_off(self) -> bool:
        """Whether the loss still falls at an end of the scales, by enough to matter."""
        beside = self.means[self._beside_best()]
        return len(beside) < 3 and np.ptp(beside) > 1e-4 and abs(1 - beside.min()) > 0.02

    def scale(self, octave: float) -> float:
        """As a column. With no wrong LLR, a larger scale loses nothing, so 1 is as good."""
        if self.means[-1] < 1e3 * _UNSEEN:
            octave = max(octave, 0.0)
        return round(2**octave, 6 + max(0, -self._shift // 3))
