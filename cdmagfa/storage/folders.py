"""When a run may use an output folder."""

import random
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from cdmagfa.engine.work import Json
from cdmagfa.errors import InputError
from cdmagfa.files import remove_leftovers
from cdmagfa.storage import format_1, leases, records
from cdmagfa.storage.unit_files import WORK, parse

_TRIES = 4


def guard_folder(folder: Path, record: Json, subjects: Collection[str] = ()) -> None:
    """Refuse a run that would cost another experiment its tables, or a job array its plan.

    A table that has lost its records is the run's own if some of these `subjects` are stored.
    """
    fix = "choose another --out, or add --force to overwrite the tables there"
    # Listed before the records are read, since a run beside this one writes its plan first.
    tables = {*records.own_tables(record), record["command"]}
    unexplained = {table for table in tables if (folder / f"{table}.csv").exists()}
    finished = records.finished(folder)
    for old in (*finished, *records.plans(folder).values()):
        if records.extends(record, old):
            unexplained -= {*old["subjects"], old["command"]}
        elif old in finished or old["shards"] > 1:
            why = records.differences(record, old)
            raise InputError(f"{folder} holds another experiment's results ({why}); {fix}")
    if unexplained and not _holds_any(folder, subjects):
        raise InputError(f"{folder} holds {min(unexplained)}.csv from an unknown experiment; {fix}")


def _holds_any(folder: Path, subjects: Collection[str]) -> bool:
    paths = (path for home in records.homes(folder) for path in (home / WORK).glob("units-*.jsonl"))
    return any(e["job"] in subjects for path in paths for e in parse(path, path.read_bytes())[1])


def _rival(folder: Path, record: Json, own: leases.Lease | None) -> InputError | None:
    """A live run that would cost this one its tables, or lose its own to it."""
    for path, holder in leases.holders(folder, own, unlike=record):
        loses_points = holder["writes_tables"] and not records.extends(holder, record)
        if loses_points or not records.extends(record, holder):
            return InputError(
                f"another experiment is running in {folder} ({records.differences(record, holder)}"
                f"; process {holder['pid']} on {holder['machine'].split()[0]}); choose another "
                f"--out, or stop that run first. If it was killed on another machine, wait "
                f"{leases.SILENT_SECONDS:g} s or delete {path}"
            )
    return None


def _make_folder(
    folder: Path, record: Json, replace: bool, subjects: Collection[str] = (), inner: str = ""
) -> None:
    try:
        if not replace:
            guard_folder(folder, record, subjects)
        (folder / inner).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from error


def prepare_folder(folder: Path, record: Json, replace: bool) -> None:
    """For tables that are already computed."""
    _make_folder(folder, record, replace)
    if refusal := _rival(folder, record, None):
        raise refusal


def _take_lease(folder: Path, record: Json, writes_tables: bool) -> leases.Lease:
    """Each run writes its own before it looks for others, so two cannot both go on."""
    tries = 0
    while True:
        lease = leases.Lease(folder, record, writes_tables)
        if (refusal := _rival(folder, record, lease)) is None:
            return lease
        lease.close()
        if (tries := tries + 1) == _TRIES:
            raise refusal
        time.sleep(random.SystemRandom().uniform(0, 0.2))  # Both may have stepped back.


@contextmanager
def claimed(
    folder: Path, record: Json, replace: bool, writes_tables: bool, subjects: Collection[str] = ()
) -> Iterator[Path]:
    """Hold the folder, with this plan in place of any other experiment's for the same tables.

    It gives the home for new units. Another release's plan stays, so that its work still merges.
    """
    _make_folder(folder, record, replace, subjects, WORK)
    with closing(_take_lease(folder, record, writes_tables)) as lease:
        if not replace:
            guard_folder(folder, record, subjects)  # Another run may have ended meanwhile.
        _tidy(folder, lease)
        format_1.keep_versions(folder / WORK)
        home, apart = folder, records.own_home(folder, record)
        for path, old in records.plans(folder).items():
            alike = records.same_numerics(old, record)
            if not records.extends(record, old):
                path.unlink(missing_ok=True)
            elif path.parent == (apart if alike else folder) / WORK:
                home = apart
        # Release 1.0.0 stops at a unit of any other format.
        units = apart if record.get("first_format") == 1 else home
        (units / WORK).mkdir(parents=True, exist_ok=True)
        records.write_record(records.plan_path(home, record["command"]), record)
        yield units
        _tidy(folder, lease)


def _tidy(folder: Path, lease: leases.Lease) -> None:
    """With no other run alive, every temporary file is a killed writer's."""
    if not any(leases.holders(folder, lease)):
        for place in (folder, *(home / WORK for home in records.homes(folder))):
            remove_leftovers(place)
