"""Where to put the GFA's sample users: a mixture of normals, centred where errors happen."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, softmax

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.prediction.population import Population

_MAX_COMPONENTS = 24
_MAX_DISTANCE = 38.0
_SAME_PLACE = 0.6
_PLAIN_SHARE = 0.25
_EVEN_SHARE = 0.5


@dataclass(frozen=True)
class Proposal:
    """A mixture: in component c and class k, η ~ N(distances[c,k] · directions[c], I)."""

    shares: Array
    """[component, class]; they sum to 1."""
    directions: Array
    """[component, stage], each of unit length."""
    distances: Array
    """[component, class]"""


@dataclass(frozen=True)
class FieldFit:
    """The best linear account of one field: u ≈ gain · a b + noise · η."""

    gain: float
    noise: Array
    thresholds: list[Coefficient]

    def margins(self, users: Population) -> Array:
        """[side, class]: the deviations from the mean down, and up, to a wrong decision."""
        classes, means = np.arange(len(users.sent)), self.gain * users.symbols
        edges = np.array(np.broadcast_arrays(-np.inf, *self.thresholds, np.inf, classes)[:-1])
        gaps = [means - edges[users.sent, classes], edges[users.sent + 1, classes] - means]
        return np.array(gaps) / np.linalg.norm(self.noise)


def design_proposal(
    users: Population, stages: int, fits: list[FieldFit], by_group: bool = False
) -> Proposal:
    """The plain law, and for each stage a copy centred where its errors happen.

    With `by_group`, every class gets a part of the sample, however few of the errors it makes.
    """
    # Strong users are rare under heavy shadowing, yet they carry the interference.
    plain = users.probabilities * (1 + users.importance)
    plain /= plain.sum()
    components = [(plain, np.eye(1, stages + 1)[0], np.zeros_like(plain))]
    candidates = list(_error_centres(users, fits))
    centres = np.array([np.sum(share * far) * way for share, way, far in candidates])
    # Farthest first, so that a limited number of components still covers every stage.
    gaps = np.full(len(candidates), np.inf)
    while candidates and gaps.max() > _SAME_PLACE and len(components) <= _MAX_COMPONENTS:
        chosen = len(gaps) - 1 - int(np.argmax(gaps[::-1]))
        components.append(candidates[chosen])
        gaps = np.minimum(gaps, np.linalg.norm(centres - centres[chosen], axis=1))
    shares, directions, distances = (np.array(part) for part in zip(*components, strict=True))
    if by_group:
        shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(plain)
    if len(shares) > 1:
        shares[0] *= _PLAIN_SHARE
        shares[1:] *= (1 - _PLAIN_SHARE) / (len(shares) - 1)
    return Proposal(shares, directions, distances)


def _error_centres(users: Population, fits: list[FieldFit]) -> Iterator[tuple[Array, Array, Array]]:
    """By stage and side: each class's share of the errors, and the direction and distance there."""
    for fit in fits:
        deviation = np.linalg.norm(fit.noise)
        if deviation == 0:
            continue
        for side, margins in zip((-1, 1), fit.margins(users), strict=True):
            log_errors = np.log(users.probabilities) + log_ndtr(-np.clip(margins, -1e3, 1e3))
            if np.isfinite(margins).any():
                distances = side * np.where(margins < np.inf, np.clip(margins, 0, _MAX_DISTANCE), 0)
                # Weak users make most errors, but later stages inherit the strong ones'.
                log_squares = log_errors + 2 * np.log(np.maximum(users.amplitudes, 1e-100))
                share = (softmax(log_errors) + 2 * softmax(log_squares)) / 3
                yield share, fit.noise / deviation, distances
