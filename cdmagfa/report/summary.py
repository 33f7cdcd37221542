"""Rows as a short table, of text for standard output or of HTML for a notebook."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from cdmagfa.report.tables import ESTIMATION, POINT, TRAILING, Row, is_matched

WIDTH, MOST_ROWS, _MOST_LISTED = 100, 48, 12
_AT_A_POINT = re.compile(r"(.*? dB(?:, [^:]*)?)(?: \(\w+\))?: (.*)")


def cell_text(column: str, value: Any) -> str:
    if column in ESTIMATION and value is None:
        return "known"
    if not isinstance(value, float):
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )
    if column.split("_")[0] == "z":
        return f"{value:+.1f}"
    if column.split("_")[0] == "ratio":
        return f"{value:.3g}"
    if column.endswith("se"):
        return f"{value:.1e}"
    if "gmi" in column or column == "llr_scale":
        return f"{value:{'+.4f' if column == 'gmi_gap' else '.4f' if column[0] == 'g' else '.3g'}}"
    return (
        f"{value:.3e}"
        if column.startswith(("ber", "ser", "simulation", "gfa", "de", "limit", "target"))
        else f"{value:.5g}"
    )


def aligned(cells: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in cells
    )


def wrapped(text: str) -> str:
    """Lines break between sentences where they can."""
    if len(text) <= WIDTH:
        return text
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    return "\n".join(
        textwrap.fill(each, WIDTH, break_long_words=False, break_on_hyphens=False)
        for each in sentences
    )


def varying(rows: list[Row], columns: Sequence[str]) -> list[str]:
    """A matched σ² only follows Eb/N0."""
    return [
        name
        for name in columns
        if len({row.get(name) for row in rows} - (set() if name in ESTIMATION else {None})) > 1
        and not (name == "sigma2" and all(map(is_matched, rows)))
    ]


def heading(rows: list[Row], columns: Sequence[str]) -> str:
    """The detectors, and those of these columns that are the same in every row."""
    names = list(dict.fromkeys(row["detector"] for row in rows))
    parts = [f"detector {names[0]}" if len(names) == 1 else f"detectors: {len(names)}"]
    for name in columns:
        values = {row[name] for row in rows if row.get(name) is not None}
        usual = values == {TRAILING.get(name, "")} or (
            name == "sigma2" and all(map(is_matched, rows))
        )
        if len(values) == 1 and name != "detector" and not usual and not varying(rows, [name]):
            parts.append(f"{name} {cell_text(name, *values)}")
    return wrapped(", ".join(parts))


def text_table(table: str, rows: list[Row], shown: str, headed: bool = True) -> str:
    """The point's columns come first, unless `shown` places them. Constants are stated once."""
    if not rows:
        return ""
    wanted = [*(name for name in POINT if name not in shown.split()), *shown.split()]
    settings = [name for name in wanted if name in (*POINT, "chips", "method", "trials", "stages")]
    settings = [name for name in settings if name != "beta" or name not in shown.split()]
    staged = [row["stage"] for row in rows if row.get("stage") is not None]
    constant = set(settings) - set(varying(rows, settings)) | (set() if staged else {"stage"})
    lines, total = [heading(rows, settings)] * headed, len(rows)
    if total > MOST_ROWS and staged:
        last, room = max(staged), MOST_ROWS - (total - len(staged))
        every = math.ceil((last + 1) / max(1, room * (last + 1) // len(staged)))
        rows = [row for row in rows if row["stage"] is None or (last - row["stage"]) % every == 0]
    rows = rows[:MOST_ROWS]
    columns = [name for name in wanted if name not in constant and any(name in row for row in rows)]
    lines.append(
        aligned([columns, *([cell_text(name, row.get(name)) for name in columns] for row in rows)])
    )
    if len(rows) < total:
        lines.append(f"(some rows only; all are in {table}.csv)")
    return "\n".join(lines)


def said_once(warnings: list[str]) -> list[str]:
    """Warnings of the form "point: text" with one text become one, with all their points."""
    by_text: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        point, text = found.groups() if (found := _AT_A_POINT.fullmatch(warning)) else ("", warning)
        by_text.setdefault(text, []).append(point)
    return [
        f"{_together(points)}: {text}" if points[0] else text for text, points in by_text.items()
    ]


def _together(points: list[str]) -> str:
    if len(points) == 1:
        return points[0]
    parts = [point.split(", ") for point in points]
    common = [part for part in parts[0] if all(part in each for each in parts)]
    levels: dict[str, list[str]] = {}
    for each in parts:
        own = [part for part in each if part not in common]
        decibels = [part for part in own if re.match(r"\S+ dB", part)]
        levels.setdefault(", ".join(part for part in own if part not in decibels), []).extend(
            decibels
        )
    listed = [
        " at ".join(filter(None, (rest, ", ".join(found).replace(" dB,", ","))))
        for rest, found in levels.items()
    ]
    more = f"; and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
    return f"{', '.join(common)} ({'; '.join(listed[:_MOST_LISTED])}{more})".strip()


def html_table(columns: list[str], rows: list[Row], notes: Sequence[str] = ()) -> str:
    import html  # `gfa --help` loads this module.

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    shown, half = rows, MOST_ROWS // 2
    if len(rows) > MOST_ROWS:
        shown = [*rows[:half], dict.fromkeys(columns, "…"), *rows[-half:]]
    body = "\n".join(line("td", [cell_text(name, row[name]) for name in columns]) for row in shown)
    below = "".join(f"<p>{html.escape(note)}</p>" for note in (f"{len(rows)} rows", *notes))
    return f"<table><thead>{line('th', columns)}</thead><tbody>\n{body}\n</tbody></table>{below}"
