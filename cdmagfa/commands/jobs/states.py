"""The deterministic predictions: density evolution, stationary states and baselines."""

from dataclasses import dataclass

from cdmagfa.commands.jobs import compute
from cdmagfa.commands.jobs.points import OneUnitJob, reference_points
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import Finished, Json, Unit
from cdmagfa.model.system import System
from cdmagfa.model.users import Discrete

_FADING_NODES = 80


def evolution_cost(system: System, stages: int) -> tuple[float, int]:
    """Rough seconds and bytes of density evolution."""
    law, size = system.users.amplitude, system.constellation.size
    classes = size // 2 * (len(law.values) if isinstance(law, Discrete) else _FADING_NODES)
    seconds = (stages + 1) * (6e-4 + 1.5e-5 * classes * size) * (1 + stages / 100)
    return seconds, (1 << 25) + (0 if system.rule.markov else 4000 * classes * (stages + 1))


@dataclass(frozen=True)
class DensityEvolutionJob(OneUnitJob):
    stages: int

    table = "theory"
    kind = "de"

    def settings(self) -> Json:
        return {"stages": self.stages}

    def unit(self) -> Unit:
        system = self.point.system
        cost = evolution_cost(system, self.stages)
        return Unit("all", compute.density_evolution, (system, self.stages), *cost)

    def finish(self, result: Json) -> Finished:
        rows = [
            self.point.columns()
            | {"method": "de", "stage": stage, "ber": ber, "ber_se": 0.0}
            | {"overlap": result["overlap"][stage], "samples": None, "converged": True}
            | {"ser": result["ser"][stage] if "ser" in result else None}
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
        columns, bers = self.point.columns(), dict(result["bers"])
        rows = [columns | {"detector": name, "ber": ber} for name, ber in bers.items()]
        note = "The baselines leave out the optimal detector, which needs users.known: true."
        return Finished(rows, [note] if "lmmse" in bers and "optimal" not in bers else [])


def baselines_jobs(config: Config) -> list[BaselinesJob]:
    return [BaselinesJob(point) for point in reference_points(config, "baselines")]
