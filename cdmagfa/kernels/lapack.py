"""LAPACK's Cholesky factor and triangular inverse, which let other threads run meanwhile.

SciPy's own wrappers hold Python's global lock. On a large matrix, that would keep the thread that
obeys SIGTERM waiting for many seconds. These call the same routines, and give the same bits.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from scipy.linalg import cython_lapack, get_lapack_funcs

from cdmagfa.model.arrays import Array

_LARGE_ORDER = 1024
Routine = Callable[..., tuple[Array, int]]


def potrf_and_trtri(matrices: Array) -> tuple[Routine, Routine]:
    """As `scipy.linalg.get_lapack_funcs` gives them, for matrices of this type and size."""
    potrf, trtri = get_lapack_funcs(("potrf", "trtri"), (matrices,))
    if matrices.shape[-1] < _LARGE_ORDER:
        return potrf, trtri

    def factor(matrix: Array, lower: bool, overwrite_a: bool) -> tuple[Array, int]:
        matrix = _in_column_order(matrix, potrf.dtype, overwrite_a)
        info = _call(f"{potrf.typecode}potrf", matrix, b"L" if lower else b"U")
        for index, row in enumerate(matrix.T if lower else matrix):
            row[:index] = 0  # LAPACK leaves the other triangle as it was.
        return matrix, info

    def invert(matrix: Array, lower: bool, overwrite_c: bool) -> tuple[Array, int]:
        matrix = _in_column_order(matrix, trtri.dtype, overwrite_c)
        return matrix, _call(f"{trtri.typecode}trtri", matrix, b"L" if lower else b"U", b"N")

    return factor, invert


def _in_column_order(matrix: Array, dtype: np.dtype, overwrite: bool) -> Array:
    return np.asfortranarray(matrix, dtype) if overwrite else np.array(matrix, dtype, order="F")


def _call(name: str, matrix: Array, *options: bytes) -> int:
    """Run a routine in place, and return its `info`. A call through ctypes frees the lock."""
    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    # A LAPACK with 32-bit integers uses the low half of each.
    order, info = ctypes.c_int64(len(matrix)), ctypes.c_int64(0)
    size = ctypes.byref(order)
    arguments = *options, size, matrix.ctypes.data, size, ctypes.byref(info)
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))
    prototype(address_of(capsule, name_of(capsule)))(*arguments)
    return info.value
