"""Jobs, which give the rows of one point, and the units of work that they are cut into."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from cdmagfa.errors import NumericalError, RunError
from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.version import NUMERICS_VERSION

Json = dict[str, Any]
Row = dict[str, Any]
Done = Mapping[str, Json]
"""A job's finished units, by name."""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def stream(*what: Any) -> int:
    """The seed of a random stream. It depends on what is computed, and on nothing else."""
    return int(digest(what), 16)


@dataclass(frozen=True)
class Unit:
    """One call, whose result is JSON and the same wherever it runs."""

    name: str
    function: Callable[..., Json]
    arguments: tuple[Any, ...]
    seconds: float
    memory: int = 1 << 25
    slot: int = 0
    """Units with the same slot go to the same shard."""
    numerics: int = NUMERICS_VERSION

    def run(self) -> Json:
        if self.numerics != NUMERICS_VERSION:
            raise RunError("a worker has another release of cdmagfa; install the same one on all")
        try:
            return self.function(*self.arguments)
        except NumericalError as error:
            # As repeatable as any other result, so it is stored like one.
            return {"failed": str(error)}


@dataclass(frozen=True)
class Pending:
    """Units that a job still lacks. More may follow when these are done."""

    units: Iterable[Unit]
    may_stop_early: bool = False


@dataclass(frozen=True)
class Finished:
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)


def unit_result(done: Done, name: str) -> Json:
    if "failed" in done[name]:
        raise NumericalError(done[name]["failed"])
    return done[name]


def gather(done: Done, units: list[Unit]) -> list[Json] | Pending:
    results = [unit_result(done, unit.name) for unit in units if unit.name in done]
    missing = [unit for unit in units if unit.name not in done]
    return Pending(missing) if missing else results


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's values."""

    detector: str
    ebn0_db: float
    system: System
    channel: Json
    """What the random frames depend on, in the config's own terms."""
    receiver: Json
    """What else the results depend on."""

    def columns(self) -> Row:
        beta = {"beta": self.system.beta} if "beta" in self.channel else {}
        rest = {"ebn0_db": self.ebn0_db, "sigma2": self.system.sigma2}
        return {"detector": self.detector, **beta, **rest}

    def __str__(self) -> str:
        beta = f", beta {self.system.beta:g}" if "beta" in self.channel else ""
        matched = self.system.sigma2 == self.system.noise
        belief = "" if matched else f", sigma2 {self.system.sigma2:g}"
        return f"{self.detector}{beta}, {self.ebn0_db:g} dB{belief}"


@dataclass(frozen=True)
class Job(ABC):
    point: Point

    table: ClassVar[str]
    kind: ClassVar[str]

    def settings(self) -> Json:
        """What the results depend on beyond the point. Effort, such as `trials`, is left out."""
        return {}

    @cached_property
    def subject(self) -> str:
        """Names what is computed. Stored units are filed under it."""
        return digest([self.kind, self.point.channel, self.point.receiver, self.settings()])

    @abstractmethod
    def evaluate(self, done: Done) -> Finished | Pending:
        """The rows, or what is missing for them. Raises NumericalError if there can be none."""

    def planned_units(self) -> int:
        state = self.evaluate({})
        return len(list(state.units)) if isinstance(state, Pending) else 0

    def __str__(self) -> str:
        return f"{self.point} ({self.kind})"


class OneUnitJob(Job):
    """A deterministic calculation."""

    @abstractmethod
    def unit(self) -> Unit: ...

    @abstractmethod
    def finish(self, result: Json) -> Finished: ...

    def evaluate(self, done: Done) -> Finished | Pending:
        results = gather(done, [self.unit()])
        return results if isinstance(results, Pending) else self.finish(results[0])
