"""Cheap signs that a set of matrices is too unlike a large, uniformly rotated one for the theory.

docs/channels.md has their values on channels where it holds and where it fails.
"""

from typing import NamedTuple

import numpy as np

from cdmagfa.model.matrix_set import MatrixSet, once_per_set

_FEWEST_USERS, _FEWEST_INTERFERERS, _WIDEST_SPREAD = 128, 30, 0.1
_RIDGE = 0.1


class Signs(NamedTuple):
    interferers: float
    """How many equal interferers would give a user the same mean fourth power of W[k,j]."""
    between_matrices: float
    """The deviation of ln SINR after LMMSE at 10 dB, between the matrices' means."""
    between_users: float
    """The same, between the users of a matrix."""


@once_per_set
def signs(channel: MatrixSet) -> Signs:
    grams, identity = channel.grams(), np.eye(channel.shape[2])
    others = grams - identity
    squares = np.concatenate([others.real**2, others.imag**2], axis=-1)
    second, fourth = squares.sum(axis=-1), (squares**2).sum(axis=-1)
    interferers = np.mean(second**2) / fourth.mean() if second.mean() > 1e-4 else np.inf
    errors = _RIDGE * np.linalg.inv(grams + _RIDGE * identity).diagonal(0, 1, 2).real
    logs = np.log(1 / errors - 1)
    powers = np.log(np.mean(abs(channel.sample()) ** 2, axis=(1, 2)))
    return Signs(
        float(interferers),
        float(np.std(logs.mean(axis=1) + powers)),
        float(logs.var(axis=1).mean() ** 0.5),
    )


def doubts(channel: MatrixSet) -> list[str]:
    found, users = signs(channel), channel.shape[2]
    few = users * (1 + channel.is_complex) < _FEWEST_USERS
    reasons = {
        f"{users} users are too few": few,
        f"the signatures are sparse ({found.interferers:.0f} interferers each)": not few
        and found.interferers < _FEWEST_INTERFERERS,
        (
            f"the matrices' spectra or powers differ, by {found.between_matrices:.0%} in SINR"
        ): found.between_matrices > _WIDEST_SPREAD,
        f"the users of a matrix differ, by {found.between_users:.0%} in SINR": found.between_users
        > _WIDEST_SPREAD,
    }
    return [reason for reason, holds in reasons.items() if holds]
