"""The users as finitely many classes (a, b), each with its probability.

A continuous fading law becomes a quadrature rule in ln a that resolves the deep fades, so no
theory ever has to find a rare amplitude by chance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.model.users import Discrete, Lognormal, Rician

_NEGLIGIBLE_LOG = 21.0


@dataclass(frozen=True)
class Population:
    amplitudes: Array
    bits: Array
    probabilities: Array

    @property
    def symbols(self) -> Array:
        return self.amplitudes * self.bits


def population(system: System) -> Population:
    users = system.users
    if isinstance(users.amplitude, Discrete):
        amplitudes, weights = users.amplitude.levels()
    else:
        amplitudes, weights = _fading_rule(users.amplitude, system.noise)
    if _mirror_symmetric(system) and amplitudes.all():
        return Population(amplitudes, np.ones_like(amplitudes), weights)
    return Population(
        np.tile(amplitudes, 2),
        np.repeat([1.0, -1.0], len(amplitudes)),
        np.concatenate([users.p_plus * weights, (1 - users.p_plus) * weights]),
    )


def _mirror_symmetric(system: System) -> bool:
    """Whether a user with b = −1 is the mirror image of one with b = +1, and can be left out."""
    rule = system.rule
    unbiased = not (rule.transfer.informed and system.users.prior_field)
    # With R[0] = 0 the first field is exactly 0, and sgn(0) = +1 breaks the symmetry.
    return rule.transfer.odd and unbiased and rule.hears_first_stage


def _fading_rule(law: Rician | Lognormal, noise: float) -> tuple[Array, Array]:
    """The trapezoidal rule in ln a, over the range that matters to the power or to the errors."""
    step = min(0.2, law.spread / 3) if isinstance(law, Lognormal) else 0.35 * law.spread
    reach = min(40.0, 400 * step)
    if isinstance(law, Rician) and law.factor < 1000:
        reach = 40.0  # The Rayleigh-like tail of deep fades still holds some probability.
    logs = np.arange(-round(reach / step), round(reach / step)) * step
    amplitudes, density = np.exp(logs), law.log_density(logs)
    matters = np.zeros(len(logs), bool)
    for importance in (density + 2 * logs, density + log_ndtr(-amplitudes / noise**0.5)):
        matters |= importance > importance.max() - _NEGLIGIBLE_LOG
    first, last = np.flatnonzero(matters)[[0, -1]]
    weights = np.exp(density[first : last + 1] - density.max())
    return amplitudes[first : last + 1][weights > 0], weights[weights > 0] / weights.sum()


def error_probability(bits: Array, excess: Array, deviation: float) -> Array:
    """The chance of a wrong decision when u − threshold is N(excess, deviation²)."""
    if deviation > 0:
        return ndtr(-bits * excess / deviation)
    return ((excess >= 0) != (bits > 0)).astype(float)
