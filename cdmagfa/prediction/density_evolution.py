"""Density evolution: the large-system theory with the Onsager reaction Γx left out.

The field is then normal, u[t] = k̂[t] a b + v[t], and every average is a one- or two-dimensional
integral. They are taken over the error e = a b − x, which is small where x is nearly ±a.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array
from cdmagfa.model.detectors import Stage
from cdmagfa.model.iteration import Unrolled, check_finite
from cdmagfa.model.system import System
from cdmagfa.model.transfer import TRANSFERS
from cdmagfa.prediction.population import error_chances, population
from cdmagfa.prediction.quadrature import bend_edges, normal_rule, smoothed

_ORDER = 8
_ACCURACY = 1e-6
_PAIRS_AT_ONCE = 64


@dataclass(frozen=True)
class Moments:
    """One stage's averages over x[t+1] = f(u[t])."""

    ber: float
    overlap: float
    response: float
    """G[t+1,t] = E f′(u[t])."""
    variance: float
    """V[t+1], as the receiver computes it."""
    square_error: float
    error_signal: float
    """E[e a b]."""


class _Averages:
    """Averages over the users, for normal fields of given gain k̂ and standard deviation."""

    def __init__(self, system: System, order: int) -> None:
        self._users = population(system)
        self._estimator = system.estimator(self._users.amplitudes)
        self._transfer = system.rule.transfer
        self._order = order
        ones = np.ones_like(self._users.amplitudes)
        self._scale, self._gain = self._estimator.scale * ones, self._estimator.gain * ones

    def _argument(self, gain: Array | float, deviation: Array | float) -> tuple[Array, Array]:
        """The mean and deviation of the shape's argument. Classes run along the last axis."""
        mean = self._estimator.argument(np.multiply.outer(gain, self._users.symbols))
        return mean, np.multiply.outer(deviation, self._gain)

    def _error(self, shaped: Array) -> Array:
        return self._users.symbols[:, None] - self._scale[:, None] * shaped

    def single(self, gain: float, deviation: float) -> Moments:
        users = self._users
        mean, slope = self._argument(gain, deviation)
        z, weights = normal_rule(bend_edges(self._transfer, mean, slope), self._order + 4)
        weights *= users.probabilities[:, None]
        shaped = self._transfer.shape(mean[:, None] + slope[:, None] * z)
        error = self._error(shaped)
        error_signal = float(np.sum(weights * error * users.symbols[:, None]))
        bers, _ = error_chances(
            users.constellation,
            users.sent,
            gain * users.symbols,
            deviation,
            self._estimator.thresholds(),
        )
        return Moments(
            ber=float(users.probabilities @ bers),
            overlap=1 - error_signal,
            # Stein's lemma: it needs no derivative, so it serves for sgn too.
            response=-float(np.sum(weights * z * error)) / deviation if deviation else 0.0,
            variance=float(np.sum(weights * self._scale[:, None] ** 2 * (1 - shaped**2))),
            square_error=float(np.sum(weights * error**2)),
            error_signal=error_signal,
        )

    def pairs(self, gains: Array, covariances: Array, variances: Array) -> Array:
        """E[e e′] of the last stage with each earlier one, given its row of Σ and Σ's diagonal."""
        deviation = math.sqrt(variances[-1])
        # An earlier field is `along · z` plus an independent part, at any correlation in [−1, 1].
        along = covariances[:-1] / deviation if deviation else 0 * covariances[:-1]
        across = np.sqrt(np.maximum(variances[:-1] - along**2, 0))
        mean, slope = self._argument(gains[-1], deviation)
        own_edges = bend_edges(self._transfer, mean, slope)
        products = np.empty(len(along))
        count = max(1, _PAIRS_AT_ONCE // len(mean))
        for part in (slice(first, first + count) for first in range(0, len(along), count)):
            other_mean, other_slope = self._argument(gains[:-1][part], along[part])
            blur = np.multiply.outer(across[part], self._gain)
            other_edges = bend_edges(self._transfer, other_mean, other_slope, blur)
            repeated = np.broadcast_to(own_edges, (len(blur), *own_edges.shape))
            z, weights = normal_rule(np.concatenate([repeated, other_edges], axis=-1), self._order)
            own = self._transfer.shape(mean[:, None] + slope[:, None] * z)
            centre = other_mean[..., None] + other_slope[..., None] * z
            other = smoothed(self._transfer, centre, blur[..., None], self._order)
            by_class = np.sum(weights * self._error(own) * self._error(other), axis=-1)
            products[part] = by_class @ self._users.probabilities
        return products


def _markov_stages(system: System, stages: int, averages: _Averages) -> Iterator[Moments]:
    variance = square_error = 1.0
    for stage in range(stages + 1):
        step = system.rule.step(Stage(stage, system.beta, system.sigma2, variance, 0.0))
        gain = float(step.cancellation[0])
        deviation = gain * math.sqrt(system.noise + system.beta * square_error)
        moments = averages.single(gain, deviation)
        variance, square_error = moments.variance, moments.square_error
        yield moments


def _general_stages(system: System, stages: int, averages: _Averages) -> Iterator[Moments]:
    size, beta = stages + 1, system.beta
    responses = [0.0]
    rule = Unrolled(system, stages, responses)
    gains, variances = np.zeros(size), np.zeros(size)
    # u[t] − k̂[t] a b = k̂[t] · channel noise + Σ_s mixing[t,s] · (interference from e[s]).
    mixing = np.zeros((size, size))
    errors = np.zeros((size + 1, size + 1))  # E e eᵀ, where e[0] = a b
    errors[0, 0] = variance = 1.0
    for stage in range(size):
        now = stage + 1
        matched_gain, cancellation, _ = rule.advance(variance)
        row = cancellation.copy()
        row[0] = matched_gain - row[1:].sum()
        below_diagonal = beta * cancellation[1:now] * responses[1:now]  # of U = I + β J G
        gains[stage] = matched_gain - below_diagonal @ gains[:stage]
        mixing[stage] = row - below_diagonal @ mixing[:stage]
        interference = mixing[:now, :now] @ (errors[:now, :now] @ mixing[stage, :now])
        covariances = system.noise * gains[stage] * gains[:now] + beta * interference
        variances[stage] = max(covariances[stage], 0)
        check_finite(gains[stage] ** 2 + variances[stage], stage)

        moments = averages.single(gains[stage], math.sqrt(variances[stage]))
        yield moments
        if stage < stages:
            earlier = averages.pairs(gains[:now], covariances, variances[:now])
            products = [moments.error_signal, *earlier, moments.square_error]
            errors[now, : now + 1] = errors[: now + 1, now] = products
            responses.append(moments.response)
            variance = moments.variance


def evolve(system: System, stages: int, order: int = _ORDER) -> Iterator[Moments]:
    """Stages 0 … stages, one at a time."""
    solve = _markov_stages if system.rule.markov else _general_stages
    return solve(system, stages, _Averages(system, order))


def density_evolution(system: System, stages: int) -> list[Moments]:
    """All stages. The quadrature of a user's own transfer function is checked by a finer one."""
    moments = list(evolve(system, stages))
    if system.rule.transfer.name not in TRANSFERS:
        for stage, finer in enumerate(evolve(system, stages, _ORDER + 3)):
            if abs(finer.ber - moments[stage].ber) > _ACCURACY * finer.ber:
                raise NumericalError(
                    f"the quadrature did not converge at stage {stage}; list the fields where the "
                    "transfer function has a corner or a jump under the detector's `kinks`"
                )
    return moments


@lru_cache(maxsize=64)
def responses(system: System, stages: int) -> tuple[float, ...]:
    """The gains g[t] = G[t,t−1] for a rule that uses them."""
    if not system.rule.uses_response:
        return ()
    return (0.0, *(moments.response for moments in evolve(system, stages - 1)))
