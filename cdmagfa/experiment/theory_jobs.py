"""The predictions for one point: the GFA, density evolution, stationary states and baselines."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cdmagfa.experiment import compute
from cdmagfa.experiment.simulation_job import power_of_two_below
from cdmagfa.experiment.work import (
    Done,
    Finished,
    Job,
    Json,
    OneUnitJob,
    Pending,
    Unit,
    gather,
    stream,
)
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
class GfaJob(Job):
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

    def sample(self, done: Done) -> Sampled | Pending:
        """Sample in rounds until the tolerance holds at every stage.

        A replicate is biased by O(1/size), so each round enlarges the replicates and drops the
        smaller ones. Only when they reach their limit of memory does it add more of them.
        """
        cap = power_of_two_below(self.max_samples or _DEFAULT_USER_STAGES / (self.stages + 1))
        largest = max(_FIRST_SIZE, power_of_two_below(_REPLICATE_BYTES / self._bytes_per_user))
        samples = _FIRST_SIZE * _REPLICATES
        while True:
            size = min(largest, samples // _REPLICATES)
            replicates = gather(done, [self._unit(size, index) for index in range(samples // size)])
            if isinstance(replicates, Pending):
                return replicates
            ber, error = mean_and_error(replicates, "ber")
            relative = error / np.where(ber > _UNDERFLOW, ber, np.inf)
            if relative.max() <= self.tolerance:
                return Sampled(replicates, samples, [])
            if samples >= cap:
                warning = (
                    f"{self}: stopped at the cap of {samples:,} samples with a relative error of "
                    f"{relative.max():.2g} at stage {relative.argmax()}, above theory.tolerance "
                    f"{self.tolerance:g}; raise theory.max_samples"
                )
                return Sampled(replicates, samples, [warning])
            shortfall = (relative.max() / self.tolerance) ** 2
            samples = min(cap, samples * min(8, 2 * power_of_two_below(1.2 * shortfall)))

    def evaluate(self, done: Done) -> Finished | Pending:
        sampled = self.sample(done)
        if isinstance(sampled, Pending):
            return sampled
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


@dataclass(frozen=True)
class DensityEvolutionJob(OneUnitJob):
    stages: int

    table = "theory"
    kind = "de"

    def settings(self) -> Json:
        return {"stages": self.stages}

    def unit(self) -> Unit:
        system = self.point.system
        seconds = 5e-5 * (self.stages + 5) ** 2 * (1 if system.users.equal_power else 50)
        return Unit("all", compute.density_evolution, (system, self.stages), seconds)

    def finish(self, result: Json) -> Finished:
        rows = [
            self.point.columns()
            | {"method": "de", "stage": stage, "ber": ber, "ber_se": 0.0}
            | {"overlap": result["overlap"][stage], "samples": None, "converged": True}
            for stage, ber in enumerate(result["ber"])
        ]
        return Finished(rows)


class StationaryJob(OneUnitJob):
    table = kind = "stationary"

    def unit(self) -> Unit:
        return Unit("all", compute.stationary, (self.point.system,), 0.1)

    def finish(self, result: Json) -> Finished:
        rows = [
            self.point.columns()
            | {"branch": branch}
            | state
            | {"at_value": float(state["at_value"])}
            for branch, state in enumerate(result["states"])
        ]
        return Finished(rows, [] if rows else [f"{self.point}: no stationary state exists."])


class BaselinesJob(OneUnitJob):
    table = kind = "baselines"

    def unit(self) -> Unit:
        return Unit("all", compute.baselines, (self.point.system,), 0.005)

    def finish(self, result: Json) -> Finished:
        columns = self.point.columns()
        return Finished([columns | {"detector": name, "ber": ber} for name, ber in result["bers"]])
