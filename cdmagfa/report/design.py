"""A designed rule's coefficients as rows and text, and how it fares against bp."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from cdmagfa.report.summary import aligned
from cdmagfa.report.tables import POINT, Row, grouped

if TYPE_CHECKING:
    from cdmagfa.model.detectors import GenericRule

DESIGNED = "designed"
REFERENCES = ("soft-pic", "bp")
_CHANNEL = tuple(key for key in POINT if key not in ("detector", "sigma2"))
_STANDARD_ERRORS = 2


def coefficient_rows(rule: GenericRule, points: list[Row]) -> list[Row]:
    """One rule serves all points, so a column in which they differ is empty."""
    shared = {key: points[0][key] if len(grouped(points, key)) == 1 else None for key in POINT}
    rows = []
    for name in ("matched_gain", "cancellation", "self_feedback", "field_memory", "signal_gain"):
        for stage, entry in enumerate(getattr(rule, name)):
            for lag, value in enumerate(entry if isinstance(entry, tuple) else (entry,)):
                rows.append(
                    shared | {"coefficient": name, "stage": stage, "lag": lag, "value": value}
                )
    return rows


def coefficient_text(rows: list[Row]) -> str:
    """A line for each stage. The lags of a matrix share a cell, x[t]'s first."""
    names = [name for (name,) in grouped(rows, "coefficient")]
    cells = grouped(rows, "stage", "coefficient")
    lines = [
        [str(stage), *(", ".join(f"{row['value']:.8g}" for row in cells[stage, n]) for n in names)]
        for (stage,) in grouped(rows, "stage")
    ]
    return aligned([["stage", *names], *lines])


def _at_last_stage(rows: list[Row]) -> list[Row]:
    last = max((row["stage"] for row in rows), default=0)
    return [row for row in rows if row["stage"] == last]


def last_stage(rows: list[Row], baselines: list[Row]) -> list[Row]:
    """Channel by channel, with its baselines after the detectors."""
    both = _at_last_stage(rows) + [row | {"method": "baseline"} for row in baselines]
    by_detector = grouped(both, *_CHANNEL, "detector").values()
    ordered = [row for own in by_detector for row in own]
    return [
        {key: value for key, value in row.items() if key != "stage"}
        for channel in grouped(ordered, *_CHANNEL).values()
        for row in channel
    ]


def _interval(row: Row) -> tuple[float, float]:
    if row["method"] == "simulation":
        return row["ber_low"], row["ber_high"]
    margin = _STANDARD_ERRORS * row["ber_se"]
    return row["ber"] - margin, row["ber"] + margin


def _verdict(pairs: list[tuple[Row, Row]]) -> str:
    """Better means that the two 95 % intervals do not meet."""
    wins = sum(_interval(own)[1] < _interval(bp)[0] for own, bp in pairs)
    text = "better than bp" if wins == len(pairs) else "no better than bp"
    if len(pairs) > 1:
        text += f" at {len(pairs) - wins or wins} of {len(pairs)} points"
    own, bp = ([row["ber"] for row in rows] for rows in zip(*pairs, strict=True))
    if not all(own + bp):
        return f"{text} (some BER is too low to be measured)"
    means = [math.exp(math.fsum(map(math.log, bers)) / len(bers)) for bers in (own, bp)]
    figures = f"{means[0]:.2e} against {means[1]:.2e}"
    if len(pairs) > 1:
        return f"{text} (geometric mean {figures})"
    return f"{text} ({figures}{'' if wins or means[0] >= means[1] else ', within the errors'})"


def verdicts(rows: list[Row]) -> list[str]:
    """A sentence for the GFA, and one for each simulated size."""
    lines = []
    for (method, chips), own in grouped(_at_last_stage(rows), "method", "chips").items():
        at_points = grouped(own, *_CHANNEL, "sigma2").values()
        by_name = [{row["detector"]: row for row in point} for point in at_points]
        pairs = [(point[DESIGNED], point["bp"]) for point in by_name if "bp" in point]
        if pairs and method != "de":
            where = "In the limit of large N" if method == "gfa" else f"At N = {chips}"
            lines.append(f"{where}, the design is {_verdict(pairs)}.")
    return lines
