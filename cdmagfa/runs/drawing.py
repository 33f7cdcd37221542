"""A command's figures, as objects and as files."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cdmagfa.commands import COMMANDS
from cdmagfa.commands.base import Arrays, Command
from cdmagfa.errors import InputError
from cdmagfa.files import write_atomically
from cdmagfa.report.plots import style
from cdmagfa.report.plots.fonts import font_families
from cdmagfa.report.tables import Tables, read_table
from cdmagfa.storage.records import BY_PRODUCT, read_record, record_path

Warn = Callable[[str], None]
# Without dates, the same tables give the same file.
_METADATA: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}


@contextmanager
def _styled(tables: Tables, warn: Warn) -> Iterator[None]:
    families, missing = font_families({row["detector"] for rows in tables.values() for row in rows})
    if missing:
        warn(
            f"no installed font has the letters {missing}, so the plots show boxes for them; "
            "rename the detector, or install such a font and delete Matplotlib's font cache"
        )
    with style.settings(families), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def figures(command: Command, tables: Tables, arrays: Arrays, warn: Warn) -> list[style.Figure]:
    """Each has the name of its file as its label."""
    with _styled(tables, warn):
        named = dict(command.figures(tables, arrays))
        for name, figure in named.items():
            figure.set_label(name)
    return list(named.values())


def draw(
    command: Command, tables: Tables, arrays: Arrays, folder: Path, kind: str, warn: Warn
) -> list[str]:
    """Draw one command's plots as files of this kind, and return their names."""
    names = []
    with _styled(tables, warn):
        for name, figure in command.figures(tables, arrays):
            image = io.BytesIO()
            figure.savefig(image, format=kind, metadata=_METADATA[kind])
            names.append(f"{name}.{kind}")
            write_atomically(folder / names[-1], image.getvalue())
    return names


def redraw(folder: Path, kind: str, warn: Warn) -> list[str]:
    """Draw every table in a folder."""
    layouts = {layout.name: layout for command in COMMANDS.values() for layout in command.tables}
    tables = {
        name: read_table(layout, path)
        for name, layout in layouts.items()
        if (path := folder / f"{name}.csv").is_file()
    }
    commands = [command for name, command in COMMANDS.items() if name in tables]
    if not commands:
        raise InputError(f"{folder} holds no tables; run an experiment into it, or gfa merge it")
    for command in commands:
        if set(command.plot_inputs) - tables.keys():
            inputs = " and ".join(f"{name}.csv" for name in command.plot_inputs)
            raise InputError(f"{folder}: the plot of {command.name}.csv needs {inputs} too")
    by_products = {layout.name for command in commands for layout in command.tables[1:]}
    names = []
    for command in commands:
        record = read_record(record_path(folder, command.name))
        if record or command.name not in by_products:
            own = dict(tables)
            if record and f"{BY_PRODUCT}.csv" not in record.get("files", []):
                own.pop(BY_PRODUCT, None)  # It has since been replaced by another command's.
            arrays = _read_arrays(folder / f"{command.name}.npz") if command.has_arrays else {}
            names += draw(command, own, arrays, folder, kind, warn)
    return names


def _read_arrays(path: Path) -> Arrays:
    try:
        with np.load(path) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}; run the experiment again to restore it") from error
