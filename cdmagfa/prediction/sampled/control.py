"""A control variate for the averages that later stages inherit.

A steep stage can multiply their sampling error a hundredfold. While the reaction is small, a field
is close to its normal part k̂ a b + l·η, whose averages a sample along l alone gives almost exactly.
The full sample then has to measure only the difference, which keeps any reaction that there is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.prediction.sampled.effective_field import Field
from cdmagfa.prediction.sampled.sampling import Line, Sample

_SMALL_REACTION = 0.05


@dataclass(frozen=True)
class Estimates:
    values: Array
    """x of each user."""
    variance: float
    """V, for a rule that uses it."""
    correlation: Array | None = None
    """E[η x], if it was controlled."""


def control(
    sample: Sample, field: Field, plain: Estimates, f: Callable[[Sample | Line, Array], Estimates]
) -> Estimates:
    """Better estimates, or the plain ones if the reaction is too large for that."""
    weights, line, deviation = sample.weights, sample.line, math.sqrt(field.factor @ field.factor)
    normal_part = field.signal_gain * sample.symbols + field.noise
    if weights @ (field.values - normal_part) ** 2 >= (_SMALL_REACTION * deviation) ** 2:
        return plain
    near = f(sample, normal_part)
    exact = f(line, field.signal_gain * line.symbols + deviation * line.normals)
    errors, near_errors = sample.symbols - plain.values, sample.symbols - near.values
    exact_errors = line.symbols - exact.values

    # Scaling the errors corrects their mean square, and keeps E w wᵀ a covariance.
    square = weights @ errors**2
    better = square + line.weights @ exact_errors**2 - weights @ near_errors**2
    scale = math.sqrt(min(max(better, square / 2), 2 * square) / square) if square else 1.0
    # Of the normal part, E[η x] lies along l, and E[η a b] = 0.
    along = -(line.weights * line.normals) @ exact_errors / deviation * field.factor
    drawn = np.flatnonzero(field.factor)[-1] + 1
    along[:drawn] += sample.normals[:drawn] @ (weights * (near_errors - errors))
    variance = max(0.0, plain.variance + exact.variance - near.variance)
    return Estimates(sample.symbols - scale * errors, variance, along)
