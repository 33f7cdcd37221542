"""The points of a sweep, and the jobs that give one point's rows."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

from cdmagfa.config.detectors import Detector
from cdmagfa.config.schema import MATCHED, Config
from cdmagfa.engine.work import Finished, Job, Json, Unit, Work, digest
from cdmagfa.model.constellations import BPSK
from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.estimation import Estimate, Estimation
from cdmagfa.model.system import System, noise_variance
from cdmagfa.report.tables import Row
from cdmagfa.storage.identities import channel_identity, receiver_identity


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's values. Its load is 0 if that is what a job searches for."""

    detector: str
    ebn0_db: float
    system: System
    built_in: str | None = None
    """The detector that is computed, where its rows go by another name."""
    estimation: Estimation = Estimation()  # noqa: RUF009 (a tuple)
    gmi: bool = False
    """Whether it is measured. Like effort, it names units, and is no part of an identity."""

    @property
    def suffix(self) -> str:
        return " with gmi" * self.gmi

    @cached_property
    def channel(self) -> Json:
        return channel_identity(self.system, self.ebn0_db, self.estimation)

    @cached_property
    def receiver(self) -> Json:
        return receiver_identity(self.system, self.built_in or self.detector)

    @property
    def sigma2(self) -> float:
        """In the units of y."""
        belief, error = self.system.sigma2, self.system.drawn_error
        return float(f"{belief / (1 + error):.15g}") if error else belief

    def columns(self) -> Row:
        """The values of `tables.POINT`."""
        system = self.system
        return {
            "detector": self.detector,
            **({"beta": system.beta} if system.beta else {}),
            "ebn0_db": self.ebn0_db,
            "sigma2": self.sigma2,
            "modulation": system.constellation.name,
            "correlation": system.channel.correlation,
            "channels": system.channel.label,
            **self.estimation._asdict(),
        }

    def __str__(self) -> str:
        system = self.system
        parts = (
            self.detector,
            system.constellation != BPSK and system.constellation.name,
            system.beta and f"beta {system.beta:g}",
            f"{self.ebn0_db:g} dB",
            system.channel.correlation and f"correlation {system.channel.correlation:g}",
            system.sigma2 != system.noise and f"sigma2 {self.sigma2:g}",
            *(f"{key} {x:g}" for key, x in self.estimation._asdict().items() if x is not None),
        )
        return ", ".join(str(part) for part in parts if part)


def points(config: Config, with_load: bool = True) -> list[Point]:
    found, users, constellation = {}, config.users.model(), config.constellation
    betas = config.beta if with_load else [0.0]
    axes = (config.detector, betas, config.ebn0_db, config.correlation, config.sigma2)
    own = config.channels and config.channels.estimate and config.channels.content
    for detector, beta, ebn0_db, correlation, sigma2, estimation in product(
        *axes, config.estimations
    ):
        noise = noise_variance(ebn0_db, constellation)
        error, matched = estimation.error(noise, beta), estimation.matched_noise(noise, beta)
        if own and own.error_power:
            matched += beta * own.error_power
            estimation = Estimation(error_db=10 * math.log10(own.error_power))
        belief = matched if isinstance(sigma2, str) else sigma2
        noises = matched * (1 + error), belief * (1 + error)
        rule, channel = config.tuned(detector), config.channel(correlation)
        estimate = Estimate(noise, error) if error or own else None
        system = System(rule, beta, *noises, users, constellation, channel, estimate)
        gmi = config.wants_gmi and not system.lacks_gmi
        point = Point(detector.name, ebn0_db, system, None, estimation, gmi)
        # `matched` and its own value are one point.
        found[tuple(point.columns().values())] = point
    return list(found.values())


def reference_points(config: Config, name: str, with_load: bool = True) -> list[Point]:
    """One for each channel, of the optimal detector, whose fixed points are those of bp."""
    matched_bp = {"detector": [Detector("bp", BUILT_IN["bp"])], "sigma2": [MATCHED]}
    found = points(config.model_copy(update=matched_bp), with_load)
    return [replace(point, detector=name, built_in="bp") for point in found]


@dataclass(frozen=True)
class TableJob(Job):
    """A job whose rows go into a table. A command lists these."""

    table: ClassVar[str]
    has_rows: ClassVar[bool] = True

    @property
    def label(self) -> str:
        """What its rows are about. A run that keeps every label is the same experiment."""
        return self.subject[:12]


@dataclass(frozen=True)
class PointJob(TableJob):
    point: Point

    def settings(self) -> Json:
        """What the results depend on beyond the point. Effort, such as `trials`, is left out."""
        return {}

    def identity(self) -> list[Any]:
        return [self.point.channel, self.point.receiver, self.settings()]

    @property
    def label(self) -> str:
        return digest([self.point.detector, self.subject])[:12]

    def __str__(self) -> str:
        return f"{self.point} ({self.kind})"


class OneUnitJob(PointJob):
    """A deterministic calculation."""

    @abstractmethod
    def unit(self) -> Unit: ...

    @abstractmethod
    def finish(self, result: Json) -> Finished: ...

    def evaluate(self, work: Work) -> Finished:
        return self.finish(*work.gather([self.unit()]))
