"""Averages over the users of estimates from normal fields, u[t] = k̂[t] a b + v[t].

They are taken over the error e = a b − x, which is small where x is nearly right.
"""

from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.prediction.population import error_chances, population, symbol_error_rate
from cdmagfa.prediction.quadrature import Panels
from cdmagfa.prediction.staircase import Staircase, staircase

_NEGLIGIBLE = 1e-10
_COPIES_AT_ONCE = 256


@dataclass(frozen=True)
class Moments:
    """One stage's averages over x[t+1] = f(u[t])."""

    ber: float
    ser: float
    overlap: float
    response: float
    """G[t+1,t] = E f′(u[t])."""
    variance: float
    """V[t+1], as the receiver computes it."""
    square_error: float
    error_signal: float
    """E[e a b]."""


@dataclass(frozen=True)
class _Field:
    gain: float
    deviation: float
    signal_gain: float
    stairs: Staircase
    edges: Array
    error_shares: Array
    """The root of each class's share of E e²."""


class NormalFields:
    """The stages so far."""

    def __init__(self, system: System, order: int) -> None:
        self._system, self._order = system, order
        self._users = population(system)
        self._symbols = self._users.symbols
        self._fields: list[_Field] = []

    def add(self, gain: float, deviation: float, signal_gain: float) -> Moments:
        """The next stage, from its k̂, the deviation of its noise, and the receiver's κ."""
        system, users, symbols = self._system, self._users, self._symbols
        estimator = system.estimator(users.amplitudes, signal_gain)
        stairs = staircase(estimator, len(symbols))
        edges = stairs.edges(gain * symbols, np.array(deviation))
        panels = Panels(edges, self._order + 4)
        sent = panels.spread(symbols)
        estimates, variances = system.estimator(
            panels.spread(users.amplitudes), signal_gain
        ).with_variances(gain * sent + deviation * panels.z)
        errors = sent - estimates

        def average(values: Array) -> float:
            return float(users.probabilities @ panels.integrate(values))

        squares = users.probabilities * panels.integrate(errors**2)
        shares = np.sqrt(squares / (squares.sum() or 1))
        if not system.rule.markov:
            self._fields.append(_Field(gain, deviation, signal_gain, stairs, edges, shares))
        bers, level_errors = error_chances(
            users.constellation, users.sent, gain * symbols, deviation, estimator.thresholds()
        )
        error_signal = average(errors * sent)
        return Moments(
            ber=float(users.probabilities @ bers),
            ser=symbol_error_rate(users, level_errors),
            overlap=1 - error_signal,
            # Stein's lemma: it needs no derivative, so it serves for sgn too.
            response=-average(panels.z * errors) / deviation if deviation else 0.0,
            variance=average(variances),
            square_error=float(squares.sum()),
            error_signal=error_signal,
        )

    def error_products(self, covariances: Array) -> Array:
        """E[e e′] of the last stage with each earlier one, given their noises' covariances."""
        *earlier, last = self._fields
        if not earlier:
            return np.zeros(0)
        gains, deviations = np.array([(field.gain, field.deviation) for field in earlier]).T
        # An earlier field is `along · z` plus an independent part, at any correlation in [−1, 1].
        along = covariances / last.deviation if last.deviation else 0 * covariances
        across = np.sqrt(np.maximum(deviations**2 - along**2, 0))
        stairs = Staircase.joined([field.stairs for field in earlier])
        # By Cauchy and Schwarz, a class with little error at either stage adds little.
        bounds = np.array([field.error_shares for field in earlier]) * last.error_shares
        pairs = np.flatnonzero(bounds > _NEGLIGIBLE)
        products = np.zeros(bounds.size)
        count = max(1, _COPIES_AT_ONCE // stairs.shifts.shape[1])
        for part in (pairs[first : first + count] for first in range(0, len(pairs), count)):
            stages, classes = np.divmod(part, len(self._symbols))
            products[part] = self._products(
                classes, stairs.take(part), gains[stages], along[stages], across[stages]
            )
        return products.reshape(bounds.shape) @ self._users.probabilities

    def _products(
        self, classes: Array, other: Staircase, gains: Array, along: Array, across: Array
    ) -> Array:
        last, symbols = self._fields[-1], self._symbols[classes]
        edges = [last.edges[classes], other.edges(gains * symbols, along, across)]
        panels = Panels(np.concatenate(edges, axis=-1), self._order)
        sent, amplitudes = panels.spread(symbols), panels.spread(self._users.amplitudes[classes])
        estimator = self._system.estimator(amplitudes, last.signal_gain)
        own = estimator(last.gain * sent + last.deviation * panels.z)
        centres = panels.spread(gains) * sent + panels.spread(along) * panels.z
        earlier = other.smoothed(panels.rows, centres, across, self._order)
        return panels.integrate((sent - own) * (sent - earlier))
