"""Writing an outcome's tables, record and plots into its folder."""

import io
from pathlib import Path

import numpy as np

from cdmagfa.experiment import records
from cdmagfa.experiment.outcome import Outcome
from cdmagfa.experiment.work import Json
from cdmagfa.files import write_atomically
from cdmagfa.report.tables import table_bytes


def publish(outcome: Outcome, folder: Path, plot: bool, plan: Json | None = None) -> list[str]:
    """Returns the names of the files written. `plan` is the stored plan of a merge."""
    command = outcome.plan.command
    record_path = records.record_path(folder, command)
    if not outcome.complete:
        earlier = records.read_record(record_path)
        keep_whole_run = outcome.unfinished and earlier and earlier.get("status") == "complete"
        if keep_whole_run or outcome.tables.keys() <= {"baselines"}:
            return []

    files = {f"{table}.csv": table_bytes(table, rows) for table, rows in outcome.tables.items()}
    if outcome.arrays:
        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, **outcome.arrays)
        files["channel.npz"] = archive.getvalue()
    record = (plan or records.describe(outcome.plan, 1)) | {
        "status": "complete" if outcome.complete else "incomplete",
        "missing_points": outcome.failures + outcome.unfinished,
        "warnings": outcome.warnings,
        "notes": outcome.notes,
        "files": list(files),
    }
    # The tables go first, so that a failure to draw costs no numbers.
    for name, data in files.items():
        write_atomically(folder / name, data)
    try:
        if plot:
            from cdmagfa.report.plots import draw

            record["files"] += draw(command, outcome.tables, outcome.arrays, folder, "png")
    finally:
        records.retire_outputs(folder, record)
        records.write_record(record_path, record)
    return record["files"]
