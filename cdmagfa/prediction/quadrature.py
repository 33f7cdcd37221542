"""Gaussian integrals of functions that are nearly steps."""

import math
from functools import cache

import numpy as np
from scipy.special import erf, ndtr

from cdmagfa.model.arrays import Array
from cdmagfa.model.transfer import CLIP, LINEAR, SIGN, TANH, Transfer

BULK_EDGES = np.linspace(-8.8, 8.8, 9)
_BEND_OFFSETS = np.array([-20, -9, -4, -1.5, 0, 1.5, 4, 9, 20])
_TINY = 1e-150


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@cache
def _legendre(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def normal_rule(extra_edges: Array, order: int, bulk: Array = BULK_EDGES) -> tuple[Array, Array]:
    """Nodes and weights for E F(z): Gauss–Legendre panels, cut also at the extra edges.

    Gauss–Hermite would miss tanh(u/σ²), which turns between two of its nodes. The last axis holds
    the edges, and then the nodes; other axes are separate integrals.
    """
    shape = extra_edges.shape[:-1]
    inside = np.clip(extra_edges, bulk[0], bulk[-1])
    edges = np.sort(np.concatenate([inside, np.broadcast_to(bulk, (*shape, len(bulk)))], axis=-1))
    nodes, weights = _legendre(order)
    widths = np.diff(edges)[..., None]
    z = (edges[..., :-1, None] + widths * nodes).reshape(*shape, -1)
    return z, (widths * weights).reshape(*shape, -1) * normal_density(z)


def bend_edges(transfer: Transfer, mean: Array, slope: Array, blur: Array | float = 0.0) -> Array:
    """Panel edges in z where the shape, blurred by a normal, turns in `mean + slope · z`."""
    width = np.hypot(transfer.bend_width, blur)
    offsets = _BEND_OFFSETS if width.any() else np.zeros(1)
    slope = np.where(np.abs(slope) > _TINY, slope, _TINY)
    around = width[..., None] * offsets
    return np.concatenate(
        [(bend + around - mean[..., None]) / slope[..., None] for bend in transfer.bends], axis=-1
    )


@cache
def _tanh_as_error_functions() -> tuple[Array, Array]:
    """Scales k and weights with tanh(y) = Σ weight · erf(y / (k √2)).

    A logistic variable is 2 k z with k Kolmogorov-distributed (Andrews and Mallows, 1974), and the
    trapezoidal rule in ln k converges geometrically.
    """
    scales = np.exp(np.arange(-1.6, 1.4, 0.17))
    n = np.arange(1, 60)[:, None]
    weights = scales**2 * np.sum((-1.0) ** (n - 1) * n**2 * np.exp(-2 * (n * scales) ** 2), axis=0)
    return scales, weights / weights.sum()


def smoothed(transfer: Transfer, mean: Array, deviation: Array, order: int) -> Array:
    """E shape(mean + deviation · z)."""
    deviation = np.maximum(deviation, _TINY)
    if transfer == LINEAR:
        return mean
    if transfer == SIGN:
        return erf(mean / (math.sqrt(2) * deviation))
    if transfer == TANH:
        total = np.zeros_like(mean)
        for scale, weight in zip(*_tanh_as_error_functions(), strict=True):
            total += weight * erf(mean / np.sqrt(2 * (scale**2 + deviation**2)))
        return total
    if transfer == CLIP:
        return _smoothed_ramp(mean + 1, deviation) - _smoothed_ramp(mean - 1, deviation) - 1
    deviation = np.broadcast_to(deviation, mean.shape)
    z, weights = normal_rule(bend_edges(transfer, mean, deviation), order)
    return np.sum(weights * transfer.shape(mean[..., None] + deviation[..., None] * z), axis=-1)


def _smoothed_ramp(mean: Array, deviation: Array) -> Array:
    """E max(0, mean + deviation · z)."""
    ratio = np.clip(mean / deviation, -40, 40)
    return mean * ndtr(ratio) + deviation * normal_density(ratio)
