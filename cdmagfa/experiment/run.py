"""Running a plan: check the resources, claim the folder, compute what is missing."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cdmagfa.config.load import SIMULATING
from cdmagfa.errors import InputError
from cdmagfa.experiment import records, resources
from cdmagfa.experiment.backends import Backend, LocalBackend
from cdmagfa.experiment.dask_backend import DaskBackend
from cdmagfa.experiment.outcome import Outcome, assemble
from cdmagfa.experiment.plan import Plan
from cdmagfa.experiment.resources import INTERPRETER_BYTES, format_bytes
from cdmagfa.experiment.runner import Listener, Runner
from cdmagfa.experiment.shard import Shard
from cdmagfa.experiment.store import Store


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to run. None of it changes a number."""

    folder: Path | None = None
    replace: bool = False
    """Whether another experiment's tables in the folder may be replaced."""
    jobs: int | None = None
    shard: Shard = Shard()  # noqa: RUF009 (frozen)
    scheduler: Any = None


@dataclass(frozen=True)
class Budget:
    wanted_workers: int
    workers: int
    """0 if not even one fits in memory."""
    worker_bytes: int
    memory: int


def budget(plan: Plan, jobs: int | None) -> Budget:
    wanted, memory = jobs or resources.allotted_cores(), resources.allotted_memory()
    unit_bytes = plan.largest_unit[1].memory
    workers = min(wanted, resources.workers_that_fit(unit_bytes, memory))
    return Budget(wanted, workers, unit_bytes + INTERPRETER_BYTES, memory)


def _local_backend(plan: Plan, jobs: int | None, listener: Listener) -> LocalBackend:
    simulation = plan.config.simulation
    if plan.command in SIMULATING and simulation.kernel != "auto":
        from cdmagfa.simulation.kernels import choose_kernel

        choose_kernel(simulation.kernel)
    fit = budget(plan, jobs)
    estimate = (
        f"{plan.largest_unit[0]} needs about {format_bytes(fit.worker_bytes)} of memory for each "
        f"worker, and {format_bytes(fit.memory)} is available"
    )
    if fit.workers == 0:
        gaussian = plan.command in SIMULATING and simulation.spreading == "binary"
        other = ", or set simulation.spreading to gaussian" if gaussian else ""
        raise InputError(f"{estimate}; ask for more memory, or for fewer chips or stages{other}")
    if fit.workers < fit.wanted_workers:
        listener.warn(f"{estimate}; using {fit.workers} of {fit.wanted_workers} workers")
    return LocalBackend(fit.workers, fit.memory)


def run_plan(plan: Plan, options: Options, listener: Listener) -> Outcome:
    backend: Backend
    if options.scheduler is None:
        backend = _local_backend(plan, options.jobs, listener)
    else:
        backend = DaskBackend(options.scheduler, listener.warn)
    with closing(backend):
        if options.folder is not None:
            record = records.describe(plan, options.shard.count)
            records.claim_folder(options.folder, record, options.replace)
        store = Store(options.folder, listener.warn)
        store.refresh()
        return assemble(plan, Runner(plan.jobs, store, backend, options.shard, listener).run())
