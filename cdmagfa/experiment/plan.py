"""From a config to the jobs of one command."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from cdmagfa.config.detectors import Detector
from cdmagfa.config.load import SIMULATING
from cdmagfa.config.schema import Config
from cdmagfa.experiment.channel_job import ChannelJob
from cdmagfa.experiment.critical_jobs import (
    DynamicThresholdJob,
    OptimalThresholdsJob,
    StabilityThresholdJob,
)
from cdmagfa.experiment.simulation_job import SimulationJob
from cdmagfa.experiment.theory_jobs import BaselinesJob, DensityEvolutionJob, GfaJob, StationaryJob
from cdmagfa.experiment.work import Job, Pending, Point, Unit, digest
from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.system import System, noise_variance
from cdmagfa.model.transfer import TANH
from cdmagfa.simulation.trials import FiniteSystem

COMMANDS = ("simulate", "theory", "compare", "stationary", "critical", "channel", "baselines")


@dataclass(frozen=True)
class Plan:
    command: str
    config: Config

    @cached_property
    def points(self) -> list[Point]:
        config = self.config
        betas = [None] if self.command == "critical" else config.beta
        combinations = product(config.detector, betas, config.ebn0_db, config.sigma2)
        points = (self._point(*combination) for combination in combinations)
        # `matched` and its own value are one point.
        return list({tuple(point.columns().values()): point for point in points}.values())

    def _point(
        self, detector: Detector, beta: float | None, ebn0_db: float, sigma2: float | str
    ) -> Point:
        noise = noise_variance(ebn0_db)
        belief = noise if isinstance(sigma2, str) else sigma2
        system = System(detector.rule, beta or 0.0, noise, belief, self.config.users.model())
        users, rule = self.config.users.model_dump(), detector.to_config()
        if isinstance(rule, dict):
            del rule["name"]
        receiver = {
            "detector": rule,
            "sigma2": "matched" if belief == noise else belief,
            "known": users.pop("known"),
        }
        channel = {"ebn0_db": ebn0_db, **users} | ({} if beta is None else {"beta": beta})
        return Point(detector.name, ebn0_db, system, channel, receiver)

    def _reference_point(self, name: str, beta: float | None, ebn0_db: float) -> Point:
        """A point of the optimal detector, whose fixed points are those of bp."""
        return replace(
            self._point(Detector("bp", BUILT_IN["bp"]), beta, ebn0_db, "matched"), detector=name
        )

    @cached_property
    def jobs(self) -> list[Job]:
        command, config = self.command, self.config
        jobs: list[Job] = []
        if command in ("simulate", "compare"):
            jobs += self._simulations()
        if command in ("theory", "compare"):
            jobs += self._predictions()
        if command == "stationary":
            jobs += map(StationaryJob, self.points)
        if command == "critical":
            return list(self._thresholds())
        if command == "channel":
            sampling = (
                config.stages,
                config.seed,
                config.theory.tolerance,
                config.theory.max_samples,
            )
            return [ChannelJob(job.point, *sampling, job) for job in self._simulations()]
        channels = list(product(config.beta, config.ebn0_db))
        if command != "simulate" or len(channels) > 1:
            jobs += (BaselinesJob(self._reference_point("baselines", *each)) for each in channels)
        return jobs

    def _simulations(self) -> Iterator[SimulationJob]:
        config, settings = self.config, self.config.simulation
        for point, chips in product(self.points, settings.chips):
            finite = FiniteSystem(
                point.system, chips, config.stages, settings.spreading, settings.kernel
            )
            yield SimulationJob(point, finite, config.seed, settings.trials, settings.tolerance)

    def _predictions(self) -> Iterator[Job]:
        config, settings = self.config, self.config.theory
        for point, method in product(self.points, settings.method):
            if method == "gfa":
                yield GfaJob(
                    point, config.stages, config.seed, settings.tolerance, settings.max_samples
                )
            else:
                yield DensityEvolutionJob(point, config.stages)

    def _thresholds(self) -> Iterator[Job]:
        for point in self.points:
            rule = point.system.rule
            yield DynamicThresholdJob(point, self.config.stages, self.config.seed)
            if rule.reaction == "kept" and rule.transfer == TANH:
                yield StabilityThresholdJob(point, "flip")
            yield StabilityThresholdJob(point, "at")
            if point.system.is_optimal:
                yield OptimalThresholdsJob(point)
        covered = {point.ebn0_db for point in self.points if point.system.is_optimal}
        for ebn0_db in self.config.ebn0_db:
            if ebn0_db not in covered:
                yield OptimalThresholdsJob(self._reference_point("optimal", None, ebn0_db))

    @cached_property
    def subjects(self) -> dict[str, list[str]]:
        """By table, what its rows are about. A run that keeps them all is the same experiment."""
        subjects: dict[str, list[str]] = {}
        for job in self.jobs:
            subjects.setdefault(job.table, []).append(
                digest([job.point.detector, job.subject])[:12]
            )
        return subjects

    @property
    def point_count(self) -> int:
        sizes = len(self.config.simulation.chips) if self.command in SIMULATING else 1
        return len(self.points) * sizes

    @cached_property
    def unit_count(self) -> int:
        """Before any tolerance adds or spares units."""
        return sum(job.planned_units() for job in self.jobs)

    @cached_property
    def largest_unit(self) -> tuple[Job, Unit]:
        """The opening unit that needs the most memory."""
        firsts = []
        for job in self.jobs:
            for part in (job, job.simulation) if isinstance(job, ChannelJob) else (job,):
                if isinstance(state := part.evaluate({}), Pending):
                    firsts.append((part, next(iter(state.units))))
        return max(firsts, key=lambda first: first[1].memory)
