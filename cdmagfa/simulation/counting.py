"""Detecting a batch of drawn frames, and counting what went wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, or_

import numpy as np

from cdmagfa.model.arrays import Array, library_of, scaled
from cdmagfa.model.estimators import Estimator
from cdmagfa.model.information import SCALES, losses
from cdmagfa.model.iteration import check_finite
from cdmagfa.model.reception import Detected, KnownCodes, Reception
from cdmagfa.model.system import System
from cdmagfa.simulation.detection import Response, run_detector, run_rule
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames, symbols_of
from cdmagfa.simulation.holdings.base import Holding, Route
from cdmagfa.simulation.statistics import Tally

_LARGEST_TRACE, _LARGEST_TRACE_OVER_NOISE = 3e4, 3e7
"""Beyond these, an inverse in float32 could err by 1e-3 of itself, or of a field's noise."""


@dataclass(frozen=True)
class Counting:
    holding: Holding
    route: Route
    responses: tuple[float, ...] = ()

    @property
    def finite(self) -> FiniteSystem:
        return self.holding.finite

    def tally(self, frames: Frames) -> Tally:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.route is Route.LANES:
                return self._total(self._in_lanes(frames))
            count = self._fused if self.route is Route.FUSED else self._in_numpy
            return reduce(add, (count(*each) for each in self.receptions(frames)))

    def receptions(self, frames: Frames) -> Iterator[tuple[Reception, Array]]:
        """For NumPy, each with what was sent."""
        finite = self.finite
        if self.route in (Route.FUSED, Route.PROBED):
            assert frames.probed
            (codes, received), amplitudes = frames.probed, frames.amplitudes
            symbols = symbols_of(finite.system, frames.sent.astype(received.dtype), amplitudes)
            reception = Reception(
                finite.actual, codes, received, amplitudes, self.responses, symbols
            )
            yield reception, frames.sent
            return
        assert frames.stack
        stack, factors = frames.stack(), finite.system.rule.needs_matrix
        for first in range(0, len(frames.sent), step := self.holding.dense_batch):
            part = slice(first, first + step)
            dense = stack.part(part).dense(np.float64 if factors else finite.precision, factors)
            inputs = (each[part].astype(dense.dtype, copy=False) for each in frames.inputs)
            yield self._reception(dense, *inputs), frames.sent[part]

    def _reception(
        self, codes: KnownCodes, sent: Array, noise: Array, amplitudes: Array | None = None
    ) -> Reception:
        finite = self.finite
        symbols = symbols_of(finite.system, sent, amplitudes)
        received = codes.spread(symbols) + codes.observe(noise)
        given = codes, received, amplitudes, self.responses, symbols
        reception = Reception(finite.actual, *given, soft=finite.gmi)
        return reception.with_unit_columns(finite.users) if finite.normalises else reception

    def _counts(self, reception: Reception, sent: Array) -> list[Array]:
        """By stage: each frame's wrong bits, wrong symbols, Σ a b x and Σ u². Then any losses."""
        users, xp = self.finite.users, library_of(sent)
        assert reception.symbols is not None
        # The estimates hold the columns' norms, and so does a b.
        symbols = scaled(1 / reception.columns**2, reception.symbols)

        def count(stage: Detected) -> list[Array]:
            bits = stage.estimator.constellation.differing_bits(
                sent, stage.estimator.decide(stage.fields)
            )
            wrong, wrong_bits = reduce(or_, bits), reduce(add, (bit.sum(axis=1) for bit in bits))
            if self.finite.dimensions == 2:
                wrong = wrong[:, :users] | wrong[:, users:]
            overlap = xp.vecdot(stage.estimates, symbols)
            return [wrong_bits, wrong.sum(axis=1), overlap, xp.vecdot(stage.fields, stage.fields)]

        counts, stages = [], []
        for stage in run_detector(reception, self.finite.stages):
            counts += count(stage)
            stages += [(stage.estimator, stage.fields)] * self.finite.gmi
        for estimator, fields in stages:
            if xp is not np:  # In loops of their own, they cannot change how the counts round.
                xp.fence()
            counts += _losses(estimator, fields, sent)
        return counts

    def __call__(self, codes: KnownCodes, sent: Array, *others: Array) -> list[Array]:
        """As a stack's `Work`."""
        return self._counts(self._reception(codes, sent, *others), sent)

    def _in_lanes(self, frames: Frames) -> Array:
        assert frames.stack
        limit = min(_LARGEST_TRACE, _LARGEST_TRACE_OVER_NOISE * self.finite.system.noise)
        return frames.stack().run(self, self.finite.precision, *frames.inputs, largest_trace=limit)

    def _in_numpy(self, reception: Reception, sent: Array) -> Tally:
        return self._total(np.column_stack(self._counts(reception, sent)))

    def _total(self, results: Array) -> Tally:
        """From `_counts` side by side. A detector with no stages has one for all."""
        stages, frames = self.finite.stages + 1, len(results)
        counted = results.shape[1] // (4 + len(SCALES) * self.finite.gmi)
        counts, others = np.hsplit(results, [4 * counted])
        # A batch has too few symbols for float32 to lose count.
        sums = (np.ones(frames, counts.dtype) @ counts).astype(float).reshape(-1, 4)
        wrong_bits = np.ascontiguousarray(counts[:, ::4].T, np.int64)
        tally = self._checked(
            np.broadcast_to(wrong_bits, (stages, frames)), *np.broadcast_to(sums, (stages, 4)).T[1:]
        )
        return _with_losses(tally, others)

    def _fused(self, reception: Reception, sent: Array) -> Tally:
        from cdmagfa.kernels.fused import respond_and_count

        found: list[Array] = []

        def respond(
            system: System, estimator: Estimator, matched: Array, feedback: Array | None
        ) -> Response[tuple[Array, int, float, float]]:
            assert reception.symbols is not None
            if self.finite.gmi:
                found.extend(
                    _losses(estimator, matched + (0 if feedback is None else feedback), sent)
                )
            stage = system, estimator, matched, feedback
            return Response(*respond_and_count(sent, reception.symbols, *stage))

        counts = run_rule(reception, self.finite.stages, respond)
        tally = self._checked(*map(np.array, zip(*counts, strict=True)))
        return _with_losses(tally, np.array(found).T)

    def _checked(
        self, wrong_bits: Array, wrong_symbols: Array, overlaps: Array, squares: Array
    ) -> Tally:
        for stage, total in enumerate(squares):
            check_finite(total / (wrong_bits.shape[1] * self.finite.frame_dimensions), stage)
        return Tally.of(wrong_bits, wrong_symbols.astype(np.int64), overlaps)


def _losses(estimator: Estimator, fields: Array, sent: Array) -> list[Array]:
    return losses(estimator, fields, sent, lambda values: values.mean(axis=1))


def _with_losses(tally: Tally, by_frame: Array) -> Tally:
    if not by_frame.size:
        return tally
    by_frame = by_frame.astype(float)
    sums = by_frame.sum(axis=0), np.einsum("fs,fs->s", by_frame, by_frame)
    return replace(tally, losses=np.reshape(sums, (2, -1, len(SCALES))))
