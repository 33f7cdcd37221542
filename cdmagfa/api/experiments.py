"""One function for each command that takes a config."""

import os
import warnings
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from cdmagfa.api.results import Result
from cdmagfa.commands import COMMANDS
from cdmagfa.config.load import Source, keyword_overrides, parse_jobs
from cdmagfa.engine.runner import Listener
from cdmagfa.errors import RunError
from cdmagfa.runs.plan import Plan, load_config
from cdmagfa.runs.run import Options, run_plan

_ARGUMENTS = """

    config: a path, a bundled config's name, or a mapping of config keys.
    settings: config keys, which override it: `beta=[0.5, 0.7], simulation={"chips": 1000}`.
    out: a folder for the files and for resuming. Without it, nothing is written.
    plot, force: whether to draw in `out`, and to replace another experiment's tables there.
    jobs: worker processes; by default, the allotted cores.
    client: a dask.distributed client, or a scheduler's address, to run on instead.

    Raises InputError before any work starts, or RunError if a point fails.
    """


class Experiment(Protocol):
    def __call__(
        self,
        config: Source = None,
        *,
        out: str | os.PathLike[str] | None = None,
        plot: bool = True,
        force: bool = False,
        jobs: int | None = None,
        client: Any = None,
        **settings: Any,
    ) -> Result: ...


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


@cache
def experiment(command: str) -> Experiment:
    def run(
        config: Source = None,
        *,
        out: str | os.PathLike[str] | None = None,
        plot: bool = True,
        force: bool = False,
        jobs: int | None = None,
        client: Any = None,
        **settings: Any,
    ) -> Result:
        loaded = load_config(command, config, keyword_overrides(settings))
        for warning in loaded.warnings:
            _warn(warning)
        folder = None if out is None else Path(out).expanduser()
        options = Options(
            folder=folder, replace=force, plot=plot, jobs=parse_jobs(jobs, "jobs"), scheduler=client
        )
        outcome, _ = run_plan(Plan(COMMANDS[command], loaded.config), options, Listener(_warn))
        for warning in outcome.warnings:
            _warn(warning)
        if not outcome.complete:
            error = RunError("; ".join(outcome.failures))
            error.result = Result(outcome)
            raise error
        return Result(outcome)

    run.__name__ = run.__qualname__ = command
    run.__doc__ = COMMANDS[command].purpose + _ARGUMENTS
    return run
