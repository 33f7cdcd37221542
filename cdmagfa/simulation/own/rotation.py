"""Haar-distributed rotations, as products of Householder reflections (Stewart, 1980)."""

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.normals import Normals


def rotated(columns: Array, axes: int, normals: Normals) -> Array:
    """Q c for each frame's columns c, given by [frame, column, chip]. They are overwritten.

    The first `axes` columns of Q are those of the QR factoring of a normal matrix. Its k-th
    reflection takes a fresh normal vector g of length N − k to −phase(g[0]) ‖g‖ e, so Q's k-th
    column is also multiplied by −phase(g[0]), which makes R's diagonal positive (Mezzadri, 2007).
    """
    from scipy.linalg import get_lapack_funcs

    (count, width, chips), is_complex = columns.shape, np.iscomplexobj(columns)
    vectors = normals((count, axes, chips * (2 if is_complex else 1)))
    vectors = vectors.astype(columns.real.dtype, copy=False).view(columns.dtype)
    vectors *= np.triu(np.ones((axes, chips), columns.real.dtype))
    leads, lengths = vectors.diagonal(0, 1, 2).copy(), np.sqrt(np.vecdot(vectors, vectors).real)
    phases = np.exp(1j * np.angle(leads)) if is_complex else np.copysign(1, leads)
    # In LAPACK's form, the reflection is I − τ v vᴴ, with v[0] = 1.
    vectors *= (1 / (leads + phases * lengths))[..., None]
    factors = (1 + abs(leads) / lengths).astype(columns.dtype)
    columns[..., :axes] *= -phases[:, None]
    (apply,) = get_lapack_funcs(("unmqr" if is_complex else "ormqr",), (columns,))
    workspace = 64 * (width + 65)
    for own, reflections, taus in zip(columns, vectors, factors, strict=True):
        own.T[:] = apply("L", "N", reflections.T, taus, own.T, workspace, overwrite_c=True)[0]
    return columns
