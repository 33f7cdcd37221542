"""Small frames, and a rule's errors on them as a smooth function of its coefficients.

Several frames share each matrix, which makes W x a fast matrix product.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.system import System
from cdmagfa.optimisation.family import Coefficients
from cdmagfa.optimisation.stage import Past, linear_half, smooth_errors, smooth_estimates
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import draw_symbols
from cdmagfa.simulation.holdings import Stored
from cdmagfa.simulation.normals import Normals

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


def batches(finite: FiniteSystem, rng: np.random.Generator) -> Iterator[Batch]:
    """Without end. Large matrices cost more than their frames, so they serve several batches."""
    system, width = finite.system, finite.frame_dimensions
    height = finite.dimensions * finite.chips
    frames = max(1, _BATCH_VALUES // max(width, height // 4))
    sharing = min(frames, max(_SHARING, width // 4))
    count = frames // sharing
    normals = Normals(rng)
    holding = Stored(system, finite.chips, finite.users, finite.stages, finite.kernel)
    while True:
        matrices = holding.draw(normals, count).matrices
        if finite.dimensions == 2:
            matrices = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
        gram = matrices.mT @ matrices
        for _ in range(math.ceil(width / 64)):
            sent, amplitudes, symbols = draw_symbols(finite, rng, count * sharing, np.float32)
            sent, symbols = (each.reshape(count, sharing, -1) for each in (sent, symbols))
            if amplitudes is not None:
                amplitudes = np.tile(amplitudes, finite.dimensions).reshape(sent.shape)
            noise = normals((count, sharing, matrices.shape[1]), math.sqrt(system.noise))
            yield Batch(gram, symbols @ gram + noise @ matrices, amplitudes, sent, symbols)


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
