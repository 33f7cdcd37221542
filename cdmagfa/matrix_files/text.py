"""One matrix as text: a row for each chip, as MATLAB, NumPy or a spreadsheet writes it."""

import re
from pathlib import Path

import numpy as np

from cdmagfa.config.text import decoded
from cdmagfa.config.values import Problem
from cdmagfa.model.arrays import Array

_LARGEST_BYTES = 1 << 28
_COMMENT = re.compile(r"(?<![^\s\ufeff])(?:%|#(?!N/A|[A-Z/0]+[!?]))")
"""A spreadsheet's errors, such as #DIV/0!, are none."""


def read_matrix(path: Path) -> Array:
    if path.stat().st_size > _LARGEST_BYTES:
        raise Problem(f"a text file may have {_LARGEST_BYTES:,} bytes; save it as .npy")
    text = decoded(path.read_bytes()).replace("−", "-").rstrip("\x1a")
    if "\0" in text:
        raise Problem("it is not text, nor .npy, .npz, .mat or HDF5")
    lines = [
        (number, line)
        for number, whole in enumerate(text.splitlines(), 1)
        if (line := _COMMENT.split(whole)[0].strip(" \t,;\ufeff")) and not line.startswith("sep=")
    ]
    # Beside semicolons or tabs, a comma is a decimal one.
    separator = next((each for each in ";\t," if any(each in line for _, line in lines)), None)
    rows = [[_number(cell, number) for cell in line.split(separator)] for number, line in lines]
    if not rows:
        raise Problem("it holds no numbers")
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise Problem(f"line {number} has {len(row)} numbers, and the first row {len(rows[0])}")
    matrix = np.array(rows)
    for edge in (matrix[0], matrix[:, 0]):
        if len(edge) > 3 and np.all(np.diff(edge) == 1) and edge[0] in (0, 1):
            raise Problem("its first row or column counts up, like labels; remove it")
    return matrix


def _number(cell: str, line: int) -> complex:
    bare = re.sub(r"\s*([-+])\s*", r"\1", cell.strip().strip("\"'").strip())
    if re.fullmatch(r"\([\d.,]+\)", bare):
        raise Problem(f"line {line}: {bare} may stand for a negative number; write it with a sign")
    try:
        return complex(re.sub(r"\*?[iI](\)?)$", r"j\1", bare.replace(",", ".")).replace("+-", "-"))
    except ValueError:
        raise Problem(
            f"line {line}: {cell[:30]!r} is not a number; give one matrix, with no header or labels"
        ) from None
