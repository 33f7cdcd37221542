"""Signs that a user's own estimates do not belong to the true matrices.

A large error is no sign, since pilots may be noisy. But an honest estimate e of a column h has a
slope of 1 one way or the other, whatever the noise and the gains are:

    least squares:  e = h + error, uncorrelated with h,  so ⟨h, e⟩ / ⟨h, h⟩ = 1
    MMSE:           h = e + error, uncorrelated with e,  so ⟨e, h⟩ / ⟨e, e⟩ = 1

The other slope is then below 1. So a slope above 1 shows a wrong scale, and two slopes far below 1
show other matrices.
"""

import math
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array

_SAMPLED_ENTRIES, _SUSPECTED_USERS = 1 << 18, 64
_NOTABLE = 1.1
"""A smaller ratio is let pass, as when an MMSE estimator assumes a slightly wrong SNR."""
_LARGE_ERROR = 0.5
_WIDEST_ENERGY_RATIO = 300
_CHIPS_FOR_SCALE, _CHIPS_FOR_ORDER = 6, 24
"""Antennas may be correlated, so a column counts as at most this many independent entries."""
_ODDS, _ODDS_AT_LARGE_ERROR = 3000, 100
"""The likelihood ratio at which a slope is taken to differ from a value."""


@dataclass(frozen=True)
class _Fit:
    """The line y = slope · x, for each of several groups of columns."""

    slope: Array
    variance: Array
    degrees_of_freedom: Array

    def differs_from(self, value: float, odds: float) -> Array:
        """Student's test, whose likelihood ratio is (1 + t² / ν)^(ν / 2)."""
        squared_t = (self.slope - value) ** 2 / self.variance
        evidence = self.degrees_of_freedom / 2 * np.log1p(squared_t / self.degrees_of_freedom)
        return evidence > math.log(odds)

    def is_above(self, value: float) -> Array:
        return (self.slope > _NOTABLE * value) & self.differs_from(value, _ODDS * len(self.slope))

    def is_below(self, value: float) -> Array:
        return (self.slope < value) & self.differs_from(value, _ODDS_AT_LARGE_ERROR)


def estimate_doubt(true: Array, estimates: Array) -> str:
    """The likeliest mistake, if any shows. Both are [frame, chip, user], at their files' scale."""
    if true.dtype.kind == "c" and estimates.dtype.kind != "c":
        return (
            "the estimates are real, but the true matrices are complex; check that the imaginary "
            "parts were not lost when you saved the estimates"
        )
    double = np.result_type(true, estimates, float)
    true, estimates = (_sample(each).astype(double) for each in (true, estimates))
    with np.errstate(all="ignore"):  # A fit to no data is NaN, which passes no test.
        return (
            _swapped_users(true, estimates)
            or _wrong_scale(true, estimates)
            or _other_matrices(true, estimates)
            or _wrong_scale_of_a_user(true, estimates)
        )


