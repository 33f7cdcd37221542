"""BER and GMI against stage, against a swept parameter, and against 1/N."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cdmagfa.model.arrays import Array
from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.report.plots import style
from cdmagfa.report.plots.chart import SCALE, Chart
from cdmagfa.report.plots.style import Look, column
from cdmagfa.report.sweeps import at_last_stage, best_predictions, is_bound, with_gmi
from cdmagfa.report.tables import POINT, Row, Tables, grouped

_METHODS = {"gfa": ("GFA", "-"), "de": ("density evolution", "--"), "baseline": ("baseline", "-.")}
_COINCIDING = 0.05
"""Relative. Density evolution that is this near to the GFA would be hidden under it."""


def figures(name: str, rows: list[Row], tables: Tables) -> Iterator[tuple[str, Figure]]:
    yield name, by_stage(rows)
    for axis in style.swept_axes(rows):
        yield style.plot_name(name, axis), by_parameter(axis, rows, tables.get("baselines", []))
    yield from gmi_figures(name, rows, tables)


def gmi_figures(name: str, rows: list[Row], tables: Tables) -> Iterator[tuple[str, Figure]]:
    """Against each swept parameter, or else against the stage."""
    rows, baselines = (
        list(map(_as_ber, with_gmi(each))) for each in (rows, tables.get("baselines", []))
    )
    targets = sorted(set(filter(None, column(tables.get("required", []), "target_gmi"))))
    for axis in (swept := style.swept_axes(rows or baselines)):
        yield style.plot_name(f"{name}_gmi", axis), by_parameter(axis, rows, baselines, targets)
    if rows and not swept:
        yield f"{name}_gmi", by_stage(rows, targets)


def _as_ber(row: Row) -> Row:
    gmi, margin = row["gmi"], 1.96 * (row.get("gmi_se") or 0)
    interval = {"ber_low": gmi - margin, "ber_high": gmi + margin} if "ber_high" in row else {}
    return row | {"ber": gmi or 1e-300, "stopped_by": ""} | interval


def by_stage(rows: list[Row], targets: list[float] | None = None) -> Figure:
    """`rows` are those of simulate.csv and theory.csv together."""
    chart = Chart(rows, targets)
    keys = (*chart.apart, *style.AXIS_LABELS)
    for axes, panel in chart.panels(list(grouped(rows, *keys).values())):
        draw_curves(chart, axes, "stage", panel)
        axes.set(xlabel="stage", title=style.point_title(panel[0], keys))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return chart.finish()


def by_parameter(
    axis: str, rows: list[Row], baselines: list[Row], targets: list[float] | None = None
) -> Figure:
    rows, baselines = (on_axis(axis, each) for each in (at_last_stage(rows), baselines))
    chart, others = Chart(rows, targets), style.other_axes(axis)
    references_at = grouped(not_drawn(baselines, rows), *others)
    for axes, panel in chart.panels(
        list(grouped(rows or baselines, *chart.apart, *others).values())
    ):
        references = references_at.get(tuple(map(panel[0].get, others)), [])
        draw_curves(chart, axes, axis, panel if rows else [], column(references, "ber"))
        chart.baselines(axes, axis, references)
        title = style.point_title(panel[0], (*chart.apart, *others, *["stage"] * bool(rows)))
        axes.set(xlabel=style.AXIS_LABELS[axis], title=title)
    return chart.finish()


def on_axis(axis: str, rows: list[Row]) -> list[Row]:
    """A known channel has no place among estimated ones."""
    return [row for row in rows if row.get(axis) is not None]


def _ber_axis(axes: Axes, rows: list[Row], also_in_view: list[float] | None) -> None:
    bounds = [row["ber_high"] for row in rows if "ber_high" in row]
    measured = [row for row in rows if not is_bound(row)]
    bounds += [max(row["ber_low"], row["ber"] / 2) for row in measured if "ber_low" in row]
    if bounds:  # A theory may fall far below all that can be simulated.
        floor = min(filter(None, bounds)) / 1e3
        measured = [row | {"ber": max(row["ber"], floor)} for row in measured]
        also_in_view = [max(ber, 300 * floor) for ber in also_in_view or []]
    style.ber_axis(axes, column(measured, "ber") + bounds + (also_in_view or []))


def draw_curves(
    chart: Chart, axes: Axes, axis: str, rows: list[Row], also_in_view: list[float] | None = None
) -> None:
    """Lines for the rows of theory.csv, and error bars for those of simulate.csv."""
    if chart.targets is None:
        _ber_axis(axes, rows, also_in_view)
    else:
        style.gmi_axis(axes, chart.targets)
    sizes = sorted({row["chips"] for row in rows if "chips" in row})
    series = chart.series(sorted(rows, key=lambda row: row[axis]))
    for name in series:
        chart.introduce(name, marker=chart.marker(name) if len(sizes) == 1 else "")
    for name, own in series.items():
        colour = chart.colour(name)
        predicted = _draw_predictions(chart, axes, axis, own, colour)
        for rank, chips in enumerate(sizes):
            look: Look = {"color": colour, "marker": chart.marker(name)}
            key: Look = {"marker": "o"}
            shift = 0.0
            if len(sizes) > 1:
                # Sizes differ in shape, in colour if that is free, and stand beside their stage.
                place = rank / (len(sizes) - 1)
                key = {"marker": style.MARKERS[rank % len(style.MARKERS)]}
                key |= {"color": SCALE(1 - place)} if len(series) == 1 else {}
                look, shift = look | key, 0.15 * (place - 0.5) * (axis == "stage")
            points = [row for row in own if row.get("chips") == chips]
            _draw_points(chart, axes, points, np.array(column(points, axis)) + shift, look)
            if not predicted and len(counted := [row for row in points if not is_bound(row)]) > 1:
                axes.plot(
                    column(counted, axis),
                    column(counted, "ber"),
                    color=look["color"],
                    linewidth=0.6,
                )
            if points:
                chart.explain(
                    f"simulated, N = {chips}", markerfacecolor="white", linestyle="none", **key
                )


def not_drawn(baselines: list[Row], rows: list[Row]) -> list[Row]:
    """The baselines that are not among the detectors."""
    taken = {BUILT_IN[name].baseline for name in BUILT_IN.keys() & column(rows, "detector")}
    return [row for row in baselines if row["detector"] not in taken]


def _draw_predictions(chart: Chart, axes: Axes, axis: str, rows: list[Row], colour: str) -> bool:
    """Whether there are any."""
    curves = {
        method: own
        for method in _METHODS
        if (own := [row for row in rows if row.get("method") == method])
    }
    gfa, de = (column(curves.get(method, []), "ber") for method in ("gfa", "de"))
    if (
        gfa
        and len(gfa) == len(de)
        and np.allclose(de, gfa, _COINCIDING / (1 if chart.targets is None else 20), 0)
    ):
        del curves["de"]
    for method, curve in curves.items():
        label, line = _METHODS[method]
        dot = "." if len(curve) == 1 else ""
        axes.plot(column(curve, axis), column(curve, "ber"), line + dot, color=colour)
        chart.explain(chart.limit(label), linestyle=line)
    if de and "de" not in curves:
        chart.coincided = True
    return bool(curves)


def _draw_points(chart: Chart, axes: Axes, rows: list[Row], places: Array, look: Look) -> None:
    ber, low, high = (np.array(column(rows, key)) for key in ("ber", "ber_low", "ber_high"))
    look = look | {"markersize": 5.5, "linestyle": "none"}
    if (seen := np.array([not is_bound(row) for row in rows], bool)).any():
        bars = np.abs([low - ber, high - ber])[:, seen]
        axes.errorbar(
            places[seen],
            ber[seen],
            bars,
            markerfacecolor="none",
            markeredgewidth=1.3,
            capsize=2,
            elinewidth=0.9,
            zorder=3,
            **look,
        )
    if not seen.all():
        look["marker"] = "v"
        axes.plot(places[~seen], high[~seen], **look)
        chart.explain("upper bound", marker="v", linestyle="none")


def finite_size_gap(compare: list[Row], extrapolation: list[Row]) -> Figure:
    """For each point, the three stages with the clearest finite-size term."""
    fits = [row for row in best_predictions(extrapolation) if row["ber_theory"] > 0]
    simulated = grouped(compare, *POINT, "method", "stage")
    chart = Chart(fits)
    for axes, (point, stages) in chart.panels(list(grouped(fits, *POINT).items())):
        method = stages[0]["method"]
        clearest = sorted(stages, key=lambda fit: -abs(fit["slope"] / fit["slope_se"]))[:3]
        clearest.sort(key=lambda fit: fit["stage"])
        for fit, colour, marker in zip(clearest, style.COLOURS, style.MARKERS, strict=False):
            sizes = simulated[(*point, method, fit["stage"])]
            inverse, percent = 1000 / np.array(column(sizes, "chips")), 100 / fit["ber_theory"]
            gaps = percent * np.array(column(sizes, "ber_simulation")) - 100
            errors = percent * np.array(column(sizes, "ber_simulation_se"))
            look: Look = {"color": colour, "marker": marker, "linestyle": "none", "capsize": 2}
            axes.errorbar(
                inverse,
                gaps,
                errors,
                markerfacecolor="white",
                label=f"stage {fit['stage']}",
                **look,
            )
            ends = np.array([0, inverse.max()])
            line = percent * (fit["ber_limit"] + fit["slope"] * ends / 1000) - 100
            axes.plot(ends, line, color=colour, linewidth=1)
            axes.errorbar([0], line[:1], percent * fit["ber_limit_se"], **look)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.legend(frameon=False, fontsize=9)
        axes.set(xlabel="1000 / N", ylabel=f"simulation above {_METHODS[method][0]} (%)")
        axes.set_title(style.point_title(stages[0], POINT))
    chart.explain("simulation ± 1 s.e.", marker="o", markerfacecolor="white", linestyle="none")
    chart.explain("fit, and its limit", marker="o", linewidth=1)
    return chart.finish()
