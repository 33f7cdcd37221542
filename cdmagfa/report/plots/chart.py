"""A figure of panels with one legend, and the colours of its curves."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.report.plots.style import COLOURS, MARKERS, Look, Page, column, with_belief
from cdmagfa.report.tables import Row, grouped, is_matched

T = TypeVar("T")

_BASELINE_LINES: dict[str, Look] = {
    "single-user": {"color": "0.0", "linestyle": ":", "linewidth": 1.3},
    "matched-filter": {"color": "0.55", "linestyle": (0, (6, 2, 1, 2, 1, 2))},
    "decorrelator": {"color": "0.55", "linestyle": (0, (8, 3))},
    "lmmse": {"color": "0.3", "linestyle": "-."},
    "optimal": {"color": "0.8", "linestyle": "-", "linewidth": 3.5},
}
_BASELINE_NAMES = {"single-user": "single-user bound", "lmmse": "LMMSE"}
_MOST_PANELS, _MOST_LEGEND_ENTRIES = 9, 30
_LEFT, _RIGHT, _ABOVE, _BELOW = 1.0, 0.1, 0.32, 0.52
"""Inches around a panel, for its labels."""
# The pale end is left out, since it is lost on white.
SCALE = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, 256)))


def _evenly(items: Sequence[T], most: int) -> list[T]:
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


class Chart:
    """A built-in detector has the same colour in every plot.

    Where the values of σ² make more curves than there are colours, colour is a scale for σ².
    """

    def __init__(self, rows: list[Row], targets: list[float] | None = None) -> None:
        self.figure = Page(layout="constrained")
        self.targets = targets
        """Given, even if empty, where the rows have their GMI in place of the BER."""
        self._legend: dict[str, Line2D] = {}
        self.coincided = False
        """Whether some curve of density evolution was left out, as it lies on the GFA's."""
        self._simulates = any("ber_high" in row for row in rows)
        self._fixed = {with_belief(row): row for row in rows if not is_matched(row)}
        self._matched = {row["detector"] for row in rows if with_belief(row) not in self._fixed}
        names, beliefs = list(self.series(rows)), {row["sigma2"] for row in self._fixed.values()}
        self._scale = None
        if len(names) > len(COLOURS) and len(beliefs) > 2:
            self._scale = ScalarMappable(LogNorm(min(beliefs), max(beliefs)), SCALE)
            names = list(dict.fromkeys(column(rows, "detector")))
        self.apart = ("detector",) if self._scale and len(names) > 1 else ()
        """The columns whose values need panels of their own, as colour cannot tell them apart."""
        slots = {name: index for index, name in enumerate(BUILT_IN) if name in names}
        free = [slot for slot in range(len(COLOURS)) if slot not in slots.values()]
        spare = iter([*free, *range(len(COLOURS), len(COLOURS) + len(names))])
        self._slots = {name: slots[name] if name in slots else next(spare) for name in names}

    def series(self, rows: list[Row]) -> dict[str, list[Row]]:
        """By detector and belief. A fixed σ² is one curve, even where it happens to match."""
        series: dict[str, list[Row]] = {}
        for row in rows:
            if is_matched(row) and row["detector"] in self._matched:
                series.setdefault(row["detector"], []).append(row)
            if with_belief(row) in self._fixed:
                series.setdefault(with_belief(row), []).append(row)
        return series

    def _owner(self, series: str) -> str:
        return self._fixed[series]["detector"] if self._scale and series in self._fixed else series

    def colour(self, series: str) -> str:
        if not self._scale:
            return COLOURS[self._slots[series] % len(COLOURS)]
        if series not in self._fixed:
            return COLOURS[0]
        return to_hex(tuple(self._scale.to_rgba(self._fixed[series]["sigma2"])))

    def marker(self, series: str) -> str:
        return MARKERS[self._slots[self._owner(series)] % len(MARKERS)]

    def introduce(self, series: str, **look: Any) -> None:
        """Put a series in the legend."""
        if not self._scale:
            self.explain(series, **{"color": self.colour(series), **look})
        elif series not in self._fixed:
            self.explain(f"{series}, matched", **{"color": self.colour(series), **look})
        elif look.get("marker") or not self.apart:  # Otherwise the panel's title says it all.
            self.explain(self._owner(series), **look)

    def explain(self, label: str, **look: Any) -> None:
        self._legend.setdefault(label, Line2D([], [], **{"color": "0.25", **look}))

    def panels(self, groups: Sequence[T]) -> Iterator[tuple[Axes, T]]:
        shown = _evenly(groups, _MOST_PANELS)
        columns = 2 if len(shown) == 4 else min(3, max(1, len(shown)))
        lines = max(1, math.ceil(len(shown) / columns))
        width, height = (6.0, 4.2) if len(shown) <= 1 else (4.0 * columns, 3.2 * lines)
        self.figure.set_size_inches(width, height)
        if len(shown) < len(groups):
            self.figure.suptitle(f"{len(shown)} of {len(groups)} panels; the table has them all")
        for index, group in enumerate(shown):
            yield self.figure.add_subplot(lines, columns, index + 1), group

    def limit(self, label: str) -> str:
        """A theory's name, which beside finite systems says what it is for."""
        return f"{label}, large-system" if self._simulates else label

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
            self.explain(self.limit(_BASELINE_NAMES.get(name, name.replace("-", " "))), **look)

    def finish(self) -> Figure:
        panels_height = self.figure.get_figheight()
        if self._scale:
            self.figure.colorbar(
                self._scale, ax=self.figure.axes, label=r"assumed noise $\sigma^2$", aspect=30
            )
        gfa, apart = self.limit("GFA"), self.limit("density evolution") in self._legend
        both = {gfa: self.limit("GFA = density evolution")} if self.coincided and not apart else {}
        entries = [(both.get(label, label), handle) for label, handle in self._legend.items()]
        if (surplus := len(entries) - _MOST_LEGEND_ENTRIES + 1) > 1:
            # The last entries explain the kinds of line, so curves are left out before them.
            entries[-surplus - 10 : -10] = [(f"… and {surplus} more", Line2D([], [], linestyle=""))]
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
        if len(self.figure.axes) > 2 and not self._scale:
            self._fix_layout(self.figure.get_figheight() - panels_height)
        return self.figure

    def _fix_layout(self, legend_height: float) -> None:
        """Measuring the labels and minor ticks of many panels takes longer than solving them."""
        figure = self.figure
        lines, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
        width, height = figure.get_size_inches()
        top = _ABOVE + _ABOVE * bool(figure.get_suptitle())
        bottom = _BELOW + legend_height + 0.1
        figure.set_layout_engine(None)
        figure.subplots_adjust(
            left=_LEFT / width,
            right=1 - _RIGHT / width,
            top=1 - top / height,
            bottom=bottom / height,
            wspace=(_LEFT + _RIGHT) / (width / columns - _LEFT - _RIGHT),
            hspace=(_ABOVE + _BELOW) / ((height - top - bottom) / lines - _ABOVE),
        )
        for axes in figure.axes:
            low, high = axes.get_ylim()
            if axes.get_yscale() == "log" and high > 100 * low:
                axes.yaxis.set_minor_locator(NullLocator())
