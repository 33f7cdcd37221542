"""Running a detector on a batch of received frames."""

from collections.abc import Iterator, Sequence

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.iteration import Iteration, check_finite
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import Codes


def run_detector(
    system: System,
    codes: Codes,
    received: Array,
    amplitudes: Array | None,
    stages: int,
    responses: Sequence[float] = (),
) -> Iterator[tuple[Array, Array]]:
    """Yield the field u[t] and the estimate x[t+1] for t = 0 … stages, one row per frame."""
    estimator = system.estimator(amplitudes)
    iteration = Iteration(system, received, responses, codes.spread)
    power: Coefficient = 1.0
    if system.rule.uses_variance and system.users.known and amplitudes is not None:
        power = _mean_square(amplitudes)
    estimate, variance = None, power
    for stage in range(stages + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            residual, feedback = iteration.advance(estimate, variance)
            fields = codes.despread(residual)
            if feedback is not None:
                fields += feedback
            estimate = estimator(fields)
            check_finite(np.vdot(fields, fields) / fields.size, stage)
        if system.rule.uses_variance:
            variance = np.maximum(power - _mean_square(estimate), 0)
        yield fields, estimate


def _mean_square(values: Array) -> Array:
    return np.vecdot(values, values)[:, None] / values.shape[1]
