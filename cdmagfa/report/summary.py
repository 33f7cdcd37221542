"""The short account of a run that goes to standard output."""

import math
from typing import Any

from cdmagfa.experiment.comparison import POINT, grouped
from cdmagfa.experiment.outcome import Outcome
from cdmagfa.experiment.work import Row
from cdmagfa.report.verdict import worst_stage

_MOST_ROWS = 48
_SHOWN = {
    "simulate": "chips stage ber ber_se ber_low ber_high errors trials",
    "theory": "method stage ber ber_se",
    "compare": "chips stage simulation se gfa z_gfa de z_de",
    "extrapolation": "method stage ber_limit ber_limit_se ber_theory z",
    "stationary": "branch ber at_value flip_radius stable multivalued",
    "critical": "kind beta beta_low beta_high stages",
    "channel": "chips stage signal_gain noise_variance reaction_rms skewness excess_kurtosis "
    "ks_distance",
    "baselines": "ber",
}


def summary(outcome: Outcome) -> str:
    command, tables = outcome.plan.command, outcome.tables
    rows = tables.get(command, [])
    parts = [_table(command, _side_by_side(rows) if command == "compare" else rows)]
    notes = list(outcome.notes)
    if command == "compare":
        if extrapolated := tables.get("extrapolation"):
            title = "Extrapolated to infinite N, from BER = limit + slope / N:\n"
            method = min((row["method"] for row in extrapolated), key=("gfa", "de").index)
            parts.append(
                title + _table("extrapolation", [r for r in extrapolated if r["method"] == method])
            )
        detectors = outcome.plan.config.detector
        exact = {detector.name for detector in detectors if detector.rule.reaction == "cancelled"}
        for same_method in grouped(rows, "method").values():
            notes.append(worst_stage(same_method, extrapolated or [], exact))
    if command == "stationary" and any(row["multivalued"] for row in rows):
        notes.append(
            "multivalued: g has several values near 0; the one with the sign of E + √F z is taken."
        )
    if any(row.get("kind") == "dynamic" for row in rows):
        notes.append(
            f"dynamic: the least load at which {outcome.plan.config.stages} stages from x = 0 "
            "end more than 10 % + 0.001 above the best stationary BER, or that state is unstable."
        )
    return "\n\n".join(part for part in (*parts, "\n".join(notes)) if part)


def _side_by_side(compare: list[Row]) -> list[Row]:
    merged = []
    for methods in grouped(compare, *POINT, "chips", "stage").values():
        row = methods[0] | {"simulation": methods[0]["ber_simulation"]}
        row["se"] = row["ber_simulation_se"]
        for each in methods:
            row |= {each["method"]: each["ber_theory"], f"z_{each['method']}": each["z"]}
        merged.append(row)
    return merged


def _text(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )
    if column.split("_")[0] == "z":
        return f"{value:+.1f}"
    if column.endswith("se"):
        return f"{value:.1e}"
    return (
        f"{value:.3e}" if column.startswith(("ber", "simulation", "gfa", "de")) else f"{value:.5g}"
    )


def _table(table: str, rows: list[Row]) -> str:
    if not rows:
        return ""
    total = len(rows)
    if total > _MOST_ROWS and "stage" in rows[0]:
        last = max(row["stage"] for row in rows)
        every = math.ceil((last + 1) / max(1, _MOST_ROWS * (last + 1) // total))
        rows = [row for row in rows if (last - row["stage"]) % every == 0]
    rows = rows[:_MOST_ROWS]
    columns = [name for name in dict.fromkeys([*POINT, *_SHOWN[table].split()]) if name in rows[0]]
    if table == "critical":
        columns.insert(columns.index("kind"), columns.pop(columns.index("beta")))
    cells = [columns, *([_text(name, row.get(name)) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in cells
    ]
    if len(rows) < total:
        lines.append(f"(some rows only; all are in {table}.csv)")
    return "\n".join(lines)
