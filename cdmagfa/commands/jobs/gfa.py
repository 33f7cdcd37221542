"""The generating functional analysis of one point, sampled in rounds."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from cdmagfa.commands.jobs import compute, released
from cdmagfa.commands.jobs.cuts import power_of_two_below
from cdmagfa.commands.jobs.points import Point, PointJob
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import Finished, Json, Unit, Work, stream
from cdmagfa.model.arrays import Array

_FIRST_SIZE, _REPLICATES = 1 << 14, 32
_REPLICATE_BYTES = 1 << 29
_DEFAULT_USER_STAGES = 1 << 30
_UNDERFLOW = 1e-290


def mean_and_error(replicates: list[Json], key: str) -> tuple[Array, Array]:
    """The mean of independent replicates, and its standard error."""
    values = np.array([replicate[key] for replicate in replicates], float)
    # Scaled, because the square of a BER of 1e-200 underflows.
    scale = np.abs(values).max(axis=0)
    spread = (values / np.where(scale > 0, scale, 1)).std(axis=0, ddof=1) * scale
    return values.mean(axis=0), spread / math.sqrt(len(values))


@dataclass(frozen=True)
class Sampled:
    replicates: list[Json]
    samples: int
    warnings: list[str]
    """Empty if the tolerance was met."""


@dataclass(frozen=True)
class GfaJob(PointJob):
    stages: int
    seed: int
    tolerance: float
    max_samples: int | None

    table = "theory"
    kind = "gfa"
    replicate = staticmethod(compute.gfa_replicate)
    arrays_per_stage: ClassVar[int] = 2

    def settings(self) -> Json:
        return {"stages": self.stages, "seed": self.seed}

    @property
    def _bytes_per_user(self) -> int:
        return 8 * (self.arrays_per_stage * (self.stages + 1) + self.point.system.rule.depth + 80)

    def _unit(self, size: int, index: int) -> Unit:
        seed = stream(self.seed, "gfa", self.point.channel, size, index)
        arguments = (self.point.system, self.stages, size, seed)
        seconds = size * (self.stages + 1) * (1.5e-7 + 1e-9 * self.stages)
        memory = size * self._bytes_per_user
        return Unit(f"replicate {index} of {size}", self.replicate, arguments, seconds, memory)

    def _first_round(self) -> tuple[int, int]:
        """The size of the replicates, and their number."""
        return _FIRST_SIZE, _REPLICATES

    def _next_round(self, size: int, count: int, error: float) -> tuple[int, int] | None:
        """What follows a round that ended with this relative error, if anything does.

        A replicate is biased by O(1/size), so each round enlarges the replicates and drops the
        smaller ones. Only when they reach their limit of memory does it add more of them.
        """
        cap = power_of_two_below(self.max_samples or _DEFAULT_USER_STAGES / (self.stages + 1))
        if error <= self.tolerance or size * count >= cap:
            return None
        shortfall = (error / self.tolerance) ** 2
        samples = min(cap, size * count * min(8, 2 * power_of_two_below(1.2 * shortfall)))
        largest = max(_FIRST_SIZE, power_of_two_below(_REPLICATE_BYTES / self._bytes_per_user))
        size = min(largest, samples // _REPLICATES)
        return size, samples // size

    def sample(self, work: Work) -> Sampled:
        """Sample in rounds until the tolerance holds at every stage."""
        first_round, next_round = self._first_round, self._next_round
        if work.stored_format == 1:
            effort = (self.stages, self.tolerance, self.max_samples)
            rounds = released.Rounds(self.kind, self.point.system.rule.depth, *effort)
            first_round, next_round = rounds.first, rounds.next
        following: tuple[int, int] | None = work.choose("first round", first_round)
        while following:
            size, count = following
            replicates = work.gather([self._unit(size, index) for index in range(count)])
            ber, error = mean_and_error(replicates, "ber")
            relative = error / np.where(ber > _UNDERFLOW, ber, np.inf)
            name = f"after {count} of {size}, for {self.tolerance} within {self.max_samples}"
            following = work.choose(name, partial(next_round, size, count, float(relative.max())))
        if relative.max() <= self.tolerance:
            return Sampled(replicates, size * count, [])
        warning = (
            f"{self}: stopped at the cap of {size * count:,} samples with a relative error of "
            f"{relative.max():.2g} at stage {relative.argmax()}, above theory.tolerance "
            f"{self.tolerance:g}; raise theory.max_samples"
        )
        return Sampled(replicates, size * count, [warning])

    def evaluate(self, work: Work) -> Finished:
        sampled = self.sample(work)
        bers, errors = mean_and_error(sampled.replicates, "ber")
        overlaps, _ = mean_and_error(sampled.replicates, "overlap")
        rows = [
            self.point.columns()
            | {"method": "gfa", "stage": stage, "ber": float(ber), "ber_se": float(error)}
            | {"overlap": float(overlaps[stage]), "samples": sampled.samples}
            | {"converged": bool(error <= self.tolerance * ber or ber <= _UNDERFLOW)}
            for stage, (ber, error) in enumerate(zip(bers, errors, strict=True))
        ]
        return Finished(rows, warnings=sampled.warnings)


def gfa_job(config: Config, point: Point) -> GfaJob:
    theory = config.theory
    return GfaJob(point, config.stages, config.seed, theory.tolerance, theory.max_samples)
