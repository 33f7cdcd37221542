"""One matrix as text: a row for each chip, as MATLAB, NumPy, pandas or a spreadsheet writes it."""

import csv
import re
from functools import partial
from pathlib import Path

import numpy as np

from cdmagfa.config.text import decoded
from cdmagfa.config.values import Problem
from cdmagfa.model.arrays import Array

Rows = dict[int, list[str]]
"""The cells, by the number of their line."""
_LARGEST_BYTES = 1 << 28
_COMMENT = re.compile(r"(?<!\S)(?:%|#(?!N/A|[A-Z/0]+[!?]))")
"""A spreadsheet's errors, such as #DIV/0!, are none."""
_BRACKETED = re.compile(r"\(([\d. ]+|[-+\d.eE ]*,[-+\d.,eE ]*)\)")
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*")


def read_matrix(path: Path, doubts: list[str]) -> Array:
    if path.stat().st_size > _LARGEST_BYTES:
        raise Problem(f"a text file may have {_LARGEST_BYTES:,} bytes; save it as .npy")
    text = decoded(path.read_bytes()).replace("−", "-").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise Problem("it is not text, nor .npy, .npz, .mat or HDF5")
    if text.lstrip("% \r\n").lower().startswith("matrixmarket"):
        raise Problem("it is in Matrix Market format; load it with scipy.io.mmread, and save .npz")
    rows = _without_margins(_cells(text))
    _check_commas(rows)
    first, numbers = next(iter(rows.values())), []
    for line, row in rows.items():
        numbers.append(np.array([_number(cell, line) for cell in row]))
        if len(row) != len(first):
            raise Problem(f"line {line} has {len(row)} numbers, and the first row {len(first)}")
    matrix = np.array(numbers)
    _check_layout(matrix, first[0].strip(), doubts)
    return matrix


def _cells(text: str) -> Rows:
    lines = {}
    for number, line in enumerate(text.replace("'", '"').replace(",\t", ",").splitlines(), 1):
        line = _COMMENT.split(line)[0] if "#" in line or "%" in line else line
        if found := _BRACKETED.search(line):
            raise Problem(f"line {number}: {found[0]} may be negative or complex; write -1 or 1+2i")
        if line.strip(' \t,;"') and not line.startswith("sep="):
            lines[number] = line.rstrip(" \t,;")
    if not lines:
        raise Problem("it holds no numbers")
    for separator in ";\t,":  # Beside semicolons or tabs, a comma is within a number.
        if any(separator in line.lstrip() for line in lines.values()):
            split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
            return {number: next(split([line])) for number, line in lines.items()}
    return {number: line.split() for number, line in lines.items()}


def _without_margins(rows: Rows) -> Rows:
    """Drops columns that are empty all the way down, and the labels that pandas and R write."""
    while not any(row[0].strip() for row in rows.values()):
        rows = {line: row[1:] for line, row in rows.items()}
    (_, (corner, *header)), *body = rows.items()
    is_header = _counts(header) or all(re.match("[A-Za-z]", label) for label in header)
    if body and not corner and is_header and _counts([row[0] for _, row in body]):
        return {line: row[1:] + [""] * (len(header) + 1 - len(row)) for line, row in body}
    return rows


def _counts(labels: list[str]) -> bool:
    return any(labels == [str(start + at) for at in range(len(labels))] for start in (0, 1))


def _check_commas(rows: Rows) -> None:
    """A comma in a number is a decimal one only if some number shows that, and none has a point."""
    commas = [(line, cell) for line, row in rows.items() for cell in row if "," in cell]
    points = commas and any("." in cell for row in rows.values() for cell in row)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise Problem(f"line {line}: {cell[:30]!r} may show decimals or thousands; write as 1234.5")


def _number(cell: str, line: int) -> complex:
    try:
        return complex(cell.replace(",", ".").replace("i", "j"))
    except ValueError:  # Rarer spellings take longer.
        bare = re.sub(r"\s*([-+])\s*", r"\1", cell.strip().strip('"').strip())
    try:
        return complex(re.sub(r"\*?[iI](\)?)$", r"j\1", bare.replace(",", ".")).replace("+-", "-"))
    except ValueError:
        what = f"{cell[:30]!r} is not a number" if bare else "a cell is empty"
        raise Problem(f"line {line}: {what}; give one matrix, with no header or labels") from None


def _check_layout(matrix: Array, corner: str, doubts: list[str]) -> None:
    """Labels and separate imaginary parts are numbers too. Only the spelling can clear them."""
    found, is_typed = [], (matrix == matrix.round()).all()  # A few whole numbers may be meant so.
    for name, edge in (("row", matrix[0]), ("column", matrix[:, 0])):
        if np.all(np.diff(edge) == 1) and edge[0] in (0, 1) and (len(edge) > 3 or corner == "0"):
            found.append(f"its first {name} counts up, like labels; remove it, or save .npy")
            is_typed &= len(edge) <= 3
    real, imaginary = matrix[:, ::2], matrix[:, 1::2]
    is_split = imaginary.any() and not (real.imag.any() or imaginary.real.any())
    if is_split and real.shape == imaginary.shape and not re.search("[ij]", corner):
        found.append("its columns are real and imaginary by turns; write each entry whole, as 1+2i")
    if found and not is_typed:
        raise Problem(found[0])
    doubts += found
