"""Stationary states, and the phase diagram of their thresholds."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cdmagfa.report.plots import style
from cdmagfa.report.plots.chart import Chart
from cdmagfa.report.plots.curves import on_axis
from cdmagfa.report.plots.style import Look, column
from cdmagfa.report.tables import Row, grouped

_OWN_THRESHOLDS = {
    "dynamic": ("dynamic critical load", "-"),
    "flip": ("period two", "--"),
    "at": ("de Almeida–Thouless", ":"),
}
_OPTIMAL_THRESHOLDS: dict[str, tuple[str, Look]] = {
    "spinodal-low": ("lower spinodal", {"color": "0.75", "linewidth": 4, "zorder": 1}),
    "spinodal-high": ("upper spinodal", {"color": "0.5", "linestyle": "-."}),
    "optimal": ("optimal detector", {"color": "0.0"}),
}
_HIGHEST_LOAD_SHOWN = 12.0


def figures(name: str, rows: list[Row], baselines: list[Row]) -> Iterator[tuple[str, Figure]]:
    first, *others = style.swept_axes(rows + baselines) or ["beta"]
    yield name, branches(first, rows, baselines)
    for axis in others:
        yield style.plot_name(name, axis), branches(axis, rows, baselines)


def branches(axis: str, rows: list[Row], baselines: list[Row]) -> Figure:
    rows, baselines, others = on_axis(axis, rows), on_axis(axis, baselines), style.other_axes(axis)
    states_at, references_at = grouped(rows, *others), grouped(baselines, *others)
    chart = Chart(rows)
    for axes, place in chart.panels(list(states_at | references_at)):
        states, references = states_at.get(place, []), references_at.get(place, [])
        style.ber_axis(axes, column(states + references, "ber"))
        for name, own in chart.series(states).items():
            look: Look = {
                "color": chart.colour(name),
                "marker": chart.marker(name),
                "linestyle": "none",
            }
            chart.introduce(name, marker=look["marker"], linestyle="none")
            # The BER grows along the S-shaped curve, so sorting by it joins the branches.
            if len(set(column(own, axis))) > 1:
                path = sorted(
                    own,
                    key=lambda row: (
                        row["ber"],
                        row[axis] * (1 if axis in ("beta", "error_db") else -1),
                    ),
                )
                axes.plot(
                    column(path, axis), column(path, "ber"), color=look["color"], linewidth=0.8
                )
            for stable, face in ((True, look["color"]), (False, "white")):
                chosen = [row for row in own if row["stable"] == stable]
                axes.plot(column(chosen, axis), column(chosen, "ber"), markerfacecolor=face, **look)
        if states:
            chart.explain("stable", marker="o", linestyle="none")
            chart.explain("unstable", marker="o", markerfacecolor="white", linestyle="none")
        chart.baselines(axes, axis, references)
        if len(ticks := set(column(states + references, axis))) == 1:
            axes.set_xticks(list(ticks))
        axes.set(
            xlabel=style.AXIS_LABELS[axis],
            title=style.point_title([*states, *references][0], others),
        )
    return chart.finish()


def phase_diagram(rows: list[Row]) -> Figure:
    rows = sorted(rows, key=lambda row: row["ebn0_db"])
    own = [row for row in rows if row["kind"] in _OWN_THRESHOLDS]
    chart = Chart(own)
    for axes, _ in chart.panels([None]):
        series = chart.series(own)
        for name in series:
            chart.introduce(name, marker=chart.marker(name))
        for name, thresholds in series.items():
            for (kind,), line in grouped(thresholds, "kind").items():
                label, dashes = _OWN_THRESHOLDS[kind]
                loads = np.array(column(line, "beta"))
                axes.errorbar(
                    column(line, "ebn0_db"),
                    loads,
                    np.abs(column(line, "beta_high") - loads),
                    color=chart.colour(name),
                    marker=chart.marker(name),
                    linestyle=dashes,
                    markersize=4,
                    markerfacecolor=None if kind == "dynamic" else "white",
                )
                chart.explain(label, linestyle=dashes)
        for (kind,), line in grouped(rows, "kind").items():
            if kind not in _OWN_THRESHOLDS:
                label, look = _OPTIMAL_THRESHOLDS[kind.rstrip("-0123456789")]
                axes.plot(column(line, "ebn0_db"), column(line, "beta"), marker=".", **look)
                chart.explain(label, marker=".", **look)
        if loads_seen := column(rows, "beta"):
            top = max([load for load in loads_seen if load < _HIGHEST_LOAD_SHOWN] or loads_seen)
            axes.set_ylim(min(loads_seen) / 1.2, top * 1.2)
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda load, _: f"{load:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
        horizons = {row["stages"] for row in rows if row["stages"]}
        title = "".join(f" (dynamics: {stages} stages)" for stages in horizons)
        axes.set(xlabel=style.AXIS_LABELS["ebn0_db"], ylabel=style.AXIS_LABELS["beta"])
        subject = style.point_title(rows[0], ["correlation"]) if rows else None
        axes.set_title(f"Threshold loads, {subject}{title}" if rows else "No threshold exists here")
    return chart.finish()
