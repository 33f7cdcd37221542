"""Transfer functions f, which turn a field u into the next estimate x."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient, library_of

ArrayFunction = Callable[[Array], Array]


@dataclass(frozen=True)
class Transfer:
    """The shape of f for two levels; `estimators` has the rest. Its name is its identity."""

    name: str
    shape: ArrayFunction = field(compare=False)
    slope: ArrayFunction | None = field(default=None, compare=False)
    """None where f jumps, or its derivative is unknown."""
    informed: bool = field(default=False, compare=False)
    """Whether f takes the form a·shape(a c u + λ) at a receiver that knows a and p."""
    odd: bool = field(default=True, compare=False)
    bends: tuple[float, ...] = field(default=(0.0,), compare=False)
    """Where the shape jumps or turns, for quadrature."""
    bend_width: float = field(default=0.0, compare=False)
    """The scale on which it turns there; 0 for a corner or a jump."""
    zero: float = field(default=0.0, compare=False)
    """The least argument at which the shape is not negative, and the decision is +1."""
    kinks: tuple[float, ...] = field(default=(), compare=False)
    """The corners and jumps that a user listed for a function of their own."""


def _sign(argument: Array) -> Array:
    # Adding 0 turns −0.0 into +0.0, so that sgn(0) = +1.
    return library_of(argument).copysign(1, argument + 0)


def _tanh(argument: Array) -> Array:
    return library_of(argument).tanh(argument)


def _identity(argument: Array) -> Array:
    return argument


def _clip(argument: Array) -> Array:
    return library_of(argument).clip(argument, -1, 1)


def _clip_slope(argument: Array) -> Array:
    return (np.abs(argument) < 1).astype(argument.dtype)


def _tanh_slope(argument: Array) -> Array:
    # Unlike 1 − tanh², this keeps its relative accuracy in the tails.
    decay = np.exp(-2 * np.abs(argument))
    return 4 * decay / (1 + decay) ** 2


def soft_threshold(fields: Array, threshold: Coefficient = 1.0) -> Array:
    """sign(u) max(|u| − θ, 0)."""
    return fields - library_of(fields).clip(fields, -threshold, threshold)


TANH = Transfer("tanh", _tanh, _tanh_slope, informed=True, bend_width=1.0)
SIGN = Transfer("sign", _sign, informed=True)
LINEAR = Transfer("linear", _identity, np.ones_like)
CLIP = Transfer("clip", _clip, _clip_slope, bends=(-1.0, 1.0))
TRANSFERS = {transfer.name: transfer for transfer in (TANH, SIGN, LINEAR, CLIP)}

SOFT_THRESHOLD = Transfer("soft-threshold", soft_threshold, informed=True)
MINIMAX_THRESHOLD = Transfer("minimax-threshold", soft_threshold, informed=True)
THRESHOLDS = {transfer.name: transfer for transfer in (SOFT_THRESHOLD, MINIMAX_THRESHOLD)}
"""These are for sparse signals alone. A rule sets the first one's θ, and the noise the second's."""
