"""Running one detector over a user's frames, a few at a time, into the arrays of a `Detection`."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from cdmagfa.api.arguments import in_double
from cdmagfa.api.misfit import Fit
from cdmagfa.model.arrays import Array, library_of
from cdmagfa.model.iteration import check_finite
from cdmagfa.model.reception import Detected, Reception
from cdmagfa.model.system import System
from cdmagfa.simulation.codes import DenseCodes, real_rows
from cdmagfa.simulation.detection import run_detector
from cdmagfa.simulation.stack import Stack, is_small

_VALUES_AT_ONCE = 1 << 21
_WORTH_COMPILING = 3e7
"""The multiplications that NumPy does in the time that Numba takes to load."""


class Outputs(NamedTuple):
    bits: Array
    estimates: Array
    fields: Array
    llrs: Array


@dataclass(frozen=True)
class Detecting:
    """The system's users have unit power on average, and S has `scale` times their columns."""

    system: System
    stages: int
    users: int
    scale: float
    responses: tuple[float, ...]

    @property
    def _field_unit(self) -> float:
        """c a u does not depend on the units of y, which fixes those of u."""
        sharpness, sigma2 = self.system.rule.sharpness, self.system.sigma2
        unit = sharpness(sigma2) / (sharpness(sigma2 * self.scale**2) * self.scale)
        return unit / math.sqrt(self.system.constellation.dimensions)

    def __call__(self, codes: Any, received: Array, amplitudes: Array | None = None) -> list[Array]:
        """Each stage's estimates, fields, bits and LLRs; then what a `Fit` needs."""
        plain = Reception(
            self.system, codes, codes.observe(received), amplitudes, self.responses, soft=True
        )
        reception, results = plain.with_unit_columns(self.users, self.scale), []
        constellation = self.system.constellation
        all_zeros = int(constellation.labels.sum(axis=1).argmax())
        root = math.sqrt(constellation.dimensions)
        for stage in run_detector(reception, self.stages):
            ones = constellation.differing_bits(stage.estimator.decide(stage.fields), all_zeros)
            results += [
                stage.estimates / (root * reception.columns),
                stage.fields * self._field_unit,
            ]
            results += [1 - 2 * one.astype(np.int8) for one in ones] + stage.estimator.llrs(
                stage.fields
            )
        return results + self._fit(reception, stage, received)

    def _fit(self, reception: Reception, stage: Detected, received: Array) -> list[Array]:
        xp, estimator = library_of(received), stage.estimator
        mean, variance = estimator.moments(stage.fields)
        x, powers = estimator.amplitude * mean, estimator.amplitude**2
        doubt = 1 - reduce(xp.maximum, estimator.posterior(stage.fields))
        residual = xp.vecdot(received, received) - xp.vecdot(
            x, reception.matched() + reception.matched(x)
        )
        return [
            residual,
            (powers * variance).sum(axis=1),
            doubt.sum(axis=1),
            (powers * doubt).sum(axis=1),
        ]

    def run(self, matrix: Any, received: Array, amplitudes: Array | None) -> tuple[Outputs, Fit]:
        constellation, (frames, chips) = self.system.constellation, received.shape
        dimensions, bits = constellation.dimensions, constellation.bits
        shape, width = (self.stages + 1, frames, self.users), dimensions * self.users
        signal = complex if dimensions == 2 else float
        kinds = (int, bits * dimensions), (signal, 1), (signal, 1), (float, bits * dimensions)
        outputs = Outputs(*(np.empty((*shape, length), kind) for kind, length in kinds))
        # Each as [stage, frame, user, I or Q], in the order of the results.
        targets = [outputs.estimates.view(float), outputs.fields.view(float)]
        targets += [
            each[..., at : at + dimensions]
            for each in (outputs.bits, outputs.llrs)
            for at in range(0, bits * dimensions, dimensions)
        ]
        fit, shared = (
            np.empty((frames, 4)),
            DenseCodes(matrix, dimensions) if matrix.ndim == 2 else None,
        )
        in_lanes, cost = self._suits_lanes(matrix, frames), self.system.rule.cost(self.stages)
        per_frame = width * max(len(targets) * (self.stages + 1), 0 if shared else chips)
        if (
            not in_lanes
            and self.system.rule.needs_matrix
            and (cost.vector_inverses or amplitudes is not None or not shared)
        ):
            per_frame += 4 * width**2
        step = max(1, _VALUES_AT_ONCE // per_frame)
        for first in range(0, frames, step):
            part = slice(first, first + step)
            rows = real_rows(received[part]) * (math.sqrt(dimensions) / self.scale)
            inputs = [rows] if amplitudes is None else [rows, np.tile(amplitudes[part], dimensions)]
            if in_lanes:
                stack, which = (
                    (matrix[None], np.zeros(len(rows), int))
                    if shared
                    else (in_double(matrix[part]), None)
                )
                joined = Stack.of(stack, dimensions, which).run(self, np.float64, *inputs)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    joined = np.column_stack(
                        self(shared or DenseCodes(in_double(matrix[part]), dimensions), *inputs)
                    )
            values = joined[:, :-4].reshape(len(rows), -1, len(targets), dimensions, self.users)
            with np.errstate(over="ignore", invalid="ignore"):
                squares = np.einsum("fsdk,fsdk->s", values[:, :, 1], values[:, :, 1])
            for stage, total in enumerate(squares):
                check_finite(total / (len(rows) * width) / self._field_unit**2, stage)
            for index, target in enumerate(targets):
                for dimension in range(dimensions):
                    target[:, part, :, dimension] = values[:, :, index, dimension].swapaxes(0, 1)
            fit[part] = joined[:, -4:]
        return outputs, Fit(*fit.T)

    def _suits_lanes(self, matrix: Any, frames: int) -> bool:
        rule, (chips, users) = self.system.rule, matrix.shape[-2:]
        dimensions, cost = self.system.constellation.dimensions, rule.cost(self.stages)
        order = dimensions * users
        work = (
            frames
            * order
            * ((self.stages + 1) * (chips + 100) + cost.vector_inverses * order**2 / 10)
        )
        dense = isinstance(matrix, np.ndarray) and is_small(chips, order, chips)
        return rule.in_lanes and dense and work > _WORTH_COMPILING
