"""The stationary single-user problem, g = f(E + √F z + G g), for a = 1 and p = ½.

Write the field as E h + G g, with h = 1 + √v z, v = F/E² and E = 1/(1 + βχ). A state is a pair
(v, E) that satisfies

    v − σ0² = β E[(1 − g)²]        1 − E = β E[z g] / √v

with G = 1 − E for PIC, and G = 0 where the reaction is cancelled.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, ndtr

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array
from cdmagfa.model.receiver import Receiver
from cdmagfa.model.transfer import SIGN
from cdmagfa.prediction.integrals.quadrature import normal_density, normal_rule

# The bulk, and the tail as far as floating point reaches: at high Eb/N0 all errors lie there.
_EDGES = np.concatenate([np.arange(-39.0, -9, 1.5), np.arange(-9.0, 9.1, 1.5)])
_TOWARDS_ZERO = 2.5 ** np.arange(-15.0, 5)
_OFFSETS = np.concatenate([-_TOWARDS_ZERO, [0], _TOWARDS_ZERO])


@dataclass(frozen=True)
class Output:
    """Averages over g, at a trial pair (v, E)."""

    error: float
    """E[1 − g]."""
    square_error: float
    susceptibility: float
    """E[z g] / √v, which is E χ."""
    feedback: float
    """G."""
    multivalued: bool
    slopes: tuple[Array, Array] | None = None
    """Quadrature weights and d = (1 − g²)/σ²; None for sgn."""


def single_user_output(rule: Receiver, sigma2: float, noise: float, gain: float) -> Output:
    feedback = 1 - gain if rule.reaction == "kept" else 0.0
    deviation = math.sqrt(noise)
    if rule.transfer == SIGN:
        ber = float(ndtr(-1 / deviation))
        susceptibility = float(2 * normal_density(np.array(1 / deviation))) / deviation
        return Output(2 * ber, 4 * ber, susceptibility, feedback, multivalued=True)

    width = min(sigma2 / (gain * deviation), 1.0)
    z, weights = normal_rule(width * _OFFSETS - 1 / deviation, 10, _EDGES)
    drive = gain * (1 + deviation * z) / sigma2
    argument = np.copysign(_settle(np.abs(drive), feedback / sigma2), drive)
    error = 2 * expit(-2 * argument)
    slopes = 2 * error * expit(2 * argument) / sigma2
    multivalued = feedback > sigma2
    # Stein's lemma gives the same number from the slopes. That avoids cancellation where g is
    # nearly flat, but fails where it jumps or nearly does.
    gentle = not feedback and width > 0.1
    susceptibility = weights @ (gain * slopes if gentle else -z * error / deviation)
    return Output(
        float(weights @ error),
        float(weights @ error**2),
        float(susceptibility),
        feedback,
        multivalued,
        (weights, slopes),
    )


def _settle(drive: Array, feedback: float) -> Array:
    """The largest y with y = drive + feedback · tanh y: the solution with the drive's sign."""
    argument = drive + feedback
    # The equation is convex for y > 0, so Newton's method descends without overshooting.
    for _ in range(200):
        output = np.tanh(argument)
        miss = argument - drive - feedback * output
        if np.all(np.abs(miss) <= 1e-15 * (1 + argument)):
            return argument
        argument = argument - miss / np.maximum(1 - feedback * (1 - output**2), 1e-12)
    raise NumericalError("the single-user equation g = f(E + √F z + G g) did not converge")


def at_value(output: Output, beta: float, gain: float) -> float:
    """β E² E[(∂g/∂θ)²]; above 1 the state is unstable. A jump in g makes it infinite."""
    if output.slopes is None or output.multivalued:
        return math.inf
    weights, slopes = output.slopes
    return beta * gain**2 * float(weights @ (slopes / (1 - output.feedback * slopes)) ** 2)


def flip_radius(rule: Receiver, output: Output, beta: float) -> float | None:
    """The size of the most negative eigenvalue of soft PIC's linearised update."""
    if rule.reaction != "kept" or output.slopes is None:
        return None
    weights, slopes = output.slopes
    steepest = float(slopes.max())
    if not weights @ slopes > 0:
        return 0.0

    def bound(logit: float) -> float:
        # s = expit(logit) / max d. At high Eb/N0 the minimum is very near the upper end.
        share = slopes / steepest
        phi = beta * float(weights @ (slopes / (1 - share + expit(-logit) * share)))
        return (phi + math.sqrt(phi**2 + 4 * phi * steepest / expit(logit))) / 2

    result = minimize_scalar(bound, bounds=(-15, 25), method="bounded", options={"xatol": 1e-7})
    if not result.success:
        raise NumericalError("the period-two test did not converge")
    return float(result.fun)
