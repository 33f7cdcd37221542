"""What a worker is sent, and what it sends back."""

import platform
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import TypedDict

import numpy as np
from threadpoolctl import ThreadpoolController

from cdmagfa.engine.work import Json, Unit
from cdmagfa.errors import NumericalError, RunError
from cdmagfa.version import FORMAT_VERSION, NUMERICS, __version__

_RECORDING = threading.Lock()


class Answer(TypedDict):
    """Plain values only, so that whatever carries it needs no cdmagfa."""

    results: list[Json | str]
    """For each unit: what to store, or why it could not be run."""
    origin: Json
    warnings: list[str]


@dataclass(frozen=True)
class Call:
    units: tuple[Unit, ...]
    """One, or several that are `together`."""
    kind: str
    numerics: int
    libraries: tuple[str, ...]

    @property
    def memory(self) -> int:
        return max(unit.memory for unit in self.units)

    def run(self) -> Answer:
        if self.numerics != NUMERICS.get(self.kind, 1):
            return self.refusal(
                "a worker has another release of cdmagfa; install the same release on every worker"
            )
        with _recorded_warnings() as heard:
            results = self._run_together() or [_run(unit) for unit in self.units]
        messages = [str(warning.message) for warning in heard]
        return {"results": results, "origin": _origin(self.libraries), "warnings": messages}

    def refusal(self, reason: str) -> Answer:
        return {"results": [reason for _ in self.units], "origin": {}, "warnings": []}

    def _run_together(self) -> list[Json | str] | None:
        together = self.units[0].together
        if together is None or len(self.units) == 1:
            return None
        try:
            return list(together.function([unit.arguments for unit in self.units]))
        except Exception:
            return None  # Run singly, only the unit at fault fails.


def _run(unit: Unit) -> Json | str:
    try:
        return unit.function(*unit.arguments)
    except NumericalError as error:
        # As repeatable as any other result, so it is stored like one.
        return {"failed": str(error)}
    except Exception as error:
        return explain(error)


def explain(error: BaseException) -> str:
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    # Recording changes the whole process, so only one of a Dask worker's threads may do it.
    if not _RECORDING.acquire(blocking=False):
        yield []
        return
    try:
        with warnings.catch_warnings(record=True) as heard:
            yield heard
    finally:
        _RECORDING.release()


@cache
def _origin(libraries: tuple[str, ...]) -> Json:
    versions = {"cdmagfa": __version__, "python": platform.python_version()}
    for name in libraries:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            continue
    return {"format": FORMAT_VERSION, "versions": versions}


@cache
def _prepare_process() -> ThreadpoolController:
    # glibc returns freed memory to the system, and faults it in again for the next batch, until
    # it has seen one large block freed. That costs a quarter of a Gaussian simulation's time.
    np.empty(30 << 20, np.uint8)
    return ThreadpoolController()


def run_here(call: Call) -> Answer:
    with _prepare_process().limit(limits=1):
        return call.run()


def run_aside(call: Call) -> Answer:
    """In a side thread, where recording warnings would swallow those of the main one."""
    with _RECORDING:
        return run_here(call)


def run_in_worker(call: Call) -> Answer:
    # Never restored: the threads of a Dask worker would undo each other's limit.
    _prepare_process().limit(limits=1)
    return call.run()
