"""Choosing the kernel that multiplies packed ±1 matrices. All of them give the same bytes."""

import warnings
from functools import cache

import numpy as np

from cdmagfa.compiler import cpu_features
from cdmagfa.errors import InputError, RunError
from cdmagfa.simulation.intrinsics import TILE
from cdmagfa.simulation.layout import draw_matrices
from cdmagfa.simulation.products import Product
from cdmagfa.simulation.shuffles import SHUFFLES


def available_kernels() -> list[str]:
    """The kernels that this CPU runs natively, fastest first."""
    features = cpu_features()
    return [name for name, (feature, _, _) in SHUFFLES.items() if feature in features] + [
        "portable"
    ]


def choose_kernel(requested: str) -> str:
    available = available_kernels()
    if requested == "auto":
        return available[0]
    if requested not in available:
        raise InputError(
            f"simulation.kernel: this CPU cannot run {requested}; "
            f"use auto, {' or '.join(available)}"
        )
    return requested


@cache
def checked_kernel(requested: str, dtype: str) -> str:
    """The chosen kernel if it gets a small product right, or else the next one that does."""
    available = available_kernels()
    for name in available[available.index(choose_kernel(requested)) :]:
        try:
            if _is_exact(name, dtype):
                return name
            fault = "gave a wrong product"
        except Exception as error:  # A compiler that does not know the CPU can raise anything.
            fault = f"failed ({type(error).__name__}: {error})"
        if name != "portable":
            message = f"the {name} kernel {fault} on this CPU, so a slower one is used"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    raise RunError(f"no kernel works on this CPU: the portable one {fault}")


def _is_exact(name: str, dtype: str) -> bool:
    """Multiply S and Sᵀ by integers of every depth, whose sums float32 holds exactly."""
    size, seed = 3 * TILE, 0
    words = np.random.default_rng(seed).bit_generator.random_raw(size**2 // 64).view(np.uint32)
    bits = words.reshape(3, 3, TILE, 1) >> np.arange(TILE, dtype=np.uint32) & 1
    signs = 1 - 2 * bits.swapaxes(1, 2).reshape(size, size).astype(int)
    rng = np.random.default_rng(seed)
    matrices = draw_matrices(rng, 1, 1, size, size)
    limits = np.tile([0, 31, 4095, 100_000], 3).repeat(8)
    inputs = rng.integers(-limits, limits + 1)
    return all(
        np.array_equal(
            Product(name, matrix, size, 1.0, 1.0)(inputs.astype(dtype)[None, None])[0, 0],
            dense @ inputs,
        )
        for matrix, dense in zip(matrices, (signs, signs.T), strict=True)
    )
