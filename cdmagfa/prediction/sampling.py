"""Weighted sample users for the GFA: scrambled Sobol points, moved to where errors happen."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax
from scipy.stats import qmc

from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.prediction.population import Population

_SOBOL_BITS = 30
_COMMON_BER = 0.05
_MAX_COMPONENTS = 24
_MAX_DISTANCE = 38.0
_SAME_PLACE = 0.6
_SMALL_SHIFT = 0.03


@dataclass(frozen=True)
class Proposal:
    """A mixture: in component c and class k, η ~ N(distances[c,k] · directions[c], I)."""

    shares: Array
    """[component, class]; they sum to 1."""
    directions: Array
    """[component, stage]"""
    distances: Array
    """[component, class]"""


@dataclass(frozen=True)
class FieldFit:
    """The best linear account of one field: u ≈ gain · a b + noise · η."""

    gain: float
    noise: Array
    thresholds: list[Coefficient]


def design_proposal(users: Population, stages: int, fits: list[FieldFit]) -> Proposal:
    """The plain law, and for each stage with rare errors a copy centred where they happen."""
    # Strong users are rare under heavy shadowing, yet they carry the interference.
    plain = users.probabilities * (1 + users.amplitudes**2)
    plain /= plain.sum()
    shares, directions, distances = [plain], [np.zeros(stages + 1)], [np.zeros_like(plain)]
    candidates = list(_error_centres(users, fits))
    centres = np.array([np.sum(share * far) * way for share, way, far in candidates])
    # Farthest first, so that a limited number of components still covers every stage.
    gaps = np.full(len(candidates), np.inf)
    while candidates and gaps.max() > _SAME_PLACE and len(shares) <= _MAX_COMPONENTS:
        chosen = len(gaps) - 1 - int(np.argmax(gaps[::-1]))
        for collected, part in zip(
            (shares, directions, distances), candidates[chosen], strict=True
        ):
            collected.append(part)
        gaps = np.minimum(gaps, np.linalg.norm(centres - centres[chosen], axis=1))
    sizes = np.ones(len(shares))
    sizes[0] = max(1, len(shares) - 1)
    mixture = np.array(shares) * (sizes / sizes.sum())[:, None]
    return Proposal(mixture, np.array(directions), np.array(distances))


def _error_centres(users: Population, fits: list[FieldFit]) -> Iterator[tuple[Array, Array, Array]]:
    """By stage and side: each class's share of the errors, and the direction and distance there."""
    classes = np.arange(len(users.sent))
    for fit in fits:
        deviation = np.linalg.norm(fit.noise)
        if deviation == 0:
            continue
        edges = np.array(np.broadcast_arrays(-np.inf, *fit.thresholds, np.inf, classes)[:-1])
        for side, edge in ((-1, edges[users.sent, classes]), (1, edges[users.sent + 1, classes])):
            margins = side * (edge - fit.gain * users.symbols) / deviation
            log_errors = np.log(users.probabilities) + log_ndtr(-np.minimum(margins, 1e3))
            if np.isfinite(margins).any() and np.exp(log_errors).sum() < _COMMON_BER:
                distances = side * np.where(margins < np.inf, np.clip(margins, 0, _MAX_DISTANCE), 0)
                direction = fit.noise / deviation
                # A shift this small gains nothing, and costs an update of the weights.
                direction[np.abs(direction) * np.abs(distances).max() < _SMALL_SHIFT] = 0
                yield softmax(log_errors), direction, distances


class Sample:
    """`size` users, a power of two, with their classes, normals η[stage] and weights."""

    def __init__(
        self, users: Population, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> None:
        self._proposal = proposal
        stages = proposal.directions.shape[1]
        points = qmc.Sobol(stages + 1, bits=_SOBOL_BITS, rng=rng).random(size)
        # Sobol points lie on a grid that includes 0, whose normal quantile is infinite.
        points += 2.0 ** -(_SOBOL_BITS + 1)
        cumulative = np.cumsum(proposal.shares)
        cells = np.searchsorted(cumulative / cumulative[-1], points[:, 0])
        components, self.classes = np.divmod(cells, len(users.levels))
        self.amplitudes, self.levels = users.amplitudes[self.classes], users.levels[self.classes]
        self.sent = users.sent[self.classes]
        self.symbols = self.amplitudes * self.levels
        self.groups = np.unique(users.amplitudes, return_inverse=True)[1][self.classes]

        self.normals = ndtri(points[:, 1:].T, out=np.empty((stages, size)))
        distances = proposal.distances[components, self.classes]
        for stage in np.flatnonzero(proposal.directions.any(axis=0)):
            self.normals[stage] += distances * proposal.directions[components, stage]
        with np.errstate(divide="ignore"):
            self._log_ratios = np.log(proposal.shares) - np.log(users.probabilities)

        log_ratios, distances = self._by_user()
        lengths = np.sum(proposal.directions**2, axis=1, keepdims=True)
        along = proposal.directions @ self.normals
        self.weights = _normalised(_exp(log_ratios + distances * (along - distances * lengths / 2)))

    def _by_user(self) -> tuple[Array, Array]:
        """[component, user]: the log of the class's proposed to true odds, and its distance."""
        log_ratios = self._log_ratios.take(self.classes, axis=1)
        return log_ratios, self._proposal.distances.take(self.classes, axis=1)

    def partial_weights(self) -> Iterator[Array]:
        """For t = 0, 1, …, the weights when η[t] and all later ones are integrated out."""
        log_ratios, distances = self._by_user()
        ratios = _exp(self._log_ratios).take(self.classes, axis=1)
        weights = _normalised(ratios)
        yield weights
        for direction, normals in zip(self._proposal.directions.T, self.normals, strict=True):
            for component in np.flatnonzero(direction):
                shift = distances[component] * direction[component]
                log_ratios[component] += shift * (normals - shift / 2)
                ratios[component] = _exp(log_ratios[component])
            if direction.any():
                weights = _normalised(ratios)
            yield weights


def _exp(log_ratios: Array) -> Array:
    return np.exp(np.clip(log_ratios, -100, 700))


def _normalised(ratios: Array) -> Array:
    weights = 1 / ratios.sum(axis=0)
    return weights / weights.sum()
