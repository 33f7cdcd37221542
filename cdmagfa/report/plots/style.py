"""What all plots share: colours, panels, legends and the BER axis."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.system import noise_variance
from cdmagfa.report.tables import Row, grouped

T = TypeVar("T")
Look = dict[str, Any]
"""Matplotlib's keywords for a line."""

SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,
    "svg.hashsalt": "cdmagfa",
    "text.usetex": False,
    "text.parse_math": True,
}
# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#D55E00", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
MARKERS = "^sDoPXp<>"
AXIS_LABELS = {"beta": r"load $\beta$", "ebn0_db": r"$E_b/N_0$ (dB)"}
_BASELINE_LINES: dict[str, Look] = {
    "single-user": {"color": "0.0", "linestyle": ":", "linewidth": 1.3},
    "matched-filter": {"color": "0.55", "linestyle": (0, (6, 2, 1, 2, 1, 2))},
    "decorrelator": {"color": "0.55", "linestyle": (0, (8, 3))},
    "lmmse": {"color": "0.3", "linestyle": "-."},
    "optimal": {"color": "0.8", "linestyle": "-", "linewidth": 3.5},
}
_BASELINE_NAMES = {"single-user": "single-user bound", "lmmse": "LMMSE"}
_MOST_PANELS, _MOST_LEGEND_ENTRIES = 9, 30
_LEAST_BER = 1e-16


def evenly(items: Sequence[T], most: int) -> list[T]:
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def swept_axes(rows: list[Row]) -> list[str]:
    """The parameters that take several values, the one with most first."""
    sizes = {axis: len({row[axis] for row in rows}) for axis in AXIS_LABELS}
    return sorted((axis for axis in sizes if sizes[axis] > 1), key=lambda axis: -sizes[axis])


def plot_name(command: str, axis: str) -> str:
    return f"{command}_vs_{axis.removesuffix('_db')}"


def _is_matched(row: Row) -> bool:
    return math.isclose(row["sigma2"], noise_variance(row["ebn0_db"]), rel_tol=1e-12)


def _with_belief(row: Row) -> str:
    return f"{row['detector']}, σ² = {row['sigma2']:g}"


def other_axis(axis: str) -> str:
    return "ebn0_db" if axis == "beta" else "beta"


def point_title(row: Row, keys: Sequence[str]) -> str:
    parts = {
        "beta": r"$\beta$ = {:g}",
        "ebn0_db": r"$E_b/N_0$ = {:g} dB",
        "stage": "stage {}",
    }
    return ", ".join(parts[key].format(row[key]) for key in keys)


class Chart:
    """A figure of panels with one legend. A built-in detector has the same colour in every plot."""

    def __init__(self, rows: list[Row]) -> None:
        self.figure = Figure(layout="constrained")
        self._legend: dict[str, Line2D] = {}
        self._fixed = {_with_belief(row) for row in rows if not _is_matched(row)}
        self._matched = {row["detector"] for row in rows if _with_belief(row) not in self._fixed}
        names = list(self.series(rows))
        slots = {name: index for index, name in enumerate(BUILT_IN) if name in names}
        free = [slot for slot in range(len(COLOURS)) if slot not in slots.values()]
        spare = iter([*free, *range(len(COLOURS), len(COLOURS) + len(names))])
        self._slots = {name: slots[name] if name in slots else next(spare) for name in names}

    def series(self, rows: list[Row]) -> dict[str, list[Row]]:
        """By detector and belief. A fixed σ² is one curve, even where it happens to match."""
        series: dict[str, list[Row]] = {}
        for row in rows:
            if _is_matched(row) and row["detector"] in self._matched:
                series.setdefault(row["detector"], []).append(row)
            if _with_belief(row) in self._fixed:
                series.setdefault(_with_belief(row), []).append(row)
        return series

    def colour(self, series: str) -> str:
        return COLOURS[self._slots[series] % len(COLOURS)]

    def marker(self, series: str) -> str:
        return MARKERS[self._slots[series] % len(MARKERS)]

    def explain(self, label: str, **look: Any) -> None:
        self._legend.setdefault(label, Line2D([], [], **{"color": "0.25", **look}))

    def panels(self, groups: Sequence[T]) -> Iterator[tuple[Axes, T]]:
        shown = evenly(groups, _MOST_PANELS)
        columns = 2 if len(shown) == 4 else min(3, max(1, len(shown)))
        lines = max(1, math.ceil(len(shown) / columns))
        width, height = (6.0, 4.2) if len(shown) <= 1 else (4.0 * columns, 3.2 * lines)
        self.figure.set_size_inches(width, height)
        if len(shown) < len(groups):
            self.figure.suptitle(f"{len(shown)} of {len(groups)} panels; the table has them all")
        for index, group in enumerate(shown):
            yield self.figure.add_subplot(lines, columns, index + 1), group

    def baselines(self, axes: Axes, axis: str, rows: list[Row]) -> None:
        for (name,), line in grouped(sorted(rows, key=lambda row: row[axis]), "detector").items():
            look: Look = {"linewidth": 1.0, **_BASELINE_LINES.get(name, {})}
            behind = 1.9 - look["linewidth"] / 10
            if len(set(column(rows, axis))) == 1:
                axes.axhline(line[0]["ber"], zorder=behind, **look)
            else:
                axes.plot(
                    column(line, axis),
                    column(line, "ber"),
                    marker="." if len(line) == 1 else "",
                    zorder=behind,
                    **look,
                )
            self.explain(_BASELINE_NAMES.get(name, name.replace("-", " ")), **look)

    def finish(self) -> Figure:
        entries = list(self._legend.items())[:_MOST_LEGEND_ENTRIES]
        if entries:
            width, height = self.figure.get_size_inches()
            longest = max(len(label) for label, _ in entries)
            columns = max(1, min(len(entries), int(width / (0.55 + 0.062 * longest))))
            self.figure.set_size_inches(width, height + 0.22 * math.ceil(len(entries) / columns))
            legend = self.figure.legend(
                [handle for _, handle in entries],
                ["x"] * len(entries),
                handlelength=2.8,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
                columnspacing=1.2,
            )
            # Set afterwards, since Matplotlib hides a label with a leading _ and typesets $…$.
            for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
                text.set(text=label, parse_math=False)
        return self.figure


def column(rows: list[Row], name: str) -> list[Any]:
    return [row[name] for row in rows]


def ber_axis(axes: Axes, values: Sequence[float]) -> None:
    """A logarithmic axis that spans these values, down to a floor."""
    positive = [value for value in values if value > 0] or [_LEAST_BER]
    top = max(positive)
    bottom = max(min(positive), _LEAST_BER if top > 1e3 * _LEAST_BER else 1e-300)
    margin = max(1.1, (top / bottom) ** 0.05)
    axes.set_ylim(bottom / margin, max(top, bottom) * margin)
    axes.set_yscale("log")
    axes.set_ylabel("bit error rate")
    if top / bottom < 10:
        # A logarithmic axis would label only one or two values here.
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
        axes.yaxis.set_minor_locator(NullLocator())


def plain_title(row: Row) -> str:
    """A title with the user's name for the detector, to be set with `parse_math=False`."""
    name = row["detector"] if _is_matched(row) else _with_belief(row)
    return f"{name}, β = {row['beta']:g}, {row['ebn0_db']:g} dB"
