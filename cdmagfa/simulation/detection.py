"""Running a detector on a batch of received frames."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.estimators import Estimator
from cdmagfa.model.iteration import Iteration, check_finite
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import Codes


class Detected(NamedTuple):
    """One stage, with one row per frame."""

    fields: Array
    """u[t]."""
    estimates: Array
    """x[t+1]."""
    estimator: Estimator
    """What turns these fields into decisions and LLRs."""


def run_detector(
    system: System,
    codes: Codes,
    received: Array,
    amplitudes: Array | None,
    stages: int,
    responses: Sequence[float] = (),
) -> Iterator[Detected]:
    """Stages 0 to `stages`. `amplitudes` has K columns, which serve both I and Q."""
    if amplitudes is not None:
        amplitudes = np.tile(amplitudes, system.constellation.dimensions)
    iteration = Iteration(system, received, responses, codes.spread)
    estimates: Array | None = None
    variance: Coefficient = 1.0
    if system.rule.uses_variance and system.users.known and amplitudes is not None:
        variance = _frame_means(amplitudes**2)
    for stage in range(stages + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            residual, feedback = iteration.advance(estimates, variance)
            fields = codes.despread(residual, iteration.input_gain)
            if feedback is not None:
                fields += feedback
            check_finite(np.vdot(fields, fields) / fields.size, stage)
            estimator = system.estimator(amplitudes, iteration.signal_gain)
            if system.rule.uses_variance:
                estimates, variances = estimator.with_variances(fields)
                variance = _frame_means(variances)
            else:
                estimates = estimator(fields)
        yield Detected(fields, estimates, estimator)


def _frame_means(values: Array) -> Array:
    return values.mean(axis=1, keepdims=True)
