"""Running a detector on a batch of received frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.detectors import Recursion
from cdmagfa.model.estimators import Estimator
from cdmagfa.model.iteration import Iteration, check_finite
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import Codes

T = TypeVar("T")


class Detected(NamedTuple):
    """One stage, with one row per frame."""

    fields: Array
    """u[t]."""
    estimates: Array
    """x[t+1]."""
    estimator: Estimator
    """What turns these fields into decisions and LLRs."""


@dataclass(frozen=True)
class Response(Generic[T]):
    """What the users' half of a stage hands to the next stage, and its outcome for the caller."""

    estimates: Array
    variance: Coefficient
    """Each frame's V, if the rule uses it."""
    mean_square: float
    """Of the fields."""
    outcome: T


Respond = Callable[[System, Estimator, Array, Array | None], Response[T]]
"""From Sᴴ residual and the feedback, whose sum is the field."""


def run_detector(
    system: System,
    codes: Codes,
    received: Array,
    amplitudes: Array | None,
    stages: int,
    responses: Sequence[float] = (),
) -> Iterator[Detected]:
    """Stages 0 to `stages`. `amplitudes` has K columns, which serve both I and Q."""
    if isinstance(system.rule, Recursion):
        return system.rule.run(system, codes, received, amplitudes, stages)
    return run_stages(system, codes, received, amplitudes, stages, responses, detect)


def run_stages(
    system: System,
    codes: Codes,
    received: Array,
    amplitudes: Array | None,
    stages: int,
    responses: Sequence[float],
    respond: Respond[T],
) -> Iterator[T]:
    if amplitudes is not None:
        amplitudes = np.tile(amplitudes, system.constellation.dimensions)
    iteration = Iteration(system, received, responses, codes.spread)
    estimates: Array | None = None
    variance = first_variance(system, amplitudes)
    for stage in range(stages + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            residual, feedback = iteration.advance(estimates, variance)
            matched = codes.despread(residual, iteration.input_gain)
            estimator = system.estimator(amplitudes, iteration.signal_gain)
            response = respond(system, estimator, matched, feedback)
        check_finite(response.mean_square, stage)
        estimates, variance = response.estimates, response.variance
        yield response.outcome


def first_variance(system: System, amplitudes: Array | None) -> Coefficient:
    """V[0], the power that the receiver expects of each frame."""
    known = system.rule.uses_variance and system.users.known
    return _frame_means(amplitudes**2) if known and amplitudes is not None else 1.0


def detect(
    system: System, estimator: Estimator, matched: Array, feedback: Array | None
) -> Response[Detected]:
    fields = matched if feedback is None else matched + feedback
    variance: Coefficient = 0.0
    if system.rule.uses_variance:
        estimates, variances = estimator.with_variances(fields)
        variance = _frame_means(variances)
    else:
        estimates = estimator(fields)
    mean_square = float(np.vdot(fields, fields)) / fields.size
    return Response(estimates, variance, mean_square, Detected(fields, estimates, estimator))


def _frame_means(values: Array) -> Array:
    return values.mean(axis=1, keepdims=True)
