"""Reading format 1 as if it were today's. Nothing here may ever change its meaning.

Format 1 did not store how its work was cut or where it ended. Its units are marked, and the jobs
then make those choices by `history/format_1_rules.py`.
"""

import json
from contextlib import suppress
from pathlib import Path

from cdmagfa.engine.work import Json, digest
from cdmagfa.files import write_atomically

_KINDS = "simulation gfa channel noise de stationary baselines dynamic stability optimal"
_VERSIONS = "format-1-versions.json"


def upgrade_record(record: Json) -> Json:
    """It had one version of the numerics for all kinds of job."""
    if not isinstance(number := record.get("numerics_version"), int):
        return {}
    kept = {key: value for key, value in record.items() if key != "numerics_version"}
    numerics = dict.fromkeys(_KINDS.split(), number)
    return kept | {"format_version": 2, "first_format": 1, "numerics": numerics}


def as_stored(record: Json) -> Json:
    """The inverse of `upgrade_record`."""
    kept = {key: value for key, value in record.items() if key not in ("first_format", "numerics")}
    return kept | {"format_version": 1, "numerics_version": record["numerics"]["simulation"]}


def upgrade_units(header: Json, entries: list[Json], work: Path) -> tuple[Json, list[Json]]:
    shared = {"numerics": header.get("numerics_version", 1), "origin": 0}
    origin = {"format": 1, "versions": _versions(work) or {"cdmagfa": "1.0.0"}}
    return {"origins": [origin]}, [entry | shared | {"job": _subject(entry)} for entry in entries]


def _subject(entry: Json) -> str:
    """A channel's histograms were filed with its replicates."""
    return digest(["noise", entry["job"]]) if " against " in entry["unit"] else entry["job"]


def _versions(work: Path) -> Json | None:
    """Its units do not name their libraries, so those of the folder's plan stand for them."""
    for path in (work / _VERSIONS, *sorted(work.glob("*.plan.json"))):
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            record = json.loads(path.read_bytes())
            if record["format_version"] == 1:
                return dict(record["versions"])
    return None


def keep_versions(work: Path) -> None:
    """To be called before a plan is replaced."""
    if not (work / _VERSIONS).exists() and (versions := _versions(work)):
        text = json.dumps({"format_version": 1, "versions": versions})
        write_atomically(work / _VERSIONS, text.encode())
