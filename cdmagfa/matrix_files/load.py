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
from cdmagfa.matrix_files.axes import Axes, described, name_axes, sizes
from cdmagfa.matrix_files.formats import Variable, in_memory, joined, variables, with_complex_type
from cdmagfa.model.arrays import Array
from cdmagfa.model.matrix_set import MatrixSet

_ENTRIES_AT_ONCE = 1 << 20
_EQUAL_POWERS = 1e-3
_WIDEST_RANGE = 1e-12


def load_channels(channels: Channels) -> tuple[Channels, list[str]]:
    """With their content, and warnings. Raises Problem."""
    source = channels.source
    if source is None:
        raise Problem("the matrices were an array; give it, or their file, again")
    if isinstance(source, str):
        source = str(Path(source).expanduser().absolute())
    where = Path(source).name if isinstance(source, str) else "the array"
    try:
        with ExitStack() as open_files:
            listed = (
                variables(Path(source), open_files)
                if isinstance(source, str)
                else [in_memory(source)]
            )
            parts = _choose(listed, channels.variable)
            shape = parts[0].shape
            _check_size(shape, sum(part.item_bytes for part in parts))
            axes, doubt = name_axes(shape, channels.axes, parts[0].frames_last)
            matrices = _arranged(parts, axes)
    except Problem as problem:
        raise Problem(f"{where}: {problem}") from None
    except MemoryError:
        raise Problem(f"{where}: it does not fit in memory; keep fewer matrices") from None
    except OSError as error:
        if not error.strerror or not error.errno:
            raise Problem(f"{where}: it is damaged or cut short ({error})") from error
        raise Problem(f"cannot read {source}: {error.strerror}") from error
    except Exception as error:  # Each library has its own errors for a bad file.
        raise Problem(f"{where}: it is damaged or cut short ({error})") from error
    warnings = [f"{where}: {doubt}"] if doubt else []
    if matrices.shape[2] > 1 and np.isin(matrices[0], (0, 1)).all() and matrices[0].mean() > 0.3:
        warnings.append(
            f"{where}: its entries are 0 and 1; if they stand for ±1 chips, save 1 - 2 * S"
        )
    content = _scaled_set(matrices, channels.power_control, where)
    names = " + j ".join(part.name for part in parts)
    kind = "complex" if content.is_complex else "real"
    title = f"{where} ({names})" if names else where
    reading = f"Read {title} {shape} as [{', '.join(axes)}]: {described(shape, axes)}, {kind}."
    source = source if isinstance(source, str) else None
    return replace(channels, source=source, content=content, reading=reading), warnings


def _choose(listed: list[Variable], wanted: tuple[str, ...]) -> list[Variable]:
    def shown(variables: list[Variable]) -> str:
        return ", ".join(f"{each.name} {each.shape or ''}".strip() for each in variables[:20])

    by_name = {each.name: each for each in listed}
    if wanted and "" in by_name:
        raise Problem("it holds one array, with no name; remove channels.variable")
    if missing := [name for name in wanted if name.lstrip("/") not in by_name]:
        raise Problem(f"it has no numeric variable {missing[0]}; it has {shown(listed) or 'none'}")
    chosen = [by_name[name.lstrip("/")] for name in wanted]
    if not wanted:
        # A MATLAB struct beside a matrix is most likely its settings.
        solid = [
            each
            for each in listed
            if sum(n > 1 for n in each.shape) > 1 or (each.refusal and not each.frames_last)
        ]
        chosen = solid or [each for each in listed if math.prod(each.shape) > 1] or listed
        if not chosen:
            raise Problem("it holds no numeric array")
        if len(chosen) > 1:
            raise Problem(
                f"it has several arrays: {shown(chosen)}. Set channels.variable to one of them, or "
                "to [real, imaginary] for separate parts"
            )
    for each in chosen:
        if each.refusal:
            raise Problem(f"{each.name}: {each.refusal}" if each.name else each.refusal)
    return chosen


def _check_size(shape: tuple[int, ...], item_bytes: int) -> None:
    if not math.prod(shape):
        raise Problem(f"its array of shape {shape} is empty")
    if (size := math.prod(shape) * max(4, item_bytes)) > limits.CHANNEL_BYTES:
        raise Problem(
            f"its shape {shape} takes {size / 2**30:,.1f} GiB, and the limit is "
            f"{limits.CHANNEL_BYTES >> 30} GiB; keep fewer matrices"
        )


def _pieces(matrices: Array) -> Iterator[Array]:
    step = max(1, _ENTRIES_AT_ONCE // matrices[0].size)
    return (matrices[first : first + step] for first in range(0, len(matrices), step))


def _arranged(parts: list[Variable], axes: Axes) -> Array:
    """A copy [frame, chip, user], of the least type that holds it, whatever the file's was."""
    arrays = [with_complex_type(np.asarray(part.read())) for part in parts]
    array = joined(*arrays) if arrays[1:] else arrays[0]
    if array.dtype.kind not in "biufc":
        raise Problem(f"it holds {array.dtype}, not numbers")
    shape = sizes(array.shape, axes)
    array = array.transpose(sorted(range(len(axes)), key=lambda at: AXES.index(axes[at])))
    if "part" in axes:
        if array.shape[-1] != 2:
            raise Problem(f"the axis named part has the length {array.shape[-1]}, not 2")
        array = joined(array[..., 0], array[..., 1])
    array = array if array.ndim > 2 else array[None]
    if array.dtype.kind == "c" and not any(piece.imag.any() for piece in _pieces(array)):
        array = array.real
    single, double = (np.complex64, complex) if array.dtype.kind == "c" else (np.float32, float)
    with np.errstate(over="ignore", invalid="ignore"):
        fits = np.can_cast(array.dtype, single) or all(
            np.array_equal(piece.astype(single), piece) for piece in _pieces(array)
        )
        return np.array(array, single if fits else double, order="C").reshape(shape)


def _scaled_set(matrices: Array, power_control: bool, where: str) -> MatrixSet:
    """Scales in place. The digest is of the entries as they were given."""
    digest = hashlib.sha256(repr((matrices.shape, matrices.dtype.name, power_control)).encode())
    double, norms = np.result_type(matrices, float), []
    for piece in _pieces(matrices):
        piece += 0.0  # −0 becomes 0.
        digest.update(piece.astype(piece.dtype.newbyteorder("<"), copy=False).data)
        with np.errstate(over="ignore", invalid="ignore"):
            wide = piece.astype(double, copy=False)
            norms.append(np.linalg.norm(wide, axis=1))
    columns = np.concatenate(norms)
    faults = {"holds NaN or infinity": ~np.isfinite(columns), "is zero": columns == 0}
    if not power_control:
        faults["is over 240 dB below the strongest"] = columns < _WIDEST_RANGE * columns.max()
    for fault, found in faults.items():
        if found.any():
            matrix, column = np.argwhere(found)[0]
            raise Problem(f"{where}: column {column} of matrix {matrix} {fault} (counting from 0)")
    mean = math.sqrt(np.mean(columns**2))
    for piece, own in zip(_pieces(matrices), norms, strict=True):
        piece *= 1 / own[:, None] if power_control else np.float64(1 / mean)
    return MatrixSet(
        digest=digest.hexdigest()[:32],
        shape=matrices.shape,
        is_complex=matrices.dtype.kind == "c",
        equal_norms=power_control or bool(np.ptp(columns) < _EQUAL_POWERS * mean),
        entries=matrices,
    )
