"""Running a detector on a user's own S and y."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdmagfa.commands.jobs.points import points
from cdmagfa.errors import InputError
from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.model.users import Discrete
from cdmagfa.runs.plan import load_config
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.detection import run_detector

_AMPLITUDE_LEVELS = 64


@dataclass(frozen=True)
class Detection:
    """Arrays of shape (stages + 1, K), or (stages + 1, frames, K) for several frames."""

    bits: Array
    """The decisions, ±1."""
    estimates: Array
    """x[t+1]."""
    fields: Array
    """u[t]."""


def detect(
    S: ArrayLike,
    y: ArrayLike,
    detector: str | Mapping[str, Any] = "bp",
    *,
    ebn0_db: float | None = None,
    sigma2: float | None = None,
    stages: int = 10,
    amplitudes: ArrayLike | None = None,
    p_plus: float = 0.5,
) -> Detection:
    """Detect the bits b in y = S (a∘b) + noise, in double precision.

    S: N × K, with columns of about unit norm, such as ±1/√N chips.
    y: N chips, or one row of them for each frame.
    detector: a built-in name or a generic rule, as in a config.
    ebn0_db, sigma2: the channel's noise and the detector's belief about it. Give either or both.
    amplitudes, p_plus: what the receiver knows of the K users.
    """
    matrix, received = _real(S, "S"), _real(y, "y")
    if matrix.ndim != 2 or received.ndim not in (1, 2) or received.shape[-1] != len(matrix):
        raise InputError(
            f"S must be N × K and y of length N, not {matrix.shape} and {received.shape}"
        )
    chips, users = matrix.shape
    energy = np.sum(matrix**2) / users
    if abs(energy - 1) > max(0.05, 8 / matrix.size**0.5):  # Gaussian chips scatter this much.
        raise InputError(f"the columns of S must have unit norm; divide S by {energy**0.5:.4g}")
    if ebn0_db is None and sigma2 is None:
        raise InputError("give the noise, as ebn0_db or sigma2")
    known = None if amplitudes is None else _real(amplitudes, "amplitudes")
    if known is not None and (known.shape != (users,) or known.min() < 0 or not known.any()):
        raise InputError(f"amplitudes must be {users} numbers, none negative and not all 0")

    settings = {"detector": detector, "beta": users / chips, "stages": stages}
    settings |= {"ebn0_db": ebn0_db or 0, "sigma2": "matched" if sigma2 is None else sigma2}
    config = load_config("theory", settings | {"users": {"p_plus": p_plus}}).config
    point, *others = points(config)
    if others:
        raise InputError("detect takes one detector and one noise level, not a sweep")
    system, stages = point.system, config.stages
    if ebn0_db is None:
        system = replace(system, noise=system.sigma2)

    frames = np.atleast_2d(received)
    run = run_detector(
        system,
        DenseCodes(matrix),
        frames,
        None if known is None else known[None],
        stages,
        _responses(system, known, stages),
    )
    shape = (stages + 1, *received.shape[:-1], users)
    fields, estimates = (np.reshape(part, shape) for part in [*zip(*run, strict=True)][:2])
    return Detection(np.where(estimates < 0, -1, 1), estimates, fields)


def _real(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array") from error
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real numbers")
    return array.astype(float, copy=False)


def _responses(system: System, amplitudes: Array | None, stages: int) -> tuple[float, ...]:
    """ORC-PIC's gains, for users distributed like the given ones."""
    if not system.rule.uses_response:
        return ()
    from cdmagfa.prediction.density_evolution import responses

    if amplitudes is not None:
        groups = np.array_split(np.sort(amplitudes) ** 2, min(len(amplitudes), _AMPLITUDE_LEVELS))
        law = Discrete(tuple(np.sqrt(g.mean()) for g in groups), tuple(map(len, groups)))
        # The theory scales amplitudes to unit power, so the noise must be scaled with them.
        power = float(np.mean(amplitudes**2))
        users = replace(system.users, amplitude=law)
        system = replace(
            system, noise=system.noise / power, sigma2=system.sigma2 / power, users=users
        )
    return responses(system, stages)
