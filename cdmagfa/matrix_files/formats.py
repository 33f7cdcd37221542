"""The variables of a file. Each is listed from its header, and read only when it is chosen."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from cdmagfa.config.values import Problem
from cdmagfa.matrix_files.text import read_matrix
from cdmagfa.model.arrays import Array

_PICKLE = "it is a pickle, which could run code; save a plain numeric array"
_LINK = "it links to another file; give that file, or copy the data into this one"
_MATLAB_SIZES = {"double": 8, "single": 4, "sparse": 8, "logical": 1}


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    """As the user's own tool shows it."""
    item_bytes: int
    read: Callable[[], Any]
    frames_last: bool = False
    """MATLAB's habit."""
    refusal: str = ""


def _refused(name: str, why: str) -> Variable:
    return Variable(name, (), 0, list, refusal=why)


def in_memory(values: Any) -> Variable:
    if hasattr(values, "toarray"):
        return Variable("", values.shape, values.dtype.itemsize, values.toarray)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise Problem(f"it is not a rectangular array of numbers ({error})") from error
    return Variable("", array.shape, array.dtype.itemsize, lambda: array)


def variables(path: Path, open_files: ExitStack) -> list[Variable]:
    """The format is told by the first bytes, whatever the name says."""
    file = open_files.enter_context(path.open("rb"))
    head = file.read(1024)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return [_npy("", file, partial(np.load, path, mmap_mode="r"))]
    if head.startswith(b"PK"):
        return list(_npz(open_files.enter_context(zipfile.ZipFile(file))))
    if b"\x89HDF" in (head[:4], head[512:516]) or path.suffix.lower() in (".h5", ".hdf5"):
        import h5py

        return list(_hdf5(open_files.enter_context(h5py.File(file)), head.startswith(b"MATLAB")))
    if head.startswith(b"\x80"):
        raise Problem(_PICKLE)
    if head.startswith(b"# Created by Octave"):
        raise Problem("it is in Octave's text format; save it with -v7")
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return list(_matlab(file))
    if path.suffix.lower() in (".npy", ".npz"):
        raise Problem("it is empty, cut short, or not a NumPy file")
    return [in_memory(read_matrix(path))]


def _npy(name: str, file: IO[bytes], read: Callable[[], Array]) -> Variable:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    header = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    return (
        _refused(name, _PICKLE) if dtype.hasobject else Variable(name, shape, dtype.itemsize, read)
    )


def _npz(archive: zipfile.ZipFile) -> Iterator[Variable]:
    def read(member: str) -> Array:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    members = archive.namelist()
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):
        raise Problem("it is a SciPy sparse matrix; save its toarray(), or pass it from Python")
    for member in members:
        if member.endswith(".pkl"):  # PyTorch's files are such archives.
            raise Problem(_PICKLE)
        if member.endswith(".npy"):
            with archive.open(member) as file:
                yield _npy(member.removesuffix(".npy"), file, partial(read, member))


def _matlab(file: IO[bytes]) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Array:
        found = loadmat(file, variable_names=[name])[name]
        return found.toarray() if hasattr(found, "toarray") else found

    for name, shape, kind in whosmat(file):
        integer = re.fullmatch(r"u?int(\d+)", kind)
        if size := int(integer[1]) // 8 if integer else _MATLAB_SIZES.get(kind):
            yield Variable(name, tuple(map(int, shape)), size, partial(read, name), True)
        elif kind in ("struct", "cell", "object"):
            why = f"it is a MATLAB {kind}; save the matrices as a numeric variable of their own"
            yield Variable(name, (), 0, list, True, why)


def _hdf5(group: Any, matlab: bool, visited: tuple[Any, ...] = ()) -> Iterator[Variable]:
    """MATLAB stores its axes in reverse."""
    import h5py

    for key in group:
        name, link = f"{group.name}/{key}".lstrip("/"), group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield _refused(name, _LINK)
        if not isinstance(link, h5py.HardLink) or key.startswith("#"):
            continue  # A soft link's target is listed under its own name, if it is in this file.
        item = group[key]
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            yield Variable(name, shape, 8, partial(_sparse, item, shape), True)
        elif isinstance(item, h5py.Group):
            yield from () if item in (*visited, group) else _hdf5(item, matlab, (*visited, group))
        elif isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
            yield _refused(name, _LINK)
        elif (
            isinstance(item, h5py.Dataset)
            and item.shape
            and item.attrs.get("MATLAB_class") != b"char"
        ):
            step = -1 if matlab or "MATLAB_class" in item.attrs else 1
            yield Variable(
                name,
                item.shape[::step],
                item.dtype.itemsize,
                partial(_dataset, item, step),
                step < 0,
            )


def _dataset(item: Any, step: int) -> Array:
    return item[()].T if step < 0 else item[()]


def _sparse(item: Any, shape: tuple[int, int]) -> Array:
    from scipy.sparse import csc_array

    parts = {each.name.split("/")[-1]: each for each in _hdf5(item, False)}
    if any(
        each.refusal or np.prod(each.shape) > shape[0] * shape[1] + shape[1] + 1
        for each in parts.values()
    ):
        raise Problem("its sparse matrix is damaged, or links to another file")
    entries, rows, starts = (parts[key].read().ravel() for key in ("data", "ir", "jc"))
    matrix = csc_array((with_complex_type(entries), rows.astype(int), starts.astype(int)), shape)
    matrix.check_format()
    return matrix.toarray()


def with_complex_type(array: Array) -> Array:
    """Complex numbers from a compound type of real and imaginary parts, as MATLAB's."""
    names = sorted(array.dtype.names or (), key=str.lower, reverse=True)
    if [name[0].lower() for name in names] != ["r", "i"]:
        return array
    return joined(*(array[name] for name in names))


def joined(real: Array, imaginary: Array) -> Array:
    if real.shape != imaginary.shape or not {real.dtype.kind, imaginary.dtype.kind} <= set("biuf"):
        raise Problem("the real and imaginary parts must be real arrays of one shape")
    whole = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    whole.real, whole.imag = real, imaginary
    return whole
