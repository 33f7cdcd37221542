"""Which stored plans a merge of several folders follows."""

from pathlib import Path

from cdmagfa.engine.work import Json
from cdmagfa.errors import InputError
from cdmagfa.storage import records


def _stored_plans(folder: Path) -> dict[str, Json]:
    """By command, oldest first."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    plans = {}
    for path in sorted(records.plan_paths(folder), key=lambda path: path.stat().st_mtime_ns):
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


def widest_plans(folders: list[Path]) -> list[Json]:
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
            elif not records.same_numerics(other, record):
                why = "they come from releases whose numerics differ"
            elif not records.extends(record, other):
                why = records.differences(record, other)
            else:
                continue
            raise InputError(f"{lead} and {folder} hold different experiments: {why}")
        widest.append(record)
    return widest


def unless_longer_in(out: Path, record: Json) -> Json:
    """A longer run of the same experiment that is already in `out` must not shrink."""
    there = records.read_record(records.plan_path(out, record["command"]))
    if there and records.same_numerics(there, record) and records.extends(there, record):
        return max(record, there, key=_extent)
    return record
