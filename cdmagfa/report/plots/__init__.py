"""Plots, drawn from the tables alone."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cdmagfa.errors import InputError
from cdmagfa.experiment.plan import COMMANDS
from cdmagfa.experiment.records import read_record, record_path
from cdmagfa.experiment.work import Row
from cdmagfa.files import write_atomically
from cdmagfa.model.arrays import Array
from cdmagfa.report.plots import channel, curves, states, style
from cdmagfa.report.tables import COLUMNS, read_table

# Without dates, the same tables give the same file.
_METADATA: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}


def _figures(
    command: str, tables: dict[str, list[Row]], arrays: dict[str, Array]
) -> Iterator[tuple[str, Figure]]:
    rows, baselines = tables.get(command, []), tables.get("baselines", [])
    if command in ("simulate", "theory", "compare"):
        simulated = tables.get("simulate", []) if command != "theory" else []
        predicted = tables.get("theory", []) if command != "simulate" else []
        yield command, curves.by_stage(simulated + predicted)
        for axis in style.swept_axes(simulated + predicted):
            name = f"{command}_vs_{axis.removesuffix('_db')}"
            yield name, curves.by_parameter(axis, simulated + predicted, baselines)
        if command == "compare" and tables.get("extrapolation"):
            yield "extrapolation", curves.finite_size_gap(rows, tables["extrapolation"])
    elif command == "critical":
        yield command, states.phase_diagram(rows)
    elif command == "channel":
        for point, figure in enumerate(channel.figures(rows, arrays)):
            yield f"channel_{point}" if point else "channel", figure
    else:
        stationary = rows if command == "stationary" else []
        swept = style.swept_axes(stationary + baselines) or ["beta"]
        yield command, states.branches(swept[0], stationary, baselines)
        for axis in swept[1:]:
            yield (
                f"{command}_vs_{axis.removesuffix('_db')}",
                states.branches(axis, stationary, baselines),
            )


def draw(
    command: str, tables: dict[str, list[Row]], arrays: dict[str, Array], folder: Path, kind: str
) -> list[str]:
    """Draw one command's plots as files of this kind, and return their names."""
    names = []
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, figure in _figures(command, tables, arrays):
            image = io.BytesIO()
            figure.savefig(image, format=kind, metadata=_METADATA[kind])
            names.append(f"{name}.{kind}")
            write_atomically(folder / names[-1], image.getvalue())
    return names


def redraw(folder: Path, kind: str) -> list[str]:
    """Draw every table in a folder."""
    tables = {
        name: read_table(path) for name in COLUMNS if (path := folder / f"{name}.csv").is_file()
    }
    commands = [command for command in COMMANDS if command in tables]
    if not commands:
        raise InputError(f"{folder} holds no tables; run an experiment into it, or gfa merge it")
    by_products = {"simulate", "theory"} if "compare" in tables else set()
    if by_products - tables.keys():
        raise InputError(f"{folder}: the plot of compare.csv needs simulate.csv and theory.csv too")
    if len(commands) > 1:
        by_products.add("baselines")
    arrays = _read_arrays(folder / "channel.npz") if "channel" in tables else {}
    names = []
    for command in commands:
        record = read_record(record_path(folder, command))
        if record or command not in by_products:
            # baselines.csv may since have been replaced by another command's.
            own = {name: rows for name, rows in tables.items() if name != "baselines"}
            keeps_baselines = not record or "baselines.csv" in record.get("files", [])
            names += draw(command, tables if keeps_baselines else own, arrays, folder, kind)
    return names


def _read_arrays(path: Path) -> dict[str, Array]:
    try:
        with np.load(path) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}; run the experiment again to restore it") from error
