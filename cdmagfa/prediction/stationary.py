"""Every stationary state at a given load, with its stability."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from scipy.special import ndtr

from cdmagfa.model.system import System
from cdmagfa.prediction.fixed_point import at_value, flip_radius, single_user_output
from cdmagfa.prediction.optimal import optimal_branches
from cdmagfa.prediction.root_search import Root, find_roots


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


def _roots(system: System) -> Iterable[Root]:
    if not system.is_optimal:
        return find_roots(system)
    # A matched detector has E = σ²/v, which leaves one equation.
    branches = optimal_branches(system.beta, system.noise)
    return [Root(noise, system.noise / noise, attracting) for noise, attracting in branches]


def _states(system: System) -> Iterator[State]:
    for root in _roots(system):
        noise, gain = root.noise, root.gain
        output = single_user_output(system.rule, system.sigma2, noise, gain)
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
            stable=root.attracting and at <= 1 and (flip is None or flip <= 1),
            multivalued=output.multivalued,
        )


def stationary_states(system: System) -> list[State]:
    """All states, lowest BER first. PIC and hard decisions have none at high load."""
    return sorted(_states(system), key=lambda state: state.F / state.E**2)


@lru_cache(maxsize=256)
def best_state(system: System) -> State | None:
    return next(_states(system), None)
