"""The threshold loads at one Eb/N0."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from cdmagfa.commands.jobs import compute, released
from cdmagfa.commands.jobs.points import OneUnitJob, Point, PointJob, points, reference_points
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import Finished, Json, Unit, Work, stream
from cdmagfa.model.transfer import SIGN, TANH
from cdmagfa.report.tables import Row

_REPLICATES = 8


def _row(point: Point, kind: str, low: float, high: float, stages: int | None = None) -> Row:
    loads = {"beta": (low + high) / 2, "beta_low": low, "beta_high": high}
    return point.columns() | {"kind": kind, **loads, "stages": stages}


@dataclass(frozen=True)
class DynamicThresholdJob(PointJob):
    horizon: int
    seed: int

    table = "critical"
    kind = "dynamic"

    def settings(self) -> Json:
        return {"stages": self.horizon, "seed": self.seed}

    def evaluate(self, work: Work) -> Finished:
        system = self.point.system
        seeds: list[int | None] = [None]
        if system.rule.reaction != "cancelled":  # Otherwise density evolution is exact.
            wanted = released.SEARCHES if work.stored_format == 1 else _REPLICATES
            searches = work.choose("searches", lambda: wanted)
            seeds = [stream(self.seed, self.kind, self.point.channel, i) for i in range(searches)]
        search, memory = compute.dynamic_threshold, (self.horizon + 50) << 18
        units = [
            Unit(f"search {index}", search, (system, self.horizon, seed), 1.0, memory, slot=index)
            for index, seed in enumerate(seeds)
        ]
        brackets = [result["bracket"] for result in work.gather(units)]
        if not all(brackets):
            why = f"the best state is reached in {self.horizon} stages at each load tried, up to 16"
            return Finished([], [f"{self.point}: no dynamic threshold; {why}."])
        loads = [(low + high) / 2 for low, high in brackets]
        centre, margin = statistics.fmean(loads), max(high - low for low, high in brackets) / 2
        if len(loads) > 1:
            from scipy.special import stdtrit

            quantile = float(stdtrit(len(loads) - 1, 0.975))
            margin += quantile * statistics.stdev(loads) / math.sqrt(len(loads))
        return Finished(
            [_row(self.point, self.kind, centre - margin, centre + margin, self.horizon)]
        )


@dataclass(frozen=True)
class StabilityThresholdJob(OneUnitJob):
    test: str

    table = "critical"
    kind = "stability"

    def settings(self) -> Json:
        return {"test": self.test}

    def unit(self) -> Unit:
        return Unit("all", compute.stability_threshold, (self.point.system, self.test), 0.5)

    def finish(self, result: Json) -> Finished:
        if result["bracket"]:
            return Finished([_row(self.point, self.test, *result["bracket"])])
        if self.point.system.rule.transfer == SIGN:
            why = "hard decisions fail that test at every load"
        else:
            why = "the best state passes that test wherever it exists, up to a load of 1e6"
        return Finished([], [f"{self.point}: no {self.test} threshold; {why}."])


class OptimalThresholdsJob(OneUnitJob):
    table = "critical"
    kind = "optimal"

    def unit(self) -> Unit:
        return Unit("all", compute.optimal_thresholds, (self.point.system,), 0.1)

    def finish(self, result: Json) -> Finished:
        loads, cusp, notes = dict(result["loads"]), result["cusp"], []
        if not loads:
            notes.append(
                f"{self.point}: no spinodal-low, spinodal-high or optimal threshold; "
                "the fixed point is unique at every load."
            )
        elif "spinodal-high" not in loads:
            notes.append(f"{self.point}: no spinodal-high; it is too large for floating point.")
        notes.append(
            f"Several fixed points first appear at beta {cusp['beta']:.4f}, "
            f"{-10 * math.log10(2 * cusp['noise']):.3f} dB (noise variance {cusp['noise']:.4f})."
        )
        return Finished([_row(self.point, kind, load, load) for kind, load in loads.items()], notes)


def threshold_jobs(config: Config) -> Iterator[PointJob]:
    covered = []
    for point in points(config, with_load=False):
        rule = point.system.rule
        yield DynamicThresholdJob(point, config.stages, config.seed)
        if rule.reaction == "kept" and rule.transfer == TANH:
            yield StabilityThresholdJob(point, "flip")
        yield StabilityThresholdJob(point, "at")
        if point.system.is_optimal:
            covered.append(point.channel)
            yield OptimalThresholdsJob(point)
    for point in reference_points(config, "optimal", with_load=False):
        if point.channel not in covered:
            yield OptimalThresholdsJob(point)