def _sample(matrices: Array) -> Array:
    frames = matrices[:: 1 + matrices.size // _SAMPLED_ENTRIES]
    return frames[:, :: 1 + frames.size // _SAMPLED_ENTRIES]


def _inner(x: Array, y: Array) -> Array:
    """Re ⟨x, y⟩ of each column, as [frame, user]."""
    return np.vecdot(x.mT, y.mT).real


def _fit(x: Array, y: Array, by_user: bool = False, chips: int = _CHIPS_FOR_SCALE) -> _Fit:
    entries = min(x.shape[1], chips) * (2 if x.dtype.kind == "c" else 1)
    xx, xy, yy = (
        _inner(*pair).reshape(-1, x.shape[2] if by_user else 1) for pair in ((x, x), (x, y), (y, y))
    )
    energy = xx.sum(axis=0)
    xx, xy, yy = xx / energy, xy / energy, yy / energy
    slope = xy.sum(axis=0)
    # |y − slope · x|² of each column, kept above the rounding of that difference.
    residual = np.maximum(yy - 2 * slope * xy + slope**2 * xx, 1e-14 * yy)
    shares = xx * residual / entries
    # The scatter of the columns' own slopes shows any correlation that `entries` leaves out.
    variance = np.maximum(shares.sum(axis=0), np.sum((xy - slope * xx) ** 2, axis=0))
    degrees = entries / np.sum(xx**2, axis=0) - 1  # Weak columns count for little.
    return _Fit(slope, variance * (degrees + 1) / degrees, degrees)


def _unit_columns(matrices: Array) -> Array:
    norms = np.sqrt(_inner(matrices, matrices))
    return matrices / np.where(norms > 0, norms, 1)[:, None]


def _swapped_users(true: Array, estimates: Array) -> str:
    """Columns are compared by their directions alone, so that weak users count in full."""
    true, estimates, users = _unit_columns(true), _unit_columns(estimates), true.shape[2]
    suspects = np.sort(np.argsort(_inner(true, estimates).sum(axis=0))[:_SUSPECTED_USERS])
    true, estimates = true[..., suspects], estimates[..., suspects]
    likeness = np.tensordot(estimates.conj(), true, ((0, 1), (0, 1))).real  # [estimate, true]
    own, best = np.arange(len(suspects)), likeness.argmax(axis=1)
    # If the estimates j and k are swapped, e_j − e_k points along h_k − h_j, and not against it.
    gaps = true[..., best] - true, estimates - estimates[..., best]
    fit = _fit(*gaps, by_user=True, chips=_CHIPS_FOR_ORDER)
    swapped, kept = likeness[own, best] + likeness[best, own], np.diag(likeness)
    is_better = swapped > _NOTABLE * (kept + kept[best])
    found = np.flatnonzero(is_better & (fit.slope > 0) & fit.differs_from(0, _ODDS * users**2))
    if not found.size:
        return ""
    pairs = [
        f"estimated column {suspects[j]} matches true column {suspects[best[j]]}" for j in found
    ]
    return (
        f"the estimates seem to have their users in another order: {', and '.join(pairs[:2])} "
        "(counting from 0). Give the users in the same order in both arrays"
    )


def _wrong_scale(true: Array, estimates: Array) -> str:
    forward = _fit(true, estimates)
    if not (forward.is_above(1) | _fit(estimates, true).is_above(1)).item():
        return ""
    return _scale_advice("the estimates", forward.slope.item())


def _wrong_scale_of_a_user(true: Array, estimates: Array) -> str:
    forward, backward = _fit(true, estimates, by_user=True), _fit(estimates, true, by_user=True)
    # One MMSE factor for all the users shrinks the strong ones more than their own noise asks.
    common = np.clip(_fit(true, estimates).slope.item(), 0, 1)
    found = np.flatnonzero(forward.is_above(1) | backward.is_above(1 / common))
    if not found.size:
        return ""
    user = found[np.argmax(abs(np.log(forward.slope[found])))]
    return _scale_advice(f"the estimates of column {user} (counting from 0)", forward.slope[user])


def _scale_advice(subject: str, factor: float) -> str:
    return (
        f"{subject} seem to have the wrong scale: they are about {factor:.3g} times the true "
        "values, which neither noise nor MMSE shrinkage explains. The usual cause is a factor that "
        "only one of the two arrays has, such as the √2 of complex entries, the pilots' power or "
        f"length, or a path loss. Find that factor, or divide these estimates by {factor:.3g}"
    )


def _other_matrices(true: Array, estimates: Array) -> str:
    energy = np.sum(abs(true) ** 2)
    ratio = np.sum(abs(estimates) ** 2) / energy
    if not 1 / _WIDEST_ENERGY_RATIO < ratio < _WIDEST_ENERGY_RATIO:
        return (
            f"the estimates have {ratio:.3g} times the energy of the true matrices; give both in "
            "the same units and in the same order"
        )
    is_large = np.sum(abs(estimates - true) ** 2) > _LARGE_ERROR * energy
    if not (is_large and _fit(true, estimates).is_below(1) & _fit(estimates, true).is_below(1)):
        return ""
    return (
        "the estimates do not match the true matrices, and noise does not explain the difference. "
        + _likeliest_mismatch(true, estimates)
    )


def _likeliest_mismatch(true: Array, estimates: Array) -> str:
    turned = estimates * np.sign(np.vdot(estimates, true))
    repairs = {
        "They seem to differ by a common sign or phase; remove it from the estimates": turned,
        "They seem to be complex conjugates; conjugate the estimates": estimates.conj(),
    }
    if true.shape[1] == true.shape[2]:
        repairs["They seem to be transposed; transpose each estimate"] = estimates.mT
        repairs["They seem to be conjugate transposes; in MATLAB, use .' and not '"] = (
            estimates.conj().mT
        )
    likeness = {advice: np.vdot(true, repaired).real for advice, repaired in repairs.items()}
    advice = max(likeness, key=likeness.__getitem__)
    perfect = np.linalg.norm(true) * np.linalg.norm(estimates)
    if likeness[advice] - max(np.vdot(true, estimates).real, 0) > perfect / 2:
        return advice
    return "Check that both arrays have their matrices, antennas and users in the same order"
