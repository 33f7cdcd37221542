"""The rows that a sweep is shown by: the last stage, and each detector's best theory."""

from cdmagfa.report.tables import Row

SMALL_CHIPS = 1000
"""Below this, a finite system is not expected to lie within its errors of the limit."""


def at_last_stage(rows: list[Row]) -> list[Row]:
    last = max((row.get("stage") or 0 for row in rows), default=0)
    return [row for row in rows if row.get("stage") in (last, None)]


def best_predictions(rows: list[Row]) -> list[Row]:
    """Without density evolution, for a detector that has the GFA."""
    solved = {row["detector"] for row in rows if row["method"] == "gfa"}
    return [row for row in rows if row["method"] != "de" or row["detector"] not in solved]
