"""A designed rule: its BER by stage among the references, and its coefficients."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cdmagfa.report.plots import curves, style
from cdmagfa.report.plots.chart import Chart
from cdmagfa.report.plots.style import column
from cdmagfa.report.tables import Row, Tables, grouped

_WIDEST_LINEAR_RANGE = 300
_SYMBOLS = {
    "matched_gain": "$R$",
    "cancellation": "$J$",
    "self_feedback": r"$\hat\Gamma$",
    "field_memory": "field memory",
    "signal_gain": r"$\kappa$",
    "whitening": "whitening",
    "field_cancellation": "field cancellation",
}
_SHADES = ("0.0", "#7B3294", "#8C510A", "0.55", "#1B7837", "#B2182B", "#2166AC")


def figures(tables: Tables) -> Iterator[tuple[str, Figure]]:
    rows, coefficients = tables["design"], tables["coefficients"]
    baselines = tables.get("baselines", [])
    # The curves know a simulated row by its keys.
    rows = [{key: value for key, value in row.items() if value is not None} for row in rows]
    yield "design", _by_stage(rows, coefficients, baselines)
    for axis in style.swept_axes(rows):
        yield style.plot_name("design", axis), curves.by_parameter(axis, rows, baselines)
    yield from curves.gmi_figures("design", rows, tables)


def _by_stage(rows: list[Row], coefficients: list[Row], baselines: list[Row]) -> Figure:
    chart, references_at = (
        Chart(rows),
        grouped(curves.not_drawn(baselines, rows), *style.AXIS_LABELS),
    )
    keys = (*chart.apart, *style.AXIS_LABELS)
    panels = list(grouped(rows, *keys).values())
    for axes, panel in chart.panels([*panels, coefficients]):
        if panel is coefficients:
            _draw_coefficients(axes, coefficients)
        else:
            references = references_at.get(tuple(map(panel[0].get, style.AXIS_LABELS)), [])
            curves.draw_curves(chart, axes, "stage", panel, column(references, "ber"))
            chart.baselines(axes, "beta", references)
            axes.set_title(style.point_title(panel[0], keys))
        axes.set_xlabel("stage")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if len(panels) == 1:
        chart.figure.set_size_inches(9.5, 4.0)
    return chart.finish()


def _draw_coefficients(axes: Axes, rows: list[Row]) -> None:
    for (name, lag), line in grouped(rows, "coefficient", "lag").items():
        kind = list(_SYMBOLS).index(name)
        axes.plot(
            column(line, "stage"),
            column(line, "value"),
            color=_SHADES[kind],
            marker="." if lag else style.MARKERS[kind],
            markersize=4,
            linestyle="--" if lag else "-",
            linewidth=1,
            label={0: _SYMBOLS[name], 1: f"{_SYMBOLS[name]}, earlier"}.get(lag),
        )
    gains = [abs(row["value"]) for row in rows if row["coefficient"] == "matched_gain"]
    least, largest = min(filter(None, gains)), max(abs(row["value"]) for row in rows)
    if largest > _WIDEST_LINEAR_RANGE * least:
        axes.set_yscale("symlog", linthresh=least)
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.09 * (high - low) * ((len(axes.lines) + 1) // 2), high)  # for the legend
    axes.legend(loc="lower left", frameon=False, fontsize=9, ncols=2)
    axes.set(title="the designed rule", ylabel="coefficient")
