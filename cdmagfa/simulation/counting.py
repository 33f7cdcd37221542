"""Detecting a batch of drawn frames, and counting what went wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, or_
from typing import Any

import numpy as np

from cdmagfa.model.arrays import Array, library_of, scaled
from cdmagfa.model.detectors import Rule
from cdmagfa.model.iteration import check_finite
from cdmagfa.model.reception import Detected, Reception
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.detection import Response, run_detector, run_rule
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.frames import Frames, symbols_of
from cdmagfa.simulation.small import SmallCodes
from cdmagfa.simulation.statistics import Tally

_LARGEST_TRACE, _LARGEST_TRACE_OVER_NOISE = 3e4, 3e7
"""Beyond these, an inverse in float32 could err by 1e-3 of itself, or of a field's noise."""


@dataclass(frozen=True)
class Counting:
    finite: FiniteSystem
    responses: tuple[float, ...] = ()

    def tally(self, frames: Frames, compiled: bool) -> Tally:
        """All three ways run the one definition of the detector."""
        finite, rule = self.finite, self.finite.system.rule
        with np.errstate(over="ignore", invalid="ignore"):
            # Even a few inverses cost more in NumPy than Numba takes to load.
            if (
                (compiled or rule.needs_matrix)
                and rule.in_lanes
                and isinstance(frames.codes, SmallCodes)
            ):
                return self._total(self._in_lanes(frames))
            fusable = (
                compiled and rule.in_lanes and isinstance(rule, Rule) and not finite.needs_matrix
            )
            tallies = []
            for part, reception in self.receptions(frames):
                if fusable and part.codes.dtype == np.float32:
                    tallies.append(self._fused(part, reception))
                else:
                    tallies.append(self._total(np.column_stack(self._counts(reception, part.sent))))
        return reduce(add, tallies)

    def receptions(self, frames: Frames) -> Iterator[tuple[Frames, Reception]]:
        """For NumPy."""
        finite = self.finite
        exact = finite.system.rule.needs_matrix or isinstance(frames.codes, DenseCodes)
        as_it_is = not finite.needs_matrix and frames.received is not None
        for part in (
            [frames]
            if as_it_is
            else frames.written_out(finite, np.float64 if exact else finite.precision)
        ):
            inputs = (
                None if each is None else each.astype(part.codes.dtype, copy=False)
                for each in (part.sent, part.noise, part.amplitudes, part.received)
            )
            yield part, self._reception(part.codes, *inputs)

    def _reception(
        self,
        codes: Any,
        sent: Any,
        noise: Any,
        amplitudes: Array | None = None,
        received: Array | None = None,
    ) -> Reception:
        finite = self.finite
        symbols = symbols_of(finite.system, sent, amplitudes)
        if received is None:
            received = codes.spread(symbols) + codes.observe(noise)
        reception = Reception(finite.actual, codes, received, amplitudes, self.responses, symbols)
        return reception.with_unit_columns(finite.users) if finite.normalises else reception

    def _counts(self, reception: Reception, sent: Array) -> list[Array]:
        """By stage: each frame's wrong bits, wrong symbols, Σ a b x and Σ u²."""
        users, xp = self.finite.users, library_of(sent)
        # The estimates hold the columns' norms, and so does a b.
        symbols = scaled(1 / reception.columns**2, reception.symbols)  # type: ignore[arg-type]

        def count(stage: Detected) -> tuple[Any, ...]:
            bits = stage.estimator.constellation.differing_bits(
                sent, stage.estimator.decide(stage.fields)
            )
            wrong, wrong_bits = reduce(or_, bits), sum(bit.sum(axis=1) for bit in bits)
            if self.finite.dimensions == 2:
                wrong = wrong[:, :users] | wrong[:, users:]
            overlap = xp.vecdot(stage.estimates, symbols)
            return wrong_bits, wrong.sum(axis=1), overlap, xp.vecdot(stage.fields, stage.fields)

        return [
            each for stage in run_detector(reception, self.finite.stages) for each in count(stage)
        ]

    def __call__(self, codes: Any, sent: Array, *others: Array) -> list[Array]:
        """The `Work` of small frames."""
        return self._counts(self._reception(codes, sent, *others), sent)

    def _in_lanes(self, frames: Frames) -> Array:
        """Frames that float32 cannot invert well enough are done again."""
        inputs = [frames.sent, frames.noise] + (
            [] if frames.amplitudes is None else [frames.amplitudes]
        )
        system, precision = self.finite.system, self.finite.precision
        results = frames.codes.run(self, precision, *inputs)
        limit = min(_LARGEST_TRACE, _LARGEST_TRACE_OVER_NOISE * system.noise)
        doubtful = np.flatnonzero(~(results[:, -1] < limit))
        if precision == np.float32 and len(doubtful):
            again = (each[doubtful] for each in inputs)
            results[doubtful] = frames.codes.part(doubtful).run(self, np.float64, *again)
        return results[:, :-1]

    def _total(self, counts: Array) -> Tally:
        """From the counts side by side, as [frame, 4 × stage]."""
        stages, frames = self.finite.stages + 1, len(counts)
        # A batch has too few symbols for float32 to lose count.
        sums = (np.ones(frames, counts.dtype) @ counts).astype(float).reshape(-1, 4)
        wrong_bits = np.ascontiguousarray(counts[:, ::4].T, np.int64)
        return self._checked(
            np.broadcast_to(wrong_bits, (stages, frames)), *np.broadcast_to(sums, (stages, 4)).T[1:]
        )

    def _fused(self, frames: Frames, reception: Reception) -> Tally:
        from cdmagfa.kernels.fused import respond_and_count

        respond = partial(respond_and_count, frames.sent, reception.symbols)  # type: ignore[arg-type]
        counts = run_rule(reception, self.finite.stages, lambda *stage: Response(*respond(*stage)))
        return self._checked(*map(np.array, zip(*counts, strict=True)))

    def _checked(
        self, wrong_bits: Array, wrong_symbols: Array, overlaps: Array, squares: Array
    ) -> Tally:
        for stage, total in enumerate(squares):
            check_finite(total / (wrong_bits.shape[1] * self.finite.frame_dimensions), stage)
        return Tally.of(wrong_bits, wrong_symbols.astype(np.int64), overlaps)
