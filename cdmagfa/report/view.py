"""How one run is shown: its swept values, its words, and how much of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cdmagfa.report.columns import Column
from cdmagfa.report.summary import MOST_ROWS
from cdmagfa.report.tables import ESTIMATION, Row

if TYPE_CHECKING:
    from cdmagfa.config.schema import Config

Value = float | str | None
Place = tuple[Value, ...]
"""A row's value on each axis. None stands for any, as for the size of a theory's row."""

NOISE_NAMES = {"ebn0_db": "Eb/N0", "snr_db": "SNR"}
_OPTIONAL = ("chips", "penalty")
"""A theory has no size, and most detectors have no penalty."""
_SHORT_ROWS, _FEWEST_ROWS = 22, 6


@dataclass(frozen=True)
class View:
    config: Config
    details: bool = False
    room: int = _SHORT_ROWS
    """The rows of a table in the short summary."""

    @property
    def noise(self) -> str:
        """The column in which the user gave the noise."""
        return "snr_db" if self.config.snr_db else "ebn0_db"

    @property
    def stage(self) -> str:
        return "iteration" if self.config.sparsity else "stage"

    @property
    def most_rows(self) -> int:
        return MOST_ROWS if self.details else self.room

    def after(self, answers: Sequence[str]) -> View:
        """For the tables that only back these answers up, and so get the room that is left."""
        taken = sum(len(text.splitlines()) for text in answers)
        return replace(self, room=max(_FEWEST_ROWS, self.room - taken))

    @property
    def unstaged(self) -> set[str]:
        """The detectors that have the same row at every stage."""
        return {each.name for each in self.config.detector if not each.rule.has_stages}

    def at_the_end(self, rows: list[Row]) -> str:
        """The words that say of which stage a table is, if that matters."""
        staged = any(row.get("stage") and row["detector"] not in self.unstaged for row in rows)
        return f" at the last {self.stage}" if staged else ""

    def axes(self, rows: list[Row]) -> list[str]:
        """The columns that the config sweeps and these rows have, with the noise first."""
        config = self.config
        swept: dict[str, Sequence[object] | None] = {
            self.noise: config.snr_db or config.ebn0_db,
            "mimo": config.mimo,
            "beta": None if config.mimo else config.beta,
            "chips": None if config.mimo else config.simulation.chips,
            "correlation": config.correlation,
            "sigma2": config.sigma2,
            "pilots": config.estimation.pilots,
            "error_db": config.estimation.error_db,
            "fades": config.code.fades,
            "sparsity": config.sparsity,
            "penalty": config.penalty,
        }
        absent = {axis for axis in _OPTIONAL if not any(row.get(axis) for row in rows)}
        return [axis for axis in swept if len(swept[axis] or ()) > 1 and axis not in absent]

    def place(self, row: Row, axes: Sequence[str]) -> Place:
        return tuple(self._value(row, axis) for axis in axes)

    def _value(self, row: Row, axis: str) -> Value:
        value = row.get(axis)
        if axis == "sigma2":  # A matched one moves with the noise, and is still one curve.
            fixed = (each for each in self.config.sigma2 if not isinstance(each, str))
            return next((each for each in fixed if math.isclose(each, value or 0)), "matched")
        if axis == "fades":
            return value if value in (self.config.code.fades or ()) else "many"
        return "known" if value is None and axis in ESTIMATION else value

    def name_of(self, axis: str) -> str:
        if axis == "chips" and self.config.sparsity:
            return "measurements"
        names = NOISE_NAMES | {"stage": self.stage, "mimo": "size", "error_db": "estimate's error"}
        return names.get(axis, axis)

    def words(self, place: Place, axes: Sequence[str]) -> str:
        """Such as "lmmse, 8x8, SNR 4 dB"."""
        return ", ".join(
            _text(axis, value)
            if axis in ("detector", "mimo")
            else f"{self.name_of(axis)} {_text(axis, value)}"
            for axis, value in zip(axes, place, strict=True)
            if value is not None
        )

    def key_columns(self, places: Sequence[Place], axes: Sequence[str]) -> list[Column]:
        return [
            Column(self.name_of(axis), [_text(axis, place[at]) for place in places])
            for at, axis in enumerate(axes)
        ]

    def row_keys(self, rows: list[Row], axes: Sequence[str]) -> list[Column]:
        return self.key_columns([self.place(row, axes) for row in rows], axes)


def _text(axis: str, value: Value) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, int):
        return str(value)
    return f"{value:.5g} dB" if axis.endswith("_db") else f"{value:.5g}"


def some_of(shown: int, total: int, table: str) -> str:
    """The end of a title."""
    return "" if shown == total else f" ({shown} of {total} rows; all are in {table}.csv)"
