"""The worst stage of a comparison, and what its gap looks like."""

import math
from itertools import pairwise

from cdmagfa.report.comparison import Z_LIMIT
from cdmagfa.report.sweeps import SMALL_CHIPS, at_last_stage, best_predictions, gap_cell
from cdmagfa.report.tables import POINT, Row, grouped

_NOTABLE_Z = 2.5
# Rough bounds on N · |ln(simulation / theory)|, from the paper's figures at N = 1000: anywhere,
# and for each e-fold of the curve's steepest fall so far, where slow frames raise the mean.
_BIAS, _BIAS_PER_FALL = 150, 2500


def verdicts(rows: list[Row], extrapolated: list[Row], reaction_free: set[str]) -> list[str]:
    """The theory is for large N. A small system is told how far it is from that, and not its z."""
    large = [row for row in rows if row["chips"] >= SMALL_CHIPS]
    lines = [
        worst_stage(own, extrapolated, reaction_free) for own in grouped(large, "method").values()
    ]
    for (chips,), own in grouped(best_predictions(at_last_stage(rows)), "chips").items():
        if chips < SMALL_CHIPS and (ratios := [gap for row in own if (gap := gap_cell(row)[1])]):
            span = " to ".join(dict.fromkeys(f"{end(ratios):.3g}" for end in (min, max)))
            lines.append(
                f"At {chips} chips the last stage's BER is {span} times the large-system limit. "
                "The theory is for infinite N, so such a gap is what the small size costs or gains."
            )
    return lines


def worst_stage(rows: list[Row], extrapolated: list[Row], reaction_free: set[str]) -> str:
    """`rows` are one method's. Density evolution is exact for the `reaction_free` detectors."""
    worst = max(rows, key=lambda row: abs(row["z"]))
    correlation = f", correlation {worst['correlation']:g}" if worst["correlation"] else ""
    line = (
        f"{worst['method']}: worst at stage {worst['stage']} of {worst['detector']} "
        f"(beta {worst['beta']:g}, {worst['ebn0_db']:g} dB{correlation}, {worst['chips']} chips), "
        f"z = {worst['z']:+.1f}."
    )
    if abs(worst["z"]) <= _NOTABLE_Z:
        return line
    if worst["method"] == "de" and worst["detector"] not in reaction_free and worst["stage"] > 1:
        return f"{line} Density evolution leaves out this detector's Onsager reaction."
    for fit in _like(worst, extrapolated, "method", "stage"):
        if abs(fit["z"]) > Z_LIMIT:
            return f"{line} A line in 1/N does not close the gap; larger sizes may."
        if abs(fit["slope"]) > 2 * fit["slope_se"]:
            return (
                f"{line} The gap looks like finite-size bias: at infinite N, z = {fit['z']:+.1f}."
            )
    if _fits_finite_size(worst, _like(worst, rows, "chips")):
        advice = (
            "more trials would show it"
            if extrapolated
            else "give several simulation.chips to extrapolate"
        )
        return f"{line} The gap looks like finite-size bias, which falls as 1/N; {advice}."
    if abs(worst["z"]) <= Z_LIMIT:
        return f"{line} That may be chance; more trials would tell."
    return f"{line} Neither chance nor the system's size usually explains that."


def _like(row: Row, others: list[Row], *keys: str) -> list[Row]:
    return [
        other for other in others if all(other.get(key) == row.get(key) for key in (*POINT, *keys))
    ]


def _fits_finite_size(worst: Row, curve: list[Row]) -> bool:
    simulated, predicted = worst["ber_simulation"], worst["ber_theory"]
    if not simulated or not predicted:
        return False
    logs = [math.log(row["ber_theory"] or 1e-300) for row in curve[: worst["stage"] + 1]]
    fall = max([0.0, *(before - after for before, after in pairwise(logs))])
    allowed = _BIAS + (_BIAS_PER_FALL * fall if simulated > predicted else 0)
    beyond_chance = abs(math.log(simulated / predicted)) * (1 - 2 / abs(worst["z"]))
    return beyond_chance * worst["chips"] < allowed
