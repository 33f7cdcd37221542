"""Rows as a short table, of text for standard output or of HTML for a notebook."""

import math
from collections.abc import Sequence
from typing import Any

from cdmagfa.report.tables import POINT, TRAILING, Row

_MOST_ROWS = 48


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
        f"{value:.3e}"
        if column.startswith(("ber", "ser", "simulation", "gfa", "de"))
        else f"{value:.5g}"
    )


def aligned(cells: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in cells
    )


def text_table(table: str, rows: list[Row], shown: str) -> str:
    """The point's columns come first, unless `shown` places them."""
    if not rows:
        return ""
    total = len(rows)
    if total > _MOST_ROWS and "stage" in rows[0]:
        last = max(row["stage"] for row in rows)
        every = math.ceil((last + 1) / max(1, _MOST_ROWS * (last + 1) // total))
        rows = [row for row in rows if (last - row["stage"]) % every == 0]
    rows = rows[:_MOST_ROWS]
    wanted = [*(name for name in POINT if name not in shown.split()), *shown.split()]
    plain = {name for name, usual in TRAILING.items() if all(row[name] == usual for row in rows)}
    columns = [name for name in wanted if name in rows[0] and name not in plain]
    cells = [columns, *([_text(name, row.get(name)) for name in columns] for row in rows)]
    lines = [aligned(cells)]
    if len(rows) < total:
        lines.append(f"(some rows only; all are in {table}.csv)")
    return "\n".join(lines)


def html_table(columns: list[str], rows: list[Row], notes: Sequence[str] = ()) -> str:
    import html  # `gfa --help` loads this module.

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    shown, half = rows, _MOST_ROWS // 2
    if len(rows) > _MOST_ROWS:
        shown = [*rows[:half], dict.fromkeys(columns, "…"), *rows[-half:]]
    body = "\n".join(line("td", [_text(name, row[name]) for name in columns]) for row in shown)
    below = "".join(f"<p>{html.escape(note)}</p>" for note in (f"{len(rows)} rows", *notes))
    return f"<table><thead>{line('th', columns)}</thead><tbody>\n{body}\n</tbody></table>{below}"
