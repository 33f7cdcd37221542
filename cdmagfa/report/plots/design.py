"""A designed rule: its BER by stage among the references, and its coefficients."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from cdmagfa.measures import BER
from cdmagfa.report.plots import curves, style
from cdmagfa.report.plots.style import Page, column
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


def figures(tables: Tables) -> Iterator[tuple[str, Page]]:
    rows = tables["design"]
    yield "design", _by_stage(rows, tables["coefficients"], tables.get("baselines", []))
    yield from curves.sweep_figures("design", rows, tables)
    yield from curves.gmi_figures("design", rows, tables)


def _by_stage(rows: list[Row], coefficients: list[Row], baselines: list[Row]) -> Page:
    plot = curves.CurvePlot(BER, "stage", rows, baselines)
    for axes, panel in plot.chart.panels([*plot.panels, None]):
        if panel:
            plot.draw(axes, *panel)
        else:
            _draw_coefficients(axes, coefficients)
    if len(plot.panels) == 1 and not plot.chart.view.width:
        plot.chart.figure.set_size_inches(9.5, 4.0)
    return plot.finish()


def _draw_coefficients(axes: Axes, rows: list[Row]) -> None:
    for (name, lag), line in grouped(rows, "coefficient", "lag").items():
        kind = list(_SYMBOLS).index(name)
        axes.plot(
            column(line, "stage"),
            column(line, "value"),
            color=_SHADES[kind],
            marker="." if lag else style.MARKERS[kind],
            markersize=0.75 * style.marker_size(),
            linestyle="--" if lag else "-",
            linewidth=0.75 * style.line_width(),
            label={0: _SYMBOLS[name], 1: f"{_SYMBOLS[name]}, earlier"}.get(lag),
        )
    gains = [abs(row["value"]) for row in rows if row["coefficient"] == "matched_gain"]
    least, largest = min(filter(None, gains)), max(abs(row["value"]) for row in rows)
    if largest > _WIDEST_LINEAR_RANGE * least:
        axes.set_yscale("symlog", linthresh=least)
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.09 * (high - low) * ((len(axes.lines) + 1) // 2), high)  # for the legend
    axes.legend(loc="lower left", ncols=2)
    axes.set(title="the designed rule", xlabel="stage", ylabel="coefficient")
    style.whole_ticks(axes)
