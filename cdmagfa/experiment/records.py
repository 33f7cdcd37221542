"""The JSON records of an output folder, and the rule for when its tables may be replaced.

`work/<command>.plan.json` says what is being computed. `<command>.json` is written with the tables
and says what they hold.
"""

import json
import platform
from importlib.metadata import version
from pathlib import Path

from cdmagfa.errors import InputError
from cdmagfa.experiment.plan import COMMANDS, Plan
from cdmagfa.experiment.store import WORK, check_format
from cdmagfa.experiment.work import Json
from cdmagfa.files import write_atomically
from cdmagfa.version import FORMAT_VERSION, NUMERICS_VERSION, __version__

_SHAPE = {"command": str, "config": dict, "subjects": dict, "numerics_version": int, "shards": int}


def plan_path(folder: Path, command: str) -> Path:
    return folder / WORK / f"{command}.plan.json"


def record_path(folder: Path, command: str) -> Path:
    return folder / f"{command}.json"


def describe(plan: Plan, shards: int) -> Json:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {
        "format_version": FORMAT_VERSION,
        "numerics_version": NUMERICS_VERSION,
        "command": plan.command,
        "seed": plan.config.seed,
        "config": plan.config.resolved(),
        "versions": {"cdmagfa": __version__, "python": platform.python_version(), **libraries},
        "shards": shards,
        "subjects": plan.subjects,
    }


def write_record(path: Path, record: Json) -> None:
    write_atomically(path, (json.dumps(record, indent=2) + "\n").encode())


def read_record(path: Path) -> Json | None:
    """None if the file is absent, or is not a whole record."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or "format_version" not in record:
        return None
    check_format(record["format_version"], path)
    whole = all(isinstance(record.get(key), kind) for key, kind in _SHAPE.items())
    return record if whole and record["command"] in COMMANDS else None


def _own_tables(record: Json) -> set[str]:
    """Leaves out baselines.csv where it is a by-product, which any later run may replace."""
    return set(record["subjects"]) - ({"baselines"} - {record["command"]})


def extends(new: Json, old: Json) -> bool:
    """Whether each table of `new` keeps every point that `old` has in it."""
    shared = new["subjects"].keys() & _own_tables(old)
    return all(set(old["subjects"][table]) <= set(new["subjects"][table]) for table in shared)


def differences(new: Json, old: Json) -> str:
    """The config keys in which two records differ, for a message."""
    first, second = (_flat(record["config"]) for record in (new, old))
    keys = [key for key in first if key != "name" and first[key] != second.get(key)]
    return f"they differ in {', '.join(keys)}" if keys else "they cover different points"


def _flat(config: Json) -> Json:
    flat: Json = {}
    for key, value in config.items():
        flat |= (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat


def guard_folder(folder: Path, record: Json) -> None:
    """Refuse a run that would cost another experiment its tables, or a job array its plan."""
    fix = "choose another --out, or replace them with --force"
    # Listed before the records are read, since a run beside this one writes its plan first.
    tables = {*_own_tables(record), record["command"]}
    unexplained = {table for table in tables if (folder / f"{table}.csv").exists()}
    for command in COMMANDS:
        finished, planned = (read_record(at(folder, command)) for at in (record_path, plan_path))
        for old in filter(None, (finished, planned)):
            if extends(record, old):
                unexplained -= {*old["subjects"], command}
            elif old is finished or old["shards"] > 1:
                why = differences(record, old)
                raise InputError(f"{folder} holds another experiment's results ({why}); {fix}")
    if unexplained:
        raise InputError(f"{folder} holds {min(unexplained)}.csv from an unknown experiment; {fix}")


def prepare_folder(folder: Path, record: Json, replace: bool) -> None:
    try:
        if not replace:
            guard_folder(folder, record)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from error


def claim_folder(folder: Path, record: Json, replace: bool) -> None:
    """Store the plan, in place of any other experiment's plan for the same tables."""
    prepare_folder(folder, record, replace)
    (folder / WORK).mkdir(exist_ok=True)
    for command in COMMANDS:
        old = read_record(plan_path(folder, command))
        if old and command != record["command"] and not extends(record, old):
            plan_path(folder, command).unlink(missing_ok=True)
    write_record(plan_path(folder, record["command"]), record)
