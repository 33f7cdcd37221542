"""From a file or an array to a checked and scaled `MatrixSet`."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from cdmagfa.config import limits
from cdmagfa.config.channels import AXES, Channels
from cdmagfa.config.values import Problem
from cdmagfa.errors import printable
from cdmagfa.matrix_files import variables as held
from cdmagfa.matrix_files.axes import Axes, described, name_axes, sizes
from cdmagfa.matrix_files.doubts import entry_doubts
from cdmagfa.matrix_files.formats import variables
from cdmagfa.model.arrays import Array
from cdmagfa.model.matrix_set import MatrixSet

_ENTRIES_AT_ONCE = 1 << 20
_EQUAL_POWERS = 1e-3
_WIDEST_RANGE = 1e-12


def load_channels(channels: Channels, real_symbols: bool = False) -> tuple[Channels, list[str]]:
    """With their content, and warnings. Raises Problem."""
    warnings: list[str] = []
    channels, matrices, norms = _read(channels, warnings)
    reading = channels.reading
    if real_symbols and matrices.dtype.kind == "c":
        # [Re y; Im y] = [Re S; Im S] b + n keeps each column's energy, and the noise of each part.
        matrices = np.concatenate([matrices.real, matrices.imag], axis=1)
        reading += (
            f" The symbols are real, so this is the real system of {matrices.shape[1]} chips, with "
            "the real parts above the imaginary; chips and beta count those."
        )
    content = _scaled_set(matrices, norms, channels.power_control)
    return replace(channels, content=content, reading=reading), warnings


def _read(channels: Channels, warnings: list[str]) -> tuple[Channels, Array, Array]:
    """With its reading; the matrices [frame, chip, user] at the file's scale; and their norms."""
    source, doubts = channels.source, list[str]()
    if source is None:
        raise Problem("the matrices were an array; give it, or their file, again")
    path = Path(source).expanduser().absolute() if isinstance(source, str) else None
    where = path.name if path else "the array"
    try:
        with ExitStack() as open_files:
            listed = variables(path, open_files, doubts) if path else [held.in_memory(source)]
            parts = held.choose(listed, channels.variable, doubts)
            shape = parts[0].shape
            _check_size(shape, sum(part.item_bytes for part in parts))
            axes, doubt = name_axes(parts[0], channels.axes)
            matrices = _arranged(parts, axes)
        norms = _column_norms(matrices, channels.power_control)
    except Problem as problem:
        raise Problem(printable(f"{where}: {problem}")) from None
    except MemoryError:
        raise Problem(f"{where}: it does not fit in memory; keep fewer matrices") from None
    except Exception as error:  # Each library has its own errors for a bad file.
        if isinstance(error, OSError) and error.strerror and error.errno:
            raise Problem(f"cannot read {path}: {error.strerror}") from error
        raise Problem(printable(f"{where}: it is damaged or cut short ({error})")) from error
    doubts += [doubt, *entry_doubts(matrices, bool(channels.axes))]
    names = " + j ".join(part.name for part in parts)
    kind = "complex" if matrices.dtype.kind == "c" else "real"
    title = f"{where} ({names})" if names else where
    reading = f"Read {title} {shape} as [{', '.join(axes)}]: {described(shape, axes)}, {kind}."
    if skipped := [each for each in listed if each not in parts and not channels.variable]:
        reading += f" Skipped {held.shown(skipped)}."
    warnings += [printable(f"{where}: {each}") for each in doubts if each]
    return replace(channels, source=path and str(path), reading=printable(reading)), matrices, norms


def _check_size(shape: tuple[int, ...], item_bytes: int) -> None:
    if not math.prod(shape):
        raise Problem(f"its array of shape {shape} is empty")
    if (size := math.prod(shape) * item_bytes) > limits.CHANNEL_BYTES:
        raise Problem(
            f"its shape {shape} takes {size / 2**30:,.1f} GiB, and the limit is "
            f"{limits.CHANNEL_BYTES >> 30} GiB; keep fewer matrices"
        )


def _pieces(matrices: Array) -> Iterator[Array]:
    step = max(1, _ENTRIES_AT_ONCE // matrices[0].size)
    return (matrices[first : first + step] for first in range(0, len(matrices), step))


def _arranged(parts: list[held.Variable], axes: Axes) -> Array:
    """A copy [frame, chip, user], of the least type that holds it, whatever the file's was."""
    arrays = [held.entries(part) for part in parts]
    array = held.joined(*arrays) if arrays[1:] else arrays[0]
    if array.dtype.kind not in "biufc":
        raise Problem(f"it holds {array.dtype}, not numbers")
    shape = sizes(array.shape, axes)
    array = array.transpose(sorted(range(len(axes)), key=lambda at: AXES.index(axes[at])))
    if "part" in axes:
        if array.shape[-1] != 2:
            raise Problem(f"the axis named part has the length {array.shape[-1]}, not 2")
        array = held.joined(array[..., 0], array[..., 1])
    array = array if array.ndim > 2 else array[None]
    if array.dtype.kind == "c" and not any(piece.imag.any() for piece in _pieces(array)):
        array = array.real
    single, double = (np.complex64, complex) if array.dtype.kind == "c" else (np.float32, float)
    with np.errstate(over="ignore", invalid="ignore"):
        fits = np.can_cast(array.dtype, single) or all(
            np.array_equal(piece.astype(single), piece) for piece in _pieces(array)
        )
        return np.array(array, single if fits else double, order="C").reshape(shape)


def _column_norms(matrices: Array, power_control: bool) -> Array:
    double = np.result_type(matrices, float)
    with np.errstate(over="ignore", invalid="ignore"):
        wide = (piece.astype(double, copy=False) for piece in _pieces(matrices))
        columns = np.concatenate([np.linalg.norm(piece, axis=1) for piece in wide])
    faults = {"holds NaN or infinity": ~np.isfinite(columns), "is zero": columns == 0}
    if not power_control:
        faults["is over 240 dB below the strongest"] = columns < _WIDEST_RANGE * columns.max()
    for fault, found in faults.items():
        if found.any():
            matrix, column = np.argwhere(found)[0]
            raise Problem(f"column {column} of matrix {matrix} {fault} (counting from 0)")
    return columns


def _scaled_set(matrices: Array, columns: Array, power_control: bool) -> MatrixSet:
    """Scales in place. The digest is of the entries as they were given."""
    digest = hashlib.sha256(repr((matrices.shape, matrices.dtype.name, power_control)).encode())
    for piece in _pieces(matrices):
        piece += 0.0  # −0 becomes 0.
        digest.update(piece.astype(piece.dtype.newbyteorder("<"), copy=False).data)
    mean = math.sqrt(np.mean(columns**2))
    matrices *= 1 / columns[:, None] if power_control else np.float64(1 / mean)
    return MatrixSet(
        digest=digest.hexdigest()[:32],
        shape=matrices.shape,
        is_complex=matrices.dtype.kind == "c",
        equal_norms=power_control or bool(np.ptp(columns) < _EQUAL_POWERS * mean),
        entries=matrices,
    )
