"""All stages of a small frame in one kernel, while its Gram matrix is in the first-level cache.

The coefficients and estimates are those of `model`. Only `_advance` repeats it: that is
`Iteration.advance` for a rule that reaches back over one estimate.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from cdmagfa.compiler import compile_kernel
from cdmagfa.model.arrays import Array
from cdmagfa.model.detectors import Rule, Stage, Step
from cdmagfa.model.iteration import Iteration, check_finite
from cdmagfa.model.system import System
from cdmagfa.simulation.compiled import gram_vectors
from cdmagfa.simulation.compiled.fused import ZEROS, Variant, stage_step, with_room
from cdmagfa.simulation.compiled.gram import GramCodes
from cdmagfa.simulation.compiled.gram_vectors import at_width
from cdmagfa.simulation.compiled.lanes import WIDTH
from cdmagfa.simulation.compiled.tracing import load, store, total, traced
from cdmagfa.simulation.detection import first_variance
from cdmagfa.simulation.frames import Frames

_GROUP = 4
"""Frames that take turns, so that a product need not wait for the estimates just before it."""


def _listed(step: Step) -> tuple[Any, ...]:
    carries = (0.0 if each is None else each for each in (step.residual_carry, step.feedback_carry))
    return step.matched_gain, *step.cancellation, *step.self_feedback, *carries, step.signal_gain


def _advance(coefficients: Any, matched: Any, estimates: Any, spread: Any, before: Any) -> Any:
    matched_gain, cancellation, self_feedback, residual_carry, feedback_carry, _ = coefficients
    residual = matched_gain * matched - cancellation * spread + residual_carry * before[0]
    return residual, feedback_carry * before[1] - self_feedback * estimates


@cache
def _kernel(variant: Variant, width: int, adaptive: Rule | None) -> Any:
    """An `adaptive` rule sets its coefficients from each frame's V. Others' come from a table."""
    step, advance, multiply = (
        stage_step(variant),
        traced(_advance, 2),
        at_width(gram_vectors.multiply, width),
    )
    choose = traced(
        lambda row, stage: _listed(adaptive.step(Stage(*stage))) if adaptive else row, 6
    )
    adapts = adaptive is not None

    def run(
        gram: Array,
        received: Array,
        sent: Array,
        symbols: Array,
        amplitudes: Array,
        settings: tuple[float, float, float],
        channel: tuple[float, float, float],
        table: Array,
        variances: Array,
        wrong_bits: Array,
        totals: Array,
    ) -> None:
        frames, users = received.shape
        scale, beta, sigma2 = channel
        estimates, spread, residual, feedback = np.empty((4, _GROUP * width), np.float32)
        zeros, gains = ZEROS((0,)), np.zeros(frames, np.float32)
        for first in range(0, frames, _GROUP):
            group = range(first, min(first + _GROUP, frames))
            estimates[:] = spread[:] = residual[:] = feedback[:] = 0
            for stage in range(len(table)):
                row, sums = to_fixed_tuple(table[stage], 6), zeros
                for frame in group if stage else range(0):
                    own = (frame - first) * width
                    multiply(gram, frame, estimates, own, users, scale, spread, own)
                for frame in group:
                    stage_now = stage, beta, sigma2, variances[frame], 0, gains[frame]
                    coefficients, sums = choose((row, stage_now)), zeros[:2] + sums[2:]
                    for user in range(0, width, WIDTH):
                        at, own = frame * users + user, (frame - first) * width + user
                        before = load(residual, own), load(feedback, own)
                        x, wx = load(estimates, own), load(spread, own)
                        parts = advance((coefficients, load(received, at), x, wx, before))
                        known = load(sent, at), load(symbols, at), load(amplitudes, at)
                        span = 0, users - user
                        outputs = step((span, parts + known, settings, coefficients[5], 0, sums))
                        store(residual, own, parts[0])
                        store(feedback, own, parts[1])
                        store(estimates, own, outputs[0])
                        sums = outputs[2:]
                    wrong_bits[stage, frame] = total(sums[0])
                    if adapts:
                        variances[frame] = total(sums[1]) / np.float32(users)
                        gains[frame] = total(coefficients[5]) / WIDTH
                totals[0, stage] += total(sums[2])
                totals[1, stage] += total(sums[3])
                totals[2, stage] += total(sums[4])

    rows, three = "f4[:, ::1]", "UniTuple(f8, 3)"
    inputs = f"i4[:, :, ::1], {rows}, i1[:, ::1], {rows}, {rows}, {three}, {three}, {rows}, f4[::1]"
    return compile_kernel(run, f"void({inputs}, i8[:, ::1], f8[:, ::1])")


@lru_cache(maxsize=16)
def _table(system: System, stages: int, responses: tuple[float, ...]) -> Array:
    iteration = Iteration(system, np.empty(0), responses)
    with np.errstate(over="ignore"):  # A rule that diverges is stopped by its fields.
        return np.array([_listed(iteration.next_step(1.0)) for _ in range(stages + 1)], np.float32)


def count_whole_frames(
    system: System, codes: GramCodes, frames: Frames, stages: int, responses: Sequence[float]
) -> tuple[Array, Array, Array]:
    """The wrong bits by [stage, frame], and by stage the wrong symbols and the sum of a b x."""
    estimator = system.estimator(frames.amplitudes)
    variant, count = Variant.of(system, estimator), len(frames.sent)
    kernel = _kernel(variant, codes.gram.shape[2], system.rule if variant.with_variances else None)
    received, sent, symbols = map(with_room, (frames.received, frames.sent, frames.symbols))
    wrong_bits, totals = np.empty((stages + 1, count), np.int64), np.zeros((3, stages + 1))
    kernel(
        codes.gram,
        received,
        sent,
        symbols,
        with_room(np.asarray(estimator.amplitude)) if variant.faded else symbols,
        (1.0, float(estimator.sharpness), estimator.prior_field),
        (1 / codes.chips, float(system.beta), float(system.sigma2)),
        _table(system, stages, tuple(responses)),
        np.full((count, 1), first_variance(system, frames.amplitudes), np.float32).ravel(),
        wrong_bits,
        totals,
    )
    for stage, squares in enumerate(totals[2]):
        check_finite(squares / received.size, stage)
    return wrong_bits, totals[0].astype(np.int64), totals[1]
