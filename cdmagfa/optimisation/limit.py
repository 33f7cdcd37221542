"""The GFA on a fixed sample, as a smooth function of a rule's coefficients.

It is the inverse-free form of `prediction.gfa`, arranged as one loop of fixed shapes. Its short
vectors z and p are coefficients of the errors e[s] = a b − x[s], not of a basis that grows. Their
inner product is then E_λ[λ zᵀ (σ0² 1 1ᵀ + β λ E e eᵀ) z′].
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from cdmagfa.model.arrays import Array, Traced
from cdmagfa.model.system import System
from cdmagfa.optimisation.family import Coefficients
from cdmagfa.optimisation.stage import Past, linear_half, smooth_errors, smooth_estimates

_JITTER = 1e-5
"""The share of new noise that each field is given, so that Σ never turns singular."""
_BLUR = 0.17
"""The last decision is smoothed over this much of the noise's deviation."""


class Sample(NamedTuple):
    normals: Array
    """η[stage, user]"""
    weights: Array
    amplitudes: Array
    sent: Array


def solve(
    system: System, coefficients: Coefficients, eigenvalues: Array, sample: Sample, softness: float
) -> tuple[Array, Array]:
    """The last stage's smoothed BER, and E e² after each stage.

    Passes over the users have the sample's precision. `softness` is the width of a jump of `sign`,
    in deviations of the noise.
    """
    normals, weights, amplitudes, sent = sample
    size, dtype = len(normals), weights.dtype
    symbols = amplitudes * jnp.asarray(system.constellation.levels, dtype)[sent]
    loads, units = system.beta * eigenvalues[:, None], jnp.eye(size)

    def advance(state: Traced, now: Traced) -> Traced:
        past, errors, products, responses, p = state  # e, E e eᵀ, E e ηᵀ and the basis
        stage, row = now
        mixing, feedback = linear_half(system, row, units[0], past)  # w and −Γ̂x, in terms of e
        z = mixing + loads * jnp.tensordot(mixing @ responses, p, 1)
        dual = (system.noise * z.sum(axis=1, keepdims=True) + loads * (z @ products)) / len(loads)
        factor, variance = jnp.tensordot(p, dual, 2), jnp.vdot(z, dual)
        newest = jnp.sqrt(jnp.maximum(variance - factor @ factor, 0) + _JITTER * variance)
        p = p.at[stage].set((z - jnp.tensordot(factor, p, 1)) / newest)
        factor = factor.at[stage].set(newest)
        fields = (z.mean(axis=0) + feedback).astype(dtype) @ errors + factor.astype(dtype) @ normals

        deviation = jnp.sqrt(variance).astype(dtype)
        gain = row.signal_gain.astype(dtype)
        error = symbols - smooth_estimates(system, amplitudes, fields, gain, softness * deviation)
        weighted = weights * error
        square = weighted @ error
        # The last stage's row lies beyond the end, and JAX drops it.
        overlaps = (errors @ weighted).at[stage + 1].set(square)
        state = (
            past.after(units[0] - units[stage + 1], mixing, feedback),
            errors.at[stage + 1].set(error),
            products.at[stage + 1].set(overlaps).at[:, stage + 1].set(overlaps),
            responses.at[stage + 1].set((normals @ weighted) * (np.arange(size) <= stage)),
            p,
        )
        return state, (fields, deviation, square)

    start = (
        Past.empty(coefficients, units[0]),
        jnp.zeros((size, len(weights)), dtype).at[0].set(symbols),
        jnp.zeros((size, size)).at[0, 0].set(weights @ symbols**2),
        jnp.zeros((size, size)),
        jnp.zeros((size, len(loads), size)),
    )
    _, (fields, deviations, squares) = jax.lax.scan(advance, start, (np.arange(size), coefficients))
    estimator = system.estimator(amplitudes, coefficients.signal_gain[-1].astype(dtype))
    errors = smooth_errors(estimator, sent, fields[-1], _BLUR * deviations[-1], _normal_tail)
    return weights @ errors, squares


def _normal_tail(distance: Array) -> Array:
    return erfc(distance / math.sqrt(2)) / 2  # type: ignore[return-value]
