"""The Eb/N0 at which a curve reaches a target, by interpolation and never beyond its points.

A BER is taken as the dB at which Q(√SNR) would give it, so that a waterfall is nearly straight.
A GMI g is taken as the BER (1 − g)/2.
"""

import math
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.report.sweeps import at_last_stage, is_bound
from cdmagfa.report.tables import ESTIMATION, Row, grouped, is_matched

_CURVE = (
    "detector",
    "method",
    "beta",
    "sigma2",
    "modulation",
    "correlation",
    "channels",
    *ESTIMATION,
    "chips",
    "stage",
)
Point = tuple[float, float]


def with_baselines(rows: list[Row], baselines: list[Row]) -> list[Row]:
    """Those of the baselines that no detector has for its prediction are curves of their own."""
    own = {row["detector"] for row in rows if row["method"] == "baseline"}
    taken = own | {BUILT_IN[name].baseline for name in own & BUILT_IN.keys()}
    return rows + [
        row | {"method": "baseline"} for row in baselines if row["detector"] not in taken
    ]


def _as_ber(row: Row) -> Row:
    error = (row.get("gmi_se") or 0.0) / 2
    return row | {"ber": (1 - row["gmi"]) / 2, "ber_se": error, "ber_high": None, "converged": True}


def required_rows(rows: list[Row], targets: list[float], gmi: bool = False) -> list[Row]:
    rows = at_last_stage(rows) if targets else []
    rows = [dict.fromkeys(_CURVE) | (_as_ber(row) if gmi else row) for row in rows]
    # A fixed σ² is one curve, even where it happens to match.
    fixed = {(row["detector"], row["sigma2"]) for row in rows if not is_matched(row)}
    follows = {row["detector"] for row in rows if (row["detector"], row["sigma2"]) not in fixed}
    named = [row for row in rows if (row["detector"], row["sigma2"]) in fixed]
    named += [
        row | {"sigma2": None} for row in rows if row["detector"] in follows and is_matched(row)
    ]
    return [
        dict(zip(_CURVE, name, strict=True))
        | {"target_ber": None if gmi else target, "target_gmi": target if gmi else None}
        | crossing(
            sorted(curve, key=lambda row: row["ebn0_db"]), (1 - target) / 2 if gmi else target, gmi
        )
        for target in targets
        for name, curve in grouped(named, *_CURVE).items()
    ]


def _level(ber: float) -> float:
    return 20 * math.log10(-NormalDist().inv_cdf(min(ber, 0.499))) if ber > 0 else math.inf


def _limits(row: Row) -> tuple[float, float]:
    if row.get("ber_high") is not None:
        return row["ber_low"], row["ber_high"]
    margin = 1.96 * row.get("ber_se", 0.0)
    return max(0.0, row["ber"] - margin), row["ber"] + margin


def _meeting(near: Point, far: Point, goal: float) -> float:
    """Where the line through two points reaches the goal. One that does not rise never does."""
    slope = (far[1] - near[1]) / (far[0] - near[0])
    return (
        near[0] + (goal - near[1]) / slope if slope > 0 else math.copysign(math.inf, goal - near[1])
    )


def crossing(curve: list[Row], target: float, gmi: bool = False) -> Row:
    """The interval holds the crossings of the points' own limits, and the interpolation's error."""
    above = [row["ber"] > target for row in curve]
    changes = [at for at, pair in enumerate(pairwise(above)) if pair[0] != pair[1]]
    result: Row = dict.fromkeys(("ebn0_db", "ebn0_db_low", "ebn0_db_high"))
    if not changes:
        side = "above" if above[0] != gmi else "below"
        return result | {"reason": f"not bracketed: every point is {side} the target"}
    if len(changes) > 1 or not above[0]:
        return result | {
            "reason": "crossed more than once"
            if changes[1:]
            else f"the {'GMI falls' if gmi else 'BER rises'} through the target"
        }
    (at,), goal = changes, _level(target)
    lows, highs = ([(row["ebn0_db"], _level(_limits(row)[end])) for row in curve] for end in (0, 1))
    after = next(
        (index for index in range(len(curve)) if all(y >= goal for _, y in highs[index:])), None
    )
    if after is None and is_bound(curve[-1]):
        return result | {
            "reason": "not bracketed: too few trials to bound the BER below the target"
        }
    if not all(row.get("converged") in (True, None) for row in curve[at : at + 2]):
        return result | {"reason": "the GFA did not converge there"}
    before = next(index for index, (_, y) in enumerate(lows) if y >= goal)
    low = _meeting(lows[before - 1], lows[before], goal) if before else None
    high = None if after is None else _meeting(highs[after - 1], highs[after], goal)

    points = [(row["ebn0_db"], _level(row["ber"])) for row in curve]
    measured = [
        math.isfinite(y) and not is_bound(row) for (_, y), row in zip(points, curve, strict=True)
    ]
    left, right, reasons = points[at][0], points[at + 1][0], []
    if measured[at + 1]:
        estimate, (down, up) = _interpolated(points, measured, at, goal)
    else:  # The curve may bend anywhere before the bound.
        estimate, down, up = (left + right) / 2, 0.0, 0.0
        low, high = (
            None if low is None else min(left, low),
            None if high is None else max(right, high),
        )
        reasons.append(
            "the point past the target is only a bound, so this is the middle of its step"
        )
    if low is None or high is None:
        reasons.append("the interval reaches beyond the sweep")
    result |= {"ebn0_db": estimate, "reason": "; ".join(reasons)}
    result["ebn0_db_low"] = None if low is None else max(points[0][0], low - down)
    result["ebn0_db_high"] = None if high is None else min(points[-1][0], high + up)
    return result


def _interpolated(
    points: list[Point], measured: list[bool], at: int, goal: float
) -> tuple[float, Point]:
    """The crossing, and how far the truth may lie below and above that of the chord.

    A curve that bends one way runs between its chord and either neighbouring chord, extended.
    """
    left, right, chord = (
        points[at][0],
        points[at + 1][0],
        _meeting(points[at], points[at + 1], goal),
    )
    sides = [
        (near, far)
        for near, far in ((at, at - 1), (at + 1, at + 2))
        if 0 <= far < len(points) and measured[far]
    ]
    shifts = [
        min(max(_meeting(points[near], points[far], goal), left), right) - chord
        for near, far in sides
    ]
    if not shifts:
        return chord, (chord - left, right - chord)
    if len(shifts) == 2 and shifts[0] * shifts[1] > 0:
        shifts = [min(shifts, key=abs)]
    down, up = max(0, -min(shifts)), max(0, *shifts)
    x, y = np.array([points[index] for index in (at, at + 1, *(far for _, far in sides))]).T
    grid = np.linspace(chord - down, chord + up, 201)
    return float(
        grid[np.abs(np.polynomial.Polynomial.fit(x, y, len(x) - 1)(grid) - goal).argmin()]
    ), (down, up)
