"""Reference receivers in the large-system limit.

Each leaves a user the scalar channel a b + N(0, v), with 1/v = E[λ / (σ0² + β λ ε(v))].
"""

import math
from dataclasses import replace

import numpy as np

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.system import System
from cdmagfa.prediction.population import amplitude_rule, error_chances, population
from cdmagfa.prediction.spectrum import effective_noise, interference, mean_square_eigenvalue
from cdmagfa.prediction.states.optimal import load_curve
from cdmagfa.prediction.states.roots import find_root


def scalar_ber(system: System, noise: float) -> float:
    """The BER on a b + N(0, noise), at a receiver that knows what `system.users` says."""
    alone = replace(system, rule=BUILT_IN["soft-pic"], noise=noise, sigma2=noise)
    classes = population(alone)
    thresholds = alone.estimator(classes.amplitudes).thresholds()
    bers, _ = error_chances(
        alone.constellation, classes.sent, classes.symbols, math.sqrt(noise), thresholds
    )
    return float(classes.probabilities @ bers)


def _lmmse_noise(system: System) -> float:
    """ε(v) = E[P v / (P + v)], where P is the variance of a b given what the receiver knows."""
    users, noise, correlation = system.users, system.noise, system.channel.correlation
    # A filter made for equal powers passes as much interference as if they were equal.
    powers = weights = np.ones(1)
    if users.known:
        amplitudes, weights = amplitude_rule(users.amplitude, noise, system.constellation)
        powers = amplitudes**2 * 4 * users.p_plus * (1 - users.p_plus)

    def miss(v: float) -> float:
        error = weights @ (powers * v / (powers + v))
        return float(system.beta * error - interference(correlation, noise, v))

    return find_root(miss, noise, 2 * float(effective_noise(correlation, noise, system.beta)))


def effective_noises(system: System) -> dict[str, float]:
    """v by receiver. The decorrelator needs β < 1, and the optimal detector to know its users."""
    beta, noise = system.beta, system.noise
    leak = beta * mean_square_eigenvalue(system.channel.correlation)
    noises = {"single-user": noise, "matched-filter": noise + leak}
    if beta < 1:
        # With ε = v the equation is (1 − β²) v² − 2 σ0² β E λ² v = σ0⁴.
        room = (1 - beta) * (1 + beta)
        noises["decorrelator"] = noise * (leak + math.sqrt(leak**2 + room)) / room
    noises["lmmse"] = _lmmse_noise(system)
    if system.users.informed:
        noises["optimal"] = load_curve(system).optimal_noise(beta)
    return noises


def baseline_bers(system: System) -> dict[str, float]:
    return {name: scalar_ber(system, noise) for name, noise in effective_noises(system).items()}
