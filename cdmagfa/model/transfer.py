"""Transfer functions f, which turn a field u into the next estimate x."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cdmagfa.model.arrays import Array, Coefficient

ArrayFunction = Callable[[Array], Array]


@dataclass(frozen=True)
class Transfer:
    """The shape of f. Two transfers are the same if their names are."""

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


def _sign(argument: Array) -> Array:
    # Adding 0 turns −0.0 into +0.0, so that sgn(0) = +1.
    return np.copysign(1, argument + 0)


def _identity(argument: Array) -> Array:
    return argument


def _clip(argument: Array) -> Array:
    return np.clip(argument, -1, 1)


def _clip_slope(argument: Array) -> Array:
    return (np.abs(argument) < 1).astype(argument.dtype)


def _tanh_slope(argument: Array) -> Array:
    # Unlike 1 − tanh², this keeps its relative accuracy in the tails.
    decay = np.exp(-2 * np.abs(argument))
    return 4 * decay / (1 + decay) ** 2


TANH = Transfer("tanh", np.tanh, _tanh_slope, informed=True, bend_width=1.0)
SIGN = Transfer("sign", _sign, informed=True)
LINEAR = Transfer("linear", _identity, np.ones_like)
CLIP = Transfer("clip", _clip, _clip_slope, bends=(-1.0, 1.0))
TRANSFERS = {transfer.name: transfer for transfer in (TANH, SIGN, LINEAR, CLIP)}


def scaled(coefficient: Coefficient, values: Array) -> Array:
    """coefficient × values, with no pass over the array when the coefficient is 1."""
    return values if isinstance(coefficient, float) and coefficient == 1 else coefficient * values


@dataclass(frozen=True)
class Estimator:
    """A transfer function at one receiver: f(u) = scale · shape(gain · u + bias)."""

    transfer: Transfer
    scale: Coefficient = 1.0
    gain: Coefficient = 1.0
    bias: float = 0.0

    def argument(self, fields: Array) -> Array:
        argument = scaled(self.gain, fields)
        return argument + self.bias if self.bias else argument

    def __call__(self, fields: Array) -> Array:
        return scaled(self.scale, self.transfer.shape(self.argument(fields)))

    def slope(self, fields: Array) -> Array | None:
        if self.transfer.slope is None:
            return None
        return self.scale * self.gain * self.transfer.slope(self.argument(fields))

    def threshold(self) -> Array:
        """The least field decided as +1. A user known to be silent has x = 0, which is +1."""
        gain = np.asarray(self.gain)
        distance = (self.transfer.zero - self.bias) / np.where(gain > 0, gain, 1)
        return np.where(gain > 0, distance, -np.inf)
