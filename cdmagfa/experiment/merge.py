"""Gathering the stored units of one experiment from one or more folders."""

from collections.abc import Callable, Iterator
from pathlib import Path

from cdmagfa.config.load import load_config
from cdmagfa.errors import InputError
from cdmagfa.experiment import records
from cdmagfa.experiment.outcome import Outcome, assemble
from cdmagfa.experiment.plan import COMMANDS, Plan
from cdmagfa.experiment.runner import survey
from cdmagfa.experiment.store import Store
from cdmagfa.experiment.work import Json


def _stored_plans(folder: Path) -> dict[str, Json]:
    """By command, oldest first."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    paths = [path for command in COMMANDS if (path := records.plan_path(folder, command)).exists()]
    plans = {}
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        if (record := records.read_record(path)) is None:
            raise InputError(f"{path} is damaged; run any shard again to restore it")
        plans[record["command"]] = record
    if not plans:
        raise InputError(f"{folder} holds no stored work; give the --out folder of a run")
    return plans


def _extent(record: Json) -> tuple[float, ...]:
    config = record["config"]
    points = sum(map(len, record["subjects"].values()))
    return points, config["simulation"]["trials"], -config["theory"]["tolerance"], record["shards"]


def _widest_plans(folders: list[Path]) -> list[Json]:
    """For each command, the plan that covers those of all the folders."""
    stored = {folder: _stored_plans(folder) for folder in folders}
    widest = []
    for command in dict.fromkeys(command for plans in stored.values() for command in plans):
        holders = [folder for folder in folders if command in stored[folder]]
        lead = max(holders, key=lambda folder: _extent(stored[folder][command]))
        record = stored[lead][command]
        for folder in folders:
            other = stored[folder].get(command)
            if other is None:
                why = f"only {lead} holds a run of gfa {command}"
            elif other["numerics_version"] != record["numerics_version"]:
                why = "they come from releases whose numerics differ"
            elif not records.extends(record, other):
                why = records.differences(record, other)
            else:
                continue
            raise InputError(f"{lead} and {folder} hold different experiments: {why}")
        widest.append(record)
    return widest


def merge_folders(
    folders: list[Path], out: Path, replace: bool, warn: Callable[[str], None], check: bool
) -> Iterator[tuple[Outcome, Json]]:
    """Copy every unit into `out`, once, and yield each command's outcome with its record."""
    plans = _widest_plans(folders)
    if check and not any(
        record["command"] == "compare" and "gfa" in record["config"]["theory"]["method"]
        for record in plans
    ):
        raise InputError("--check needs a run of gfa compare with gfa in theory.method")
    for record in plans:
        # A longer run of the same experiment that is already in `out` must not shrink.
        there = records.read_record(records.plan_path(out, record["command"]))
        if (
            there
            and there["numerics_version"] == record["numerics_version"]
            and records.extends(there, record)
        ):
            record = max(record, there, key=_extent)
        plan = Plan(record["command"], load_config(record["command"], record["config"]).config)
        records.claim_folder(out, record, replace)
        # The stored numerics, not this release's: old work stays readable.
        store = Store(out, warn, record["numerics_version"])
        for folder in (out, *folders):
            store.read(folder)
        store.save()
        yield assemble(plan, survey(plan.jobs, store, record["shards"])), record
