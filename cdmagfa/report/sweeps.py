"""A sweep as text: its last stage, with a row for each point and a column for each detector."""

import math
from typing import Any

from cdmagfa.report.summary import MOST_ROWS, WIDTH, aligned, cell_text, heading, varying, wrapped
from cdmagfa.report.tables import ESTIMATION, POINT, Row, grouped

SMALL_CHIPS = 1000
"""Below this, a finite system is not expected to lie within its errors of the limit."""
_AXES = ("beta", "ebn0_db", "correlation", "sigma2", *ESTIMATION, "chips")
_MEANINGS = {
    "simulated": "1.25(3)e-03 has a standard error of 0.03e-03, and < is a 95 % bound.",
    "limit": "limit: the large-system theory.",
    "ratio": "ratio: simulation over limit.",
    "z": "z: their gap in standard errors.",
    "gap": "gap: simulation less limit.",
}
_GMI_ERROR = "0.812(3) has a standard error of 0.003."


def is_sweep(rows: list[Row]) -> bool:
    return bool(varying(rows, _AXES))


def at_last_stage(rows: list[Row]) -> list[Row]:
    last = max((row.get("stage") or 0 for row in rows), default=0)
    return [row for row in rows if row.get("stage") in (last, None)]


def best_predictions(rows: list[Row]) -> list[Row]:
    """Without density evolution, for a detector that has the GFA."""
    solved = {row["detector"] for row in rows if row["method"] == "gfa"}
    return [row for row in rows if row["method"] != "de" or row["detector"] not in solved]


def with_gmi(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.get("gmi") is not None]


def is_bound(row: Row) -> bool:
    return row.get("ber_high") is not None and (not row["ber"] or row.get("stopped_by") == "floor")


def gap_cell(row: Row) -> tuple[str, float | None]:
    """For a row of compare.csv: z, or at small N a ratio."""
    if row["chips"] >= SMALL_CHIPS:
        return "z", row["z"]
    both = row["ber_simulation"] and row["ber_theory"]
    return "ratio", row["ber_simulation"] / row["ber_theory"] if both else None


def _ber_cell(row: Row) -> str:
    if is_bound(row):
        return f"<{row['ber_high']:.1e}"
    if row["method"] != "simulation" or not row["ber_se"]:
        return f"{row['ber']:.2e}"
    places = max(
        1, min(3, math.floor(math.log10(row["ber"])) - math.floor(math.log10(row["ber_se"])))
    )
    digits, exponent = f"{row['ber']:.{places}e}".split("e")
    return f"{digits}({max(1, round(row['ber_se'] / 10 ** (int(exponent) - places)))})e{exponent}"


def _gmi_cell(row: Row) -> str:
    if row["method"] != "simulation" or not row["gmi_se"]:
        return f"{row['gmi']:.4f}"
    places = max(2, min(5, -math.floor(math.log10(row["gmi_se"]))))
    return f"{row['gmi']:.{places}f}({max(1, round(row['gmi_se'] * 10**places))})"


def sweep_text(table: str, rows: list[Row], compared: list[Row], gmi: bool = False) -> str:
    cell, legend = (
        (_gmi_cell, _MEANINGS | {"simulated": _GMI_ERROR}) if gmi else (_ber_cell, _MEANINGS)
    )
    rows, compared = (best_predictions(at_last_stage(each)) for each in (rows, compared))
    axes, simulates = varying(rows, _AXES), any(row["method"] == "simulation" for row in rows)
    columns: dict[tuple[str, str], dict[tuple[Any, ...], str]] = {}

    def enter(kind: str, row: Row, text: str) -> None:
        columns.setdefault((kind, row["detector"]), {})[tuple(map(row.get, axes))] = text

    places = list(grouped([row for row in rows if row["method"] == "simulation"] or rows, *axes))
    sizes = dict.fromkeys(row["chips"] for row in rows if row.get("chips")) or [None]
    for row in sorted(rows, key=lambda row: row["method"] != "simulation"):
        if row["method"] == "simulation":
            enter("simulated", row, cell(row))
        else:
            for chips in sizes:
                enter("limit", row | {"chips": chips}, cell(row))
    for row in compared:
        kind, gap = ("gap", row["gmi_gap"]) if gmi else gap_cell(row)
        enter(kind, row, cell_text("gmi_gap" if gmi else kind, gap))
    shown = places[:: math.ceil(len(places) / MOST_ROWS)]
    left = [
        [name, *(cell_text(name, place[at]) for place in shown)] for at, name in enumerate(axes)
    ]
    blocks: list[list[list[str]]] = [[]]
    for (kind, detector), cells in columns.items():
        title = f"{detector} {kind}" if simulates and kind != "simulated" else detector
        column = [title, *(cells.get(place, "") for place in shown)]
        if (
            blocks[-1]
            and sum(2 + max(map(len, each)) for each in (*left, *blocks[-1], column)) > WIDTH
        ):
            blocks.append([])
        blocks[-1].append(column)
    lines = [heading(rows, (*POINT, "chips", "stage"))]
    lines.append(
        "\n\n".join(
            aligned([[*line] for line in zip(*left, *block, strict=True)]) for block in blocks
        )
    )
    meanings = [legend[kind] for kind in dict.fromkeys(kind for kind, _ in columns) if simulates]
    lines += map(wrapped, filter(None, [*meanings[:1], " ".join(meanings[1:])]))
    which = "some points" if len(shown) < len(places) else "each point"
    lines.append(f"({'GMI' if gmi else 'BER'} of {which}; {table}.csv has more)")
    return "\n".join(lines)
