"""Running a detector on a user's own S and y."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdmagfa.api.arguments import check_channel, code_matrix, known_amplitudes, received_frames
from cdmagfa.api.matrix import check_mean, unit_columns, unusual_interference
from cdmagfa.commands.jobs.points import points
from cdmagfa.config.values import is_word
from cdmagfa.errors import InputError
from cdmagfa.model.arrays import Array
from cdmagfa.model.constellations import Constellation
from cdmagfa.model.system import System
from cdmagfa.model.transfer import Transfer
from cdmagfa.model.users import Discrete
from cdmagfa.runs.plan import load_config
from cdmagfa.simulation.codes import DenseCodes, complex_rows
from cdmagfa.simulation.detection import run_detector

_AMPLITUDE_LEVELS = 64


@dataclass(frozen=True)
class Detection:
    """Arrays of shape (stages + 1, K), or (stages + 1, frames, K) for several frames.

    Beyond BPSK, `bits` and `llrs` have one more axis, for a symbol's bits in 3GPP's order.
    """

    bits: Array
    """The decisions: +1 for a 0, and −1 for a 1."""
    estimates: Array
    """x[t+1], the estimate of x in y = S x."""
    fields: Array
    """u[t], for S with columns of unit norm."""
    llrs: Array = field(default_factory=lambda: np.empty(0))
    """ln P(+1)/P(−1) of each bit, as the detector believes it."""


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
    modulation: str = "bpsk",
) -> Detection:
    """Detect the symbols b, of unit energy, in y = S (a∘b) + noise, in double precision.

    S: N × K with columns of any scale, dense or SciPy sparse; or frames × N × K.
    y: N chips as a row or a column, or one of those for each frame.
    detector: a built-in name or a generic rule, as in a config.
    ebn0_db: the channel's noise, against the mean energy of a column of S.
    sigma2: the detector's belief about the noise variance, E|n|², in the units of y. Give either
        of these two, or both.
    amplitudes, p_plus: what the receiver knows of the K users.
    modulation: as in a config. For QAM, y is complex, and S may be.
    """
    matrix = code_matrix(S)
    received, frame_axis = received_frames(y, matrix.shape)
    chips, users = matrix.shape[-2:]
    unit, norms = unit_columns(matrix)
    check_mean(unit)
    # The model's users have unit power on average, so y is brought to that scale.
    scale = math.sqrt(np.mean(norms**2))
    columns = np.atleast_2d(norms / scale)

    settings = {"detector": detector, "beta": users / chips, "stages": stages}
    settings |= {"modulation": modulation, "users": {"p_plus": p_plus}}
    system, stages = _system(settings, ebn0_db, sigma2, scale)
    constellation = system.constellation
    check_channel(constellation, unit, received)
    if system.rule.reaction == "cancelled" and (ratio := unusual_interference(unit)) is not None:
        warnings.warn(
            f"S is far from a random code: its columns interfere {ratio:.2g} times as much. "
            f"{detector} assumes a random one, and may do much worse than the matched filter; "
            "try soft-pic, or a rule from gfa design",
            stacklevel=2,
        )

    known = None if amplitudes is None and np.all(columns == 1) else columns
    if amplitudes is not None:
        known = columns * known_amplitudes(amplitudes, len(received), users)
    if constellation.is_complex:
        received = math.sqrt(2) * np.hstack([received.real, received.imag])
    gains, system = _responses(system, known, stages), _for_columns(system, columns)
    run = list(run_detector(system, DenseCodes(unit), received / scale, known, stages, gains))

    def by_user(values: list[Array]) -> Array:
        rows = np.reshape(values, (stages + 1, len(received), -1))
        return complex_rows(rows) / math.sqrt(2) if constellation.is_complex else rows

    # c a u does not depend on the units of y, which fixes those of u.
    sharpness = system.rule.sharpness
    field_unit = sharpness(system.sigma2) / (sharpness(system.sigma2 * scale**2) * scale)
    bits = [constellation.labels[stage.estimator.decide(stage.fields)] for stage in run]
    arrays = (
        _by_symbol(bits, constellation),
        by_user([stage.estimates for stage in run]) / columns,
        by_user([stage.fields for stage in run]) * field_unit,
        _by_symbol([stage.estimator.llrs(stage.fields) for stage in run], constellation),
    )
    return Detection(*(array if frame_axis else array[:, 0] for array in arrays))


def _by_symbol(values: list[Array], constellation: Constellation) -> Array:
    """[stage, frame, user, bit], from the bits of each real dimension. I and Q alternate."""
    if constellation.bits == constellation.dimensions == 1:
        return np.array(values)[..., 0]
    parts = np.stack(np.split(np.array(values), constellation.dimensions, axis=2), axis=-1)
    return parts.reshape(*parts.shape[:3], -1)


def _system(
    settings: dict[str, Any], ebn0_db: Any, sigma2: Any, scale: float
) -> tuple[System, int]:
    if ebn0_db is None and (sigma2 is None or is_word(sigma2, "matched")):
        raise InputError("give the noise, as ebn0_db or sigma2")
    if sigma2 is not None and scale != 1:
        with suppress(TypeError, ValueError):  # The config's own message then names the fault.
            sigma2 = np.asarray(sigma2, float) / scale**2
    noise = {"ebn0_db": 0 if ebn0_db is None else ebn0_db}
    noise["sigma2"] = "matched" if sigma2 is None else sigma2
    loaded = load_config("theory", settings | noise)
    point, *others = points(loaded.config)
    if others:
        raise InputError("detect takes one detector and one noise level, not a sweep")
    for warning in loaded.warnings:
        warnings.warn(warning, stacklevel=3)
    system = replace(point.system, noise=point.system.sigma2) if ebn0_db is None else point.system
    return system, loaded.config.stages


def _for_columns(system: System, columns: Array) -> System:
    """A transfer that ignores amplitudes, such as clip, must act on x and not on a scaled x."""
    transfer = system.rule.transfer
    if transfer.informed or np.all(columns == 1):
        return system
    scales, plain = np.tile(columns, system.constellation.dimensions), system.estimator(None)
    zero: Any = transfer.zero * scales
    rescaled = Transfer("rescaled", lambda fields: scales * plain(fields / scales), zero=zero)
    return replace(system, rule=replace(system.rule, transfer=rescaled))


def _responses(system: System, amplitudes: Array | None, stages: int) -> tuple[float, ...]:
    """ORC-PIC's gains, for users distributed like the given ones."""
    if not system.rule.uses_response:
        return ()
    from cdmagfa.prediction.density_evolution import responses

    if amplitudes is not None:
        powers = np.sort(amplitudes, axis=None) ** 2
        groups = np.array_split(powers, min(len(powers), _AMPLITUDE_LEVELS))
        law = Discrete(tuple(np.sqrt(g.mean()) for g in groups), tuple(map(len, groups)))
        # The theory scales amplitudes to unit power, so the noise must be scaled with them.
        power = float(powers.mean())
        users = replace(system.users, amplitude=law)
        system = replace(
            system, noise=system.noise / power, sigma2=system.sigma2 / power, users=users
        )
    return responses(system, stages)
