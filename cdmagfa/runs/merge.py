"""Gathering the stored units of one experiment from one or more folders."""

from collections.abc import Callable, Iterator
from pathlib import Path

from cdmagfa.commands import COMMANDS
from cdmagfa.commands.jobs.points import TableJob
from cdmagfa.engine.graph import Graph
from cdmagfa.engine.work import Json
from cdmagfa.errors import InputError
from cdmagfa.runs.outcome import Outcome, assemble
from cdmagfa.runs.plan import Plan, load_config
from cdmagfa.storage.folders import claim_folder
from cdmagfa.storage.merge import unless_longer_in, widest_plans
from cdmagfa.storage.store import Store


def merge_folders(
    folders: list[Path], out: Path, replace: bool, warn: Callable[[str], None], check: bool
) -> Iterator[Outcome]:
    """Copy every unit into `out`, once, and yield each command's outcome."""
    stored = widest_plans(folders)
    if check:
        plans = sorted(map(_plan, stored), key=lambda plan: not plan.command.check_help)
        obstacles = [plan.command.cannot_check(plan.config) for plan in plans]
        if all(obstacles):
            raise InputError(obstacles[0])
    for widest in stored:
        record = unless_longer_in(out, widest)
        plan = _plan(record)
        jobs = _stored_jobs(plan, record)
        claim_folder(out, record, replace)
        # The stored numerics, not this release's: old work stays readable.
        store = Store(out, warn, record["numerics"])
        for folder in (out, *folders):
            store.read(folder)
        graph = Graph(jobs, store)
        store.save()
        outcome = assemble(plan, record, jobs, graph)
        outcome.missing_shards = graph.missing_shards(record["shards"])
        yield outcome


def _plan(record: Json) -> Plan:
    name = record["command"]
    if name not in COMMANDS:
        raise InputError(f"this release has no command {name}; upgrade cdmagfa to merge its work")
    return Plan(COMMANDS[name], load_config(name, record["config"]).config)


def _stored_jobs(plan: Plan, record: Json) -> list[TableJob]:
    """Without those that the command has gained since the run."""
    stored = {(table, label) for table, labels in record["subjects"].items() for label in labels}
    jobs = [job for job in plan.jobs if (job.table, job.label) in stored]
    if stored - {(job.table, job.label) for job in jobs}:
        raise InputError(
            f"the stored plan of gfa {plan.command.name} lists points that its config does not "
            "give; if it was edited, run any shard again to restore it, or else upgrade cdmagfa"
        )
    return jobs
