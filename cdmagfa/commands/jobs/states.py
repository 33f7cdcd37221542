"""The deterministic predictions: density evolution, stationary states and baselines."""

from dataclasses import dataclass

from cdmagfa.commands.jobs import compute
from cdmagfa.commands.jobs.points import OneUnitJob, reference_points
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import Finished, Json, Unit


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


def baselines_jobs(config: Config) -> list[BaselinesJob]:
    return [BaselinesJob(point) for point in reference_points(config, "baselines")]
