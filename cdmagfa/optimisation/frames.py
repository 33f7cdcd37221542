"""Small frames, and a rule's errors on them as a smooth function of its coefficients.

Several frames share each matrix, which makes W x a fast matrix product.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.system import System
from cdmagfa.optimisation.family import Coefficients
from cdmagfa.optimisation.stage import Past, linear_half, smooth_errors, smooth_estimates
from cdmagfa.simulation.finite import FiniteSystem

_BATCH_VALUES = 1 << 14
_SHARING = 16
_BLUR = 0.15


class Batch(NamedTuple):
    """Rows are [matrix, frame], and hold all of I, then all of Q."""

    gram: Array
    """W of each matrix."""
    matched: Array
    """h."""
    amplitudes: Array | None
    sent: Array
    symbols: Array


def _matrices(finite: FiniteSystem, rng: np.random.Generator, count: int) -> Array:
    """S, where A + jB is the real matrix [[A, −B], [B, A]]."""
    shape = (finite.dimensions, count, finite.chips, finite.users)
    if finite.spreading == "gaussian":
        parts = rng.standard_normal(shape, np.float32)
    else:
        parts = 2 * rng.integers(2, size=shape, dtype=np.int8).astype(np.float32) - 1
    if correlation := finite.system.correlation:
        innovation = math.sqrt(1 - correlation**2)
        parts[:, :, 0] /= innovation
        parts = lfilter([innovation], [1, -correlation], parts, axis=2).astype(np.float32)
    parts /= math.sqrt(finite.dimensions * finite.chips)
    return parts[0] if len(parts) == 1 else np.block([[parts[0], -parts[1]], [parts[1], parts[0]]])


def batches(finite: FiniteSystem, rng: np.random.Generator) -> Iterator[Batch]:
    """Without end. Large matrices cost more than their frames, so they serve several batches."""
    system, width = finite.system, finite.frame_dimensions
    height = finite.dimensions * finite.chips
    frames = max(1, _BATCH_VALUES // max(width, height // 4))
    sharing = min(frames, max(_SHARING, width // 4))
    count = frames // sharing
    boundaries = np.cumsum(system.users.level_chances(system.constellation))[:-1]
    while True:
        matrices = _matrices(finite, rng, count)
        gram = matrices.mT @ matrices
        for _ in range(math.ceil(width / 64)):
            draws = rng.random((count, sharing, width), np.float32)
            sent: Any = sum((draws >= float(boundary)).view(np.int8) for boundary in boundaries)
            symbols, amplitudes = system.constellation.levels.astype(np.float32).take(sent), None
            if not system.users.equal_power:
                drawn = system.users.amplitude.draw(rng, (count, sharing, finite.users))
                amplitudes = np.tile(drawn.astype(np.float32), finite.dimensions)
                symbols *= amplitudes
            noise = rng.standard_normal((count, sharing, height), np.float32)
            matched = symbols @ gram + math.sqrt(system.noise) * (noise @ matrices)
            yield Batch(gram, matched, amplitudes, sent, symbols)


def detect(
    system: System, coefficients: Coefficients, batch: Batch, softness: float
) -> tuple[Array, Array]:
    """The last stage's smoothed BER, and the mean of (a b − x)² after each stage."""

    def deviation(fields: Array) -> Any:
        """Of what is not proportional to a b."""
        gain = jnp.vdot(fields, batch.symbols) / jnp.vdot(batch.symbols, batch.symbols)
        return jnp.sqrt(jnp.mean((fields - gain * batch.symbols) ** 2))

    def spread(estimates: Array, _gain: Coefficient) -> Array:
        return estimates @ batch.gram

    def advance(past: Past, row: Coefficients) -> tuple[Past, Any]:
        residual, feedback = linear_half(system, row, batch.matched, past, spread)
        fields = residual + feedback
        width = softness * deviation(fields)
        estimates = smooth_estimates(system, batch.amplitudes, fields, row.signal_gain, width)
        return past.after(estimates, residual, feedback), jnp.mean((batch.symbols - estimates) ** 2)

    coefficients = jax.tree.map(lambda each: each.astype(batch.matched.dtype), coefficients)
    past, squares = jax.lax.scan(advance, Past.empty(coefficients, batch.matched), coefficients)
    fields = past.residual + past.feedback
    estimator = system.estimator(batch.amplitudes, coefficients.signal_gain[-1])
    errors = smooth_errors(estimator, batch.sent, fields, _BLUR * deviation(fields), _logistic_tail)
    return errors.mean(), squares


def _logistic_tail(distance: Array) -> Any:
    """Its slow decay lets the near misses speak for errors that are too rare to be seen."""
    return jax.nn.sigmoid(-distance)
