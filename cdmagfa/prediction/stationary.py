"""Every stationary state at a given load, with its stability."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from cdmagfa.errors import NumericalError
from cdmagfa.model.system import System
from cdmagfa.prediction.fixed_point import (
    Output,
    at_value,
    find_root,
    flip_radius,
    single_user_output,
)

LEAST_GAIN = 1e-13
_SCAN_STEP = 0.08


@dataclass(frozen=True)
class State:
    ber: float
    m: float
    c: float
    chi: float
    E: float
    F: float
    G: float
    at_value: float
    flip_radius: float | None
    stable: bool
    multivalued: bool


def _balance_response(system: System, noise: float) -> tuple[float, Output]:
    """The E that satisfies the response equation at this v, or the least E if none does."""

    def output(gain: float) -> Output:
        return single_user_output(system.rule, system.sigma2, noise, gain)

    def miss(gain: float) -> float:
        return 1 - gain - system.beta * output(gain).susceptibility

    if miss(1.0) >= 0:
        gain = 1.0
    else:
        gain = find_root(miss, LEAST_GAIN, 1.0) if miss(LEAST_GAIN) > 0 else LEAST_GAIN
    return gain, output(gain)


def _crossings(
    function: Callable[[float], float], grid: list[float]
) -> Iterator[tuple[float, bool]]:
    """The roots, in order, of a function that starts positive; and whether it falls there."""
    values = [function(grid[0])]
    for index in range(1, len(grid)):
        values.append(function(grid[index]))
        positive = values[-2] > 0
        if (values[-1] > 0) != positive:
            yield find_root(function, grid[index - 1], grid[index]), positive
        elif index > 1 and (values[-3] > 0) == positive:
            # Near a spinodal, two roots lie closer together than any grid.
            sign = 1 if positive else -1
            if sign * values[-3] > sign * values[-2] <= sign * values[-1]:
                low, high = grid[index - 2], grid[index]
                nearest = minimize_scalar(
                    lambda point, sign=sign: sign * function(point),
                    bounds=(low, high),
                    method="bounded",
                    options={"xatol": 1e-10 * high},
                )
                if nearest.fun < 0:
                    yield find_root(function, low, nearest.x), positive
                    yield find_root(function, nearest.x, high), not positive


def _states(system: System) -> Iterator[State]:
    def miss(noise: float) -> float:
        square_error = _balance_response(system, noise)[1].square_error
        # The smallest float keeps the sign positive at v = σ0² when the error underflows.
        return (system.beta * square_error - (noise - system.noise)) / noise + 5e-324

    largest = system.noise + 4.001 * system.beta  # (1 − g)² never exceeds 4
    count = max(3, math.ceil(math.log(largest / system.noise) / _SCAN_STEP))
    grid = [system.noise, *np.geomspace(system.noise, largest, count + 1)[1:].tolist()]
    for noise, attracting in _crossings(miss, grid):
        gain, output = _balance_response(system, noise)
        if gain == LEAST_GAIN:
            continue  # It would need a negative E, and so a negative response.
        if abs(miss(noise)) > 1e-8:
            raise NumericalError(f"the stationary equations did not converge near v = {noise:.6g}")
        at, flip = (
            at_value(output, system.beta, gain),
            flip_radius(system.rule, output, system.beta),
        )
        yield State(
            ber=float(ndtr(-1 / math.sqrt(noise))),
            m=1 - output.error,
            c=1 - 2 * output.error + output.square_error,
            chi=output.susceptibility / gain,
            E=gain,
            F=gain**2 * noise,
            G=system.beta * output.susceptibility if system.rule.reaction == "kept" else 0.0,
            at_value=at,
            flip_radius=flip,
            stable=attracting and at <= 1 and (flip is None or flip <= 1),
            multivalued=output.multivalued,
        )


def stationary_states(system: System) -> list[State]:
    """All states, lowest BER first. PIC and hard decisions have none at high load."""
    return list(_states(system))


@lru_cache(maxsize=256)
def best_state(system: System) -> State | None:
    return next(_states(system), None)
