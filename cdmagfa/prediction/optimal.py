"""The optimal (marginal posterior mode) detector, from the replica-symmetric solution.

Its effective noise solves v = σ0² + β mmse(v), so β(v) = (v − σ0²) / mmse(v) traces every branch.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.transfer import TANH
from cdmagfa.prediction.fixed_point import find_root, single_user_output
from cdmagfa.prediction.quadrature import bend_edges, normal_rule

_LEAST_NOISE = 7.5e-4  # mmse is about 1e-291 here, and soon underflows


def _mmse(noise: float) -> float:
    return single_user_output(BUILT_IN["bp"], noise, noise, 1.0).square_error


def _tangent_noise(noise: float) -> float:
    """The σ0² at which β(v) turns at this v. It uses mmse′(v) = E[(1 − g²)²] / v²."""
    output = single_user_output(BUILT_IN["bp"], noise, noise, 1.0)
    assert output.slopes is not None
    weights, slopes = output.slopes
    return noise - output.square_error / float(weights @ slopes**2)


@dataclass(frozen=True)
class Cusp:
    """Where several fixed points first appear."""

    beta: float
    noise: float
    effective_noise: float


@cache
def cusp() -> Cusp:
    peak = minimize_scalar(
        lambda noise: -_tangent_noise(noise), bounds=(0.1, 1), options={"xatol": 1e-9}
    )
    return Cusp(float((peak.x + peak.fun) / _mmse(peak.x)), float(-peak.fun), float(peak.x))


@lru_cache(maxsize=256)
def _turning_points(channel_noise: float) -> tuple[float, float] | None:
    """The v at which the good branch ends, and the v at which the bad one begins."""
    if channel_noise >= cusp().noise:
        return None

    def miss(noise: float) -> float:
        return _tangent_noise(noise) - channel_noise

    middle = cusp().effective_noise
    good_end = _LEAST_NOISE if miss(_LEAST_NOISE) > 0 else find_root(miss, _LEAST_NOISE, middle)
    return good_end, find_root(miss, middle, 10.0)


def _free_energy(beta: float, channel_noise: float, noise: float) -> float:
    mean, slope = np.array(1 / noise), np.array(noise**-0.5)
    z, weights = normal_rule(bend_edges(TANH, mean, slope), 12)
    information = math.log(2) - float(weights @ np.logaddexp(0, -2 * (mean + slope * z)))
    ratio = channel_noise / noise
    return information + (ratio - 1 - math.log(ratio)) / (2 * beta)


def optimal_branches(beta: float, channel_noise: float) -> list[tuple[float, bool]]:
    """The v of each branch, and whether it is locally stable. β(v) is monotonic between turns."""

    def miss(noise: float) -> float:
        return beta * _mmse(noise) - (noise - channel_noise)

    ends = [channel_noise, *(_turning_points(channel_noise) or ()), 2 * channel_noise + beta + 10]
    return [
        (find_root(miss, low, high), index != 1)
        for index, (low, high) in enumerate(pairwise(ends))
        if (miss(low) >= 0) != (miss(high) >= 0)
    ]


def _branches(beta: float, channel_noise: float) -> list[float]:
    return [noise for noise, stable in optimal_branches(beta, channel_noise) if stable]


def optimal_ber(beta: float, channel_noise: float) -> float:
    """The BER of the branch with the least free energy."""
    noise = min(_branches(beta, channel_noise), key=lambda v: _free_energy(beta, channel_noise, v))
    return float(ndtr(-1 / math.sqrt(noise)))


def optimal_thresholds(channel_noise: float) -> dict[str, float]:
    """Those of the two spinodals and the equal-free-energy load that exist and fit a float."""
    turns = _turning_points(channel_noise)
    if turns is None:
        return {}
    high, low = ((noise - channel_noise) / _mmse(noise) for noise in turns)

    def advantage(beta: float) -> float:
        good, bad = (_free_energy(beta, channel_noise, v) for v in _branches(beta, channel_noise))
        return bad - good

    inset = 1e-6 * min(high - low, 1.0)
    # The threshold grows only as ln(1/σ0²), so it is far below 100.
    bracket = low + inset, min(high - inset, 100.0)
    # At the cusp itself the window is narrower than free energies can resolve.
    optimal = find_root(advantage, *bracket) if high - low > 1e-6 else (low + high) / 2
    loads = {"spinodal-low": low, "spinodal-high": high, "optimal": optimal}
    if turns[0] == _LEAST_NOISE:
        del loads["spinodal-high"]
    return loads
