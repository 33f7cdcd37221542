"""A user's detector against the best of ours, on the frames that they share."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cdmagfa.commands.jobs.points import PointJob
from cdmagfa.commands.jobs.simulation import Simulated, SimulationJob
from cdmagfa.engine.work import Finished, Json, Work
from cdmagfa.errors import NumericalError
from cdmagfa.measures import BER, Measure
from cdmagfa.measures.intervals import student
from cdmagfa.model.own_detector import OwnDetector
from cdmagfa.report.tables import POINT, Row

_FEWEST_UNITS, _FEWEST_WRONG_TRIALS = 4, 10


@dataclass(frozen=True)
class VersusJob(PointJob):
    own: SimulationJob
    rivals: tuple[SimulationJob, ...]

    table = kind = "versus"

    def settings(self) -> Json:
        return self.own.settings()

    def evaluate(self, work: Work) -> Finished:
        results = {}
        for job in (self.own, *self.rivals):
            with suppress(NumericalError):  # Its own job reports that.
                results[job] = work.need(job)[0]
        own, measure = results.pop(self.own, None), self.point.measure
        if not (own and results):
            return Finished([])
        best = min(results, key=lambda job: _standing(measure, results[job].rows[-1]))
        rival, shares = results[best], self.own.group is not None and self.own.group == best.group
        shared = own.value.last_errors.keys() & rival.value.last_errors.keys() if shares else ()
        row = self.point.columns() | {
            "chips": self.own.finite.chips,
            "stage": self.own.finite.stages,
            "rival": best.point.detector,
            "measure": measure.name,
            "shared_trials": sum(count for _, count in shared),
        }
        return Finished([row | _ratio(measure, own, rival)])

    def __str__(self) -> str:
        return f"{self.own} against the built-in detectors"


def _standing(measure: Measure, row: Row) -> tuple[float, float]:
    return row[measure.name], measure.limits(row)[1]


def _ratio(measure: Measure, own: Finished, rival: Finished) -> Row:
    """With few errors, it rests on the two intervals. It has no upper end if the rival has none."""
    rows = own.rows[-1], rival.rows[-1]
    first, second = (row[measure.name] for row in rows)
    ratio = first / second if second else None
    wrong_trials = min(row["frame_errors" if measure is BER else "trials"] for row in rows)
    units = min(len(each.value.last_errors) for each in (own, rival))
    if ratio and wrong_trials >= _FEWEST_WRONG_TRIALS and units >= _FEWEST_UNITS:
        # Two detectors that have not yet differed may still do so in one further trial.
        one_more = 1 / wrong_trials
        factor = math.exp(math.hypot(_log_margin(own.value, rival.value), one_more))
        return {"ratio": ratio, "ratio_low": ratio / factor, "ratio_high": ratio * factor}
    (low, high), (rival_low, rival_high) = map(measure.limits, rows)
    return {
        "ratio": ratio,
        "ratio_low": low / rival_high if rival_high else None,
        "ratio_high": high / rival_low if rival_low else None,
    }


def _log_margin(own: Simulated, rival: Simulated) -> float:
    """Half the 95 % interval of the ratio's logarithm, by the delta method over units of work.

    Units are independent. Each moves the logarithm by its share of the first detector's errors,
    less its share of the second's, so a hard frame that both of them meet cancels out.
    """
    influences: dict[tuple[int, int], float] = {}
    for simulated, sign in ((own, 1), (rival, -1)):
        total, trials = sum(simulated.last_errors.values()), simulated.tally.trials
        for unit, errors in simulated.last_errors.items():
            share = unit[1] / trials
            # A residual about the mean is smaller than one about the truth, by √(1 − share).
            residual = (errors / total - share) / math.sqrt(1 - share)
            influences[unit] = influences.get(unit, 0.0) + sign * residual
    shorter = min(own, rival, key=lambda each: each.tally.trials)
    sizes = np.array([count for _, count in shorter.last_errors], float)
    return student(max(2, sizes.sum() ** 2 / (sizes @ sizes))) * math.hypot(*influences.values())


def with_versus(jobs: list[SimulationJob]) -> list[PointJob]:
    """The simulations, and then each own detector's comparison. A genie is no rival."""
    rivals: dict[tuple[object, ...], list[SimulationJob]] = {}
    own = [job for job in jobs if isinstance(job.finite.system.rule, OwnDetector)]
    for job in jobs if own else ():
        rule = job.finite.system.rule
        if not (isinstance(rule, OwnDetector) or rule.uses_genie):
            rivals.setdefault(_place(job), []).append(job)
    compared = (job for job in own if _place(job) in rivals)
    return [*jobs, *(VersusJob(job.point, job, tuple(rivals[_place(job)])) for job in compared)]


def _place(job: SimulationJob) -> tuple[object, ...]:
    columns = job.point.columns()
    return job.finite.chips, *(columns[key] for key in POINT if key not in ("detector", "penalty"))
