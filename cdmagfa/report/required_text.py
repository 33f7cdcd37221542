"""The summary of required.csv."""

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.report.summary import aligned, cell_text, varying, wrapped
from cdmagfa.report.sweeps import best_predictions
from cdmagfa.report.tables import ESTIMATION, Row, grouped

_TARGETS, _MOST_BLOCKS = ("target_ber", "target_gmi", "target_bler"), 8
_TITLES = ["detector", "system", "Eb/N0", "95 % interval", "behind the best", "behind its limit"]


def _limit_of(name: str, limits: dict[str, float]) -> float | None:
    return limits.get(BUILT_IN[name].baseline if name in BUILT_IN.keys() - limits else name)


def _table(found: list[Row], known: list[Row]) -> str:
    """`known` has the same curves with a known channel, if these estimate it."""
    limits = {row["detector"]: row["ebn0_db"] for row in found if not row["chips"]}
    ideal = {(row["detector"], row["chips"]): row["ebn0_db"] for row in known}
    cells = [_TITLES + ["behind known"] * bool(ideal)]
    for (chips,), kind in grouped(found, "chips").items():
        kind.sort(key=lambda row: row["ebn0_db"])
        for row in kind:
            name, value = row["detector"], row["ebn0_db"]
            ends = (row["ebn0_db_low"], row["ebn0_db_high"])
            others = [kind[0]["ebn0_db"], _limit_of(name, limits) if chips else None]
            others += [ideal.get((name, chips))] * bool(ideal)
            cells.append(
                [name, f"N = {chips}" if chips else "large-system", f"{value:.2f}"]
                + [" to ".join("?" if end is None else f"{end:.2f}" for end in ends)]
                + ["" if other is None else f"{value - other:+.2f}" for other in others]
            )
    return aligned(cells)


def required_text(rows: list[Row]) -> str:
    """Each curve's Eb/N0, with its gaps to the best of its kind and to its large-system limit."""
    rows, blocks = best_predictions(rows), []
    # With no Eb/N0, an empty σ² is the matched one.
    unplaced = [row | {"ebn0_db": None} for row in rows]
    axes = [*_TARGETS, *varying(unplaced, ("beta", "correlation", "sigma2", *ESTIMATION))]
    places = grouped(rows, *axes)
    for place, own in places.items():
        title = ", ".join(
            f"{name} {cell_text(name, value) or 'matched'}"
            for name, value in zip(axes, place, strict=True)
            if value or name not in _TARGETS
        )
        known = tuple(None if name in ESTIMATION else own[0][name] for name in axes)
        lines = [f"Required Eb/N0 in dB, for {title}:"]
        if found := [row for row in own if row["ebn0_db"] is not None]:
            lines.append(_table(found, places.get(known, []) if known != place else []))
        for (reason,), curves in grouped((row for row in own if row["reason"]), "reason").items():
            names = (row["detector"] + " (large-system)" * (not row["chips"]) for row in curves)
            lines.append(wrapped(f"{', '.join(dict.fromkeys(names))}: {reason}."))
        blocks.append("\n".join(lines))
    more = ["(some only; all are in required.csv)"] * (len(blocks) > _MOST_BLOCKS)
    return "\n\n".join(blocks[:_MOST_BLOCKS] + more)
