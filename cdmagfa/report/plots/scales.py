"""The vertical axis of a measure: the values on it, its range and its targets."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from cdmagfa.measures import Measure
from cdmagfa.model.arrays import Array
from cdmagfa.report.plots.parameters import is_simulated
from cdmagfa.report.plots.style import INK, font_size, line_width
from cdmagfa.report.tables import Row

_LEAST_RATE, _TINY = 1e-16, 1e-300
_BELOW_SIMULATION = 30
"""A theory is followed down to this factor below the least simulated rate."""
_ARROW_ROOM = 1.4
_DIVERGED_DB = 10.0
_SQUEEZED = 1 / 3
"""The share of the axis below which the contenders are too close to tell apart."""


def is_median(measure: Measure, row: Row) -> bool:
    """In a small system the frames' median follows the theory, where their mean does not."""
    return row.get(f"{measure.name}_median") is not None


def shown(measure: Measure, values: Sequence[float]) -> Array:
    """In the axis's units."""
    if measure.scale == "decibels":
        return 10 * np.log10(np.maximum(values, _TINY))
    return np.array(values, float)


def heights(measure: Measure, rows: list[Row]) -> Array:
    """Where the rows are drawn, in the axis's units."""
    return shown(measure, [row[_drawn_column(measure, row)] for row in rows])


def _drawn_column(measure: Measure, row: Row) -> str:
    if measure.is_bound(row):
        return f"{measure.name}_high"
    return f"{measure.name}_median" if is_median(measure, row) else measure.name


def evenly_spaced(measure: Measure, values: Sequence[float] | Array) -> Array:
    """From the axis's units to ones in which equal steps look equal."""
    return np.log10(np.maximum(values, _TINY)) if measure.scale == "log" else np.array(values)


def failing(measure: Measure, curves: list[list[Row]]) -> set[int]:
    """The curves that lie so far behind all the others that they would squeeze those together."""
    if any(measure.is_bound(row) for rows in curves for row in rows):
        return set()  # A bound does not say how near the contenders are to each other.
    sign = 1 if measure.lower_is_better else -1
    badness = [sign * evenly_spaced(measure, heights(measure, rows)) for rows in curves]
    order = sorted(range(len(curves)), key=lambda at: badness[at].min())
    for count in range(max(3, len(curves) // 2 + 1), len(curves)):
        contenders = np.concatenate([badness[at] for at in order[:count]])
        gap = badness[order[count]].min() - contenders.max()
        if 0 < np.ptp(contenders) < _SQUEEZED * (np.ptp(contenders) + gap):
            return set(order[count:])
    return set()


def set_scale(axes: Axes, measure: Measure, rows: list[Row], references: list[Row]) -> None:
    """An axis that spans these rows, and the references unless they lie far below."""
    values, others = heights(measure, rows), heights(measure, references)
    simulated = [row for row in rows if is_simulated(row)]
    with_bars = [row for row in simulated if not (measure.is_bound(row) or is_median(measure, row))]
    ends = shown(measure, [end for row in with_bars for end in _bar_in_view(measure, row)])
    axes.set_ylabel(measure.axis_label)
    if measure.scale == "log":
        if rates := [rate for rate in (*heights(measure, simulated), *ends) if rate > 0]:
            values = np.maximum(values, min(rates) / _BELOW_SIMULATION)
            others = np.maximum(others, min(rates) / 3)
        bounds = heights(measure, [row for row in simulated if measure.is_bound(row)])
        _log_scale(axes, [*values, *ends, *others, *bounds / _ARROW_ROOM])
    elif len(seen := np.concatenate([values, ends, others])):
        low, high = seen.min(), seen.max()
        if measure.scale == "decibels" and low < 0:
            high = min(high, _DIVERGED_DB)
        margin = 0.05 * (high - low) or 0.05
        axes.set_ylim(low - margin, high + margin)


def _bar_in_view(measure: Measure, row: Row) -> tuple[float, float]:
    """An interval that reaches down to nothing must not stretch the axis."""
    low, high = measure.limits(row)
    return max(low, row[measure.name] / 2), high if math.isfinite(high) else row[measure.name]


def _log_scale(axes: Axes, values: Sequence[float]) -> None:
    positive = [value for value in values if value > 0] or [_LEAST_RATE]
    top = max(positive)
    bottom = max(min(positive), _LEAST_RATE if top > 1e3 * _LEAST_RATE else _TINY)
    margin = max(1.1, (top / bottom) ** 0.06)
    axes.set_ylim(bottom / margin, max(top, bottom) * margin)
    axes.set_yscale("log")
    if top / bottom < 10:
        # A logarithmic axis would label only one or two values here.
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
        axes.yaxis.set_minor_locator(NullLocator())


def draw_targets(
    axes: Axes, measure: Measure, targets: Sequence[float], left: list[Row], right: list[Row]
) -> None:
    """Each is labelled on the side where the rows at that end leave more room."""
    ends = [evenly_spaced(measure, heights(measure, rows)) for rows in (left, right)]
    for target in targets:
        level = evenly_spaced(measure, [target])
        room = [np.abs(end - level).min(initial=np.inf) for end in ends]
        place, side = (0.01, "left") if room[0] >= room[1] else (0.99, "right")
        axes.axhline(target, color=INK, linewidth=0.45 * line_width(), zorder=1)
        axes.annotate(
            f"target {target:g}",
            (place, target),
            (0, 1),
            xycoords=axes.get_yaxis_transform(),
            textcoords="offset points",
            color=INK,
            size=72 * font_size("legend.fontsize"),
            ha=side,
            va="bottom",
        )
