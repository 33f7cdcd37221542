"""Holding the theory of a file's matrices against a simulation of them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from cdmagfa.commands.jobs.points import PointJob, TableJob
from cdmagfa.commands.jobs.simulation import SimulationJob, counts_of, simulation_job
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import Finished, Json, Unit, Work
from cdmagfa.errors import NumericalError
from cdmagfa.model.matrix_set import MatrixSet

_SECONDS_IN_ALL, _SECONDS_EACH, _MOST_BITS, _FEWEST_FRAMES = 5.0, 1.0, 4_000_000, 5
_OFF, _NEAR = 1.5, 2.0  # The simulated interval is beyond this factor of the theory, or within it.
_WARNING = (
    "the large-system theory is far off on these channels, at {} of {} points. For {} it gives "
    "{:.2e} at stage {stage}, and a simulation {ber:.2e} ± {ber_se:.0e}. Trust the simulation"
)


@dataclass(frozen=True)
class ShortSimulationJob(SimulationJob):
    seconds: float  # The trials that fit are one unit, so that each matrix is prepared once.

    def _affordable(self) -> int:
        finite, (count, chips, _) = self.finite, cast(MatrixSet, self.finite.system.channel).shape
        order, each = finite.frame_dimensions, self.holding.seconds_per_trial
        # The eigenbasis of a lone matrix is kept for the whole sweep.
        inverses = min(count, finite.system.rule.cost(finite.stages).matrix_inverses)
        prepare = 1e-9 * order * (15 * chips + 0.02 * inverses * order * (chips + order))
        fit = max((self.seconds - count * prepare) / each, self.seconds / (each + prepare))
        return min(int(fit), _MOST_BITS // finite.frame_bits)

    def evaluate(self, work: Work) -> Finished:
        trials = work.choose(f"trials in {self.seconds:g} s", self._affordable)
        if trials < _FEWEST_FRAMES:
            work.gather([Unit("none 0+0", dict, (), 0)])  # A choice is stored only beside a unit.
            return Finished([])
        return self._finish(counts_of(work.gather([self.unit(0, 0, trials)])[0]), {"precise": True})


@dataclass(frozen=True)
class CheckJob(TableJob):
    predictions: tuple[PointJob, ...]
    simulations: tuple[SimulationJob, ...]
    table = kind = "check"
    has_rows = False

    def identity(self) -> list[Json]:
        return []  # The other jobs tell experiments apart.

    def evaluate(self, work: Work) -> Finished:
        with suppress(NumericalError):
            work.need(*self.simulations, *self.predictions)  # So that all start at once.
        misses, warnings = [], []
        for job, simulation in zip(self.predictions, self.simulations, strict=True):
            predicted, simulated = [], []
            with suppress(NumericalError):  # A simulation that fails must not fail the theory.
                predicted = [max(row["ber"], 1e-300) for row in work.need(job)[0].rows]
                simulated = work.need(simulation)[0].rows
            stages = list(zip(predicted, simulated, strict=False))
            near = (row["ber_high"] / _NEAR <= p <= row["ber_low"] * _NEAR for p, row in stages)
            if off := [(gap, job.point, *each) for each in stages if (gap := _gap(*each)) > _OFF]:
                misses.append(max(off, key=lambda miss: miss[0]))
            elif predicted and not (stages and all(near)):
                why = "counts too few errors to tell" if stages else "is out of reach"
                warnings.append(f"{job.point}: the theory is unchecked, since a simulation {why}")
        if misses:
            _, point, ber, row = max(misses, key=lambda miss: miss[0])
            warnings.append(_WARNING.format(len(misses), len(self.predictions), point, ber, **row))
        return Finished([], warnings=warnings)

    def __str__(self) -> str:
        return "the check of the theory"


def _gap(predicted: float, row: Json) -> float:
    """The factor by which the simulated interval misses. A few wrong frames may be bad luck."""
    above = row["ber_low"] / predicted if row["frame_errors"] >= _FEWEST_FRAMES else 0.0
    return max(above, predicted / row["ber_high"])


def check_jobs(config: Config, theory: list[PointJob], simulated: bool = False) -> list[CheckJob]:
    """One for a file, or none. If the run has `simulated` these points anyway, that serves."""
    if not (config.channels and theory):
        return []
    seconds = min(_SECONDS_EACH, _SECONDS_IN_ALL / len(theory))
    full = (simulation_job(config, job.point, *config.simulation.chips) for job in theory)
    jobs = (job if simulated else ShortSimulationJob(**vars(job), seconds=seconds) for job in full)
    return [CheckJob(tuple(theory), tuple(jobs))]
