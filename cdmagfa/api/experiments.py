"""One function for each command that takes a config."""

import os
import warnings
from pathlib import Path
from typing import Any, Protocol

from cdmagfa.api.results import Result
from cdmagfa.config.load import Override, Source, load_config, parse_jobs
from cdmagfa.errors import RunError
from cdmagfa.experiment.plan import Plan
from cdmagfa.experiment.run import Options, run_plan
from cdmagfa.experiment.runner import Listener
from cdmagfa.report.publish import publish

_ARGUMENTS = """

    config: a path, a bundled config's name, or a mapping of config keys.
    settings: config keys, which override it: `beta=[0.5, 0.7], simulation={"chips": 1000}`.
    out: a folder for the files and for resuming. Without it, nothing is written.
    plot, force: whether to draw in `out`, and to replace another experiment's tables there.
    jobs: worker processes; by default, the allotted cores.
    client: a dask.distributed client, or a scheduler's address, to run on instead.

    Raises InputError before any work starts, or RunError if a point fails.
    """


class _Experiment(Protocol):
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


def _experiment(command: str, purpose: str) -> _Experiment:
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
        overrides = [Override(key, value, "") for key, value in settings.items()]
        loaded = load_config(command, config, overrides)
        for warning in loaded.warnings:
            _warn(warning)
        folder = None if out is None else Path(out).expanduser()
        options = Options(
            folder=folder, replace=force, jobs=parse_jobs(jobs, "jobs"), scheduler=client
        )
        outcome = run_plan(Plan(command, loaded.config), options, Listener(_warn))
        for warning in outcome.warnings:
            _warn(warning)
        if folder is not None:
            publish(outcome, folder, plot, _warn)
        if not outcome.complete:
            error = RunError("; ".join(outcome.failures))
            error.result = Result(outcome)
            raise error
        return Result(outcome)

    run.__name__ = run.__qualname__ = command
    run.__doc__ = purpose + _ARGUMENTS
    return run


simulate = _experiment("simulate", "Simulate finite systems by Monte Carlo.")
theory = _experiment("theory", "Predict the BER by stage, with the GFA and density evolution.")
compare = _experiment("compare", "Simulate and predict, with a z-score for each stage.")
stationary = _experiment("stationary", "Find every fixed point, and test its stability.")
critical = _experiment("critical", "Find threshold loads against Eb/N0.")
channel = _experiment("channel", "Measure the equivalent single-user channel by stage.")
baselines = _experiment("baselines", "Tabulate the reference receivers.")
