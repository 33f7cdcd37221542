"""Results as NumPy arrays."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from cdmagfa.api.selection import matching, some_of
from cdmagfa.model.arrays import Array
from cdmagfa.report.summary import html_table
from cdmagfa.report.tables import Layout, Row
from cdmagfa.runs.outcome import Outcome
from cdmagfa.runs.publish import publish
from cdmagfa.storage.folders import prepare_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Table(Mapping[str, Array]):
    """The columns of a CSV table, as `table["ber"]` or `table.ber`. An empty number is NaN."""

    def __init__(self, layout: Layout, rows: list[Row]) -> None:
        self._layout, self._rows = layout, rows

    def __getitem__(self, column: str) -> Array:
        if column not in self._layout.columns:
            raise KeyError(f"no column {column!r}; the columns are {', '.join(self)}")
        values, kind = [row[column] for row in self._rows], self._layout.columns[column]
        if kind is str:
            return np.array([value or "" for value in values], str)
        return np.array(values, float if None in values else kind)

    def __getattr__(self, column: str) -> Array:
        if column.startswith("_") or column not in self:
            raise AttributeError(f"no attribute or column {column!r}")
        return self[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.columns)

    def __len__(self) -> int:
        return len(self._layout.columns)

    def __repr__(self) -> str:
        return f"<{self._layout.name} table: {len(self._rows)} rows of {', '.join(self)}>"

    def _repr_html_(self) -> str:
        return html_table(list(self), self._rows)

    def select(self, **wanted: Any) -> "Table":
        """The rows with these values, such as `select(detector="bp", method="gfa")`."""
        keep = np.ones(len(self._rows), bool)
        for column, value in wanted.items():
            keep &= matching(self, column, value)
        if not keep.any():
            asked = ", ".join(f"{column}={value!r}" for column, value in wanted.items())
            found = "; ".join(f"{column} is {some_of(self[column])}" for column in wanted)
            warnings.warn(f"no row has {asked}; in this table {found}", stacklevel=2)
        return Table(self._layout, [self._rows[index] for index in np.flatnonzero(keep)])


class Figures(list["Figure"]):
    """A list that shows its figures in a notebook."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(*self)


class Result(Table):
    """A command's own table, together with everything else that the command produces."""

    def __init__(self, outcome: Outcome) -> None:
        command = outcome.plan.command
        super().__init__(command.tables[0], outcome.tables.get(command.name, []))
        self._outcome = outcome
        self.tables: dict[str, Table] = {
            name: Table(command.layout(name), rows) for name, rows in outcome.tables.items()
        }
        """Every table by name, such as "simulate" and "theory" after `compare`."""
        self.arrays: dict[str, Array] = outcome.arrays
        """The contents of channel.npz; empty for the other commands."""
        self.config: dict[str, Any] = outcome.plan.config.resolved()

    @property
    def rule(self) -> dict[str, Any]:
        """What `design` found, as a mapping that any `detector` argument takes."""
        if "design.yaml" not in self._outcome.files:
            raise AttributeError("only the result of a design has a rule")
        return yaml.safe_load(self._outcome.files["design.yaml"])["detector"]

    def __str__(self) -> str:
        return self._outcome.summary()

    def _repr_html_(self) -> str:
        return html_table(
            list(self), self._rows, [*self._outcome.all_notes, *self._outcome.warnings]
        )

    def plot(self) -> "list[Figure]":
        """The command's plots as Matplotlib figures, the main one first. No file is written."""
        from cdmagfa.runs.drawing import figures

        outcome = self._outcome
        return Figures(figures(outcome.plan.command, outcome.tables, outcome.arrays, warnings.warn))

    def save(self, out: str | os.PathLike[str], *, plot: bool = True, force: bool = False) -> None:
        """Write the tables, the record and the plots, as the command line does."""
        folder = Path(out).expanduser()
        prepare_folder(folder, self._outcome.record, force)
        publish(self._outcome, folder, plot, warnings.warn)
