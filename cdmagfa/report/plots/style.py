"""What all plots share: colours, titles and axes."""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from cdmagfa.report.tables import ESTIMATION, Row, is_matched

Look = dict[str, Any]
"""Matplotlib's keywords for a line."""

SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Fixed, since finding a place for titles is a fifth of drawing.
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
# Okabe and Ito's palette, which stays distinct under colour blindness, then some of Tol's.
COLOURS = (
    "#D55E00",
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#332288",
    "#999933",
    "#117733",
    "#8C510A",
    "#000000",
)
MARKERS = "^sDpo<>hd*X"
AXIS_LABELS = {
    "beta": r"load $\beta$",
    "ebn0_db": r"$E_b/N_0$ (dB)",
    "correlation": r"correlation $\rho$",
    "pilots": "pilots for each user",
    "error_db": "error of the estimate (dB)",
}
_TITLES = {
    "beta": r"$\beta$ = {:g}",
    "ebn0_db": r"$E_b/N_0$ = {:g} dB",
    "correlation": r"$\rho$ = {:g}",
    "pilots": "pilots = {:g}",
    "error_db": "error = {:.3g} dB",
    "chips": "N = {}",
    "stage": "stage {}",
}
_LEAST_BER = 1e-16


def settings(families: list[str]) -> AbstractContextManager[None]:
    """Of a user's own settings only the fonts hold, since the layout rests on the rest."""
    fonts = {key: matplotlib.rcParams[key] for key in ("font.serif", "font.sans-serif")}
    return matplotlib.style.context(["default", SETTINGS | fonts | {"font.family": families}])


class Page(Figure):
    """A figure that shows in a notebook, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def swept_axes(rows: list[Row]) -> list[str]:
    """The parameters that take several values, the one with most first."""
    sizes = {axis: len({row.get(axis) for row in rows} - {None}) for axis in AXIS_LABELS}
    return sorted((axis for axis in sizes if sizes[axis] > 1), key=lambda axis: -sizes[axis])


def plot_name(command: str, axis: str) -> str:
    return f"{command}_vs_{axis.removesuffix('_db')}"


def with_belief(row: Row) -> str:
    return f"{row['detector']}, σ² = {row['sigma2']:g}"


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


def gmi_axis(axes: Axes, targets: Sequence[float]) -> None:
    axes.set_ylabel("GMI (bits per coded bit)")
    for target in targets:
        axes.axhline(target, color="#B2182B", linewidth=0.8, zorder=1)
        place = axes.get_yaxis_transform()
        axes.text(
            0.01,
            target,
            f"target {target:g}",
            transform=place,
            color="#B2182B",
            size=8,
            va="bottom",
        )


def other_axes(axis: str) -> list[str]:
    return [other for other in AXIS_LABELS if other != axis]


def point_title(row: Row, keys: Sequence[str]) -> str:
    """The modulation and these columns. "sigma2" is the detector with its belief."""
    names = [row["detector"]] if "detector" in keys or "sigma2" in keys else []
    if "sigma2" in keys and not is_matched(row):
        names = [with_belief(row)]
    # The paper's model has no correlation to speak of.
    own = row.get("channels")
    unsaid = (
        {"correlation"}
        if own or (row["modulation"] == "bpsk" and not row["correlation"])
        else set()
    )
    unsaid |= {key for key in ESTIMATION if row.get(key) is None}
    values = [_TITLES[key].format(row[key]) for key in keys if key in _TITLES.keys() - unsaid]
    return ", ".join(
        [
            *(name.replace("$", r"\$") for name in names),
            row["modulation"].upper(),
            *values,
            *(["own channels"] if own else []),
        ]
    )
