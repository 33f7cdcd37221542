"""When a run may use an output folder."""

from pathlib import Path

from cdmagfa.engine.work import Json
from cdmagfa.errors import InputError
from cdmagfa.storage import format_1, records
from cdmagfa.storage.unit_files import WORK


def guard_folder(folder: Path, record: Json) -> None:
    """Refuse a run that would cost another experiment its tables, or a job array its plan."""
    fix = "choose another --out, or replace them with --force"
    # Listed before the records are read, since a run beside this one writes its plan first.
    tables = {*records.own_tables(record), record["command"]}
    unexplained = {table for table in tables if (folder / f"{table}.csv").exists()}
    finished = records.finished(folder)
    for old in (*finished, *records.plans(folder)):
        if records.extends(record, old):
            unexplained -= {*old["subjects"], old["command"]}
        elif old in finished or old["shards"] > 1:
            why = records.differences(record, old)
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
    format_1.keep_versions(folder / WORK)
    for old in records.plans(folder):
        if old["command"] != record["command"] and not records.extends(record, old):
            records.plan_path(folder, old["command"]).unlink(missing_ok=True)
    records.write_record(records.plan_path(folder, record["command"]), record)
