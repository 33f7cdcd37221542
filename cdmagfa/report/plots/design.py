"""A designed rule: its BER by stage among the references, and its coefficients."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cdmagfa.report.plots import curves, style
from cdmagfa.report.plots.style import Chart, column
from cdmagfa.report.tables import Row, grouped

_CHANNEL = ("beta", "ebn0_db")
_MOST_CHANNELS = 8
_WIDEST_LINEAR_RANGE = 300
_SYMBOLS = {
    "matched_gain": "$R$",
    "cancellation": "$J$",
    "self_feedback": r"$\hat\Gamma$",
    "field_memory": "field memory",
    "signal_gain": r"$\kappa$",
}
_SHADES = ("0.0", "#7B3294", "#8C510A", "0.55", "#1B7837")


def figures(
    rows: list[Row], coefficients: list[Row], baselines: list[Row]
) -> Iterator[tuple[str, Figure]]:
    # The curves know a simulated row by its keys.
    rows = [{key: value for key, value in row.items() if value is not None} for row in rows]
    yield "design", _by_stage(rows, coefficients, baselines)
    for axis in style.swept_axes(rows):
        yield style.plot_name("design", axis), curves.by_parameter(axis, rows, baselines)


def _by_stage(rows: list[Row], coefficients: list[Row], baselines: list[Row]) -> Figure:
    chart, channels = Chart(rows), grouped(rows, *_CHANNEL)
    shown = style.evenly(list(channels), _MOST_CHANNELS)
    for axes, channel in chart.panels([*shown, None]):
        if channel is None:
            _draw_coefficients(axes, coefficients)
        else:
            references = grouped(baselines, *_CHANNEL).get(channel, [])
            panel = channels[channel]
            curves._draw_curves(chart, axes, "stage", panel, column(references, "ber"))
            chart.baselines(axes, "beta", references)
            axes.set_title(style.point_title(panel[0], _CHANNEL))
        axes.set_xlabel("stage")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if len(shown) == 1:
        chart.figure.set_size_inches(9.5, 4.0)
    if len(shown) < len(channels):
        chart.figure.suptitle(f"{len(shown)} of {len(channels)} points; the table has them all")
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
    axes.legend(frameon=False, fontsize=9, ncols=2)
    axes.set(title="the designed rule", ylabel="coefficient")
