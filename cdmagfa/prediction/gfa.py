"""The generating functional analysis, solved on a sample with no matrix inverse.

The covariance Σ of the effective noise turns singular as a detector converges, so it is never
formed. The solver keeps an orthonormal basis q of functions of the user and an orthonormal basis p
of short vectors, whose entry 0 stands for the channel noise and entry 1 + j for q[j]. The
coefficients of each stage in p are a row of a factor of Σ. See docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.estimators import Estimator
from cdmagfa.model.iteration import Iteration, Unrolled, check_finite
from cdmagfa.model.system import System
from cdmagfa.prediction.density_evolution import responses
from cdmagfa.prediction.population import error_chances, population
from cdmagfa.prediction.sampling import FieldFit, Proposal, Sample, design_proposal
from cdmagfa.prediction.spectrum import eigenvalue_nodes, node_count

_NEGLIGIBLE = 1e-7
_UNDERFLOW = 1e-125
_PILOT_SIZES = (1 << 12, 1 << 13)


@dataclass(frozen=True)
class SolvedStage:
    fields: Array
    """u[t] of each sample user."""
    estimates: Array
    """x[t+1]."""
    estimator: Estimator
    factor: Array
    """Row t of the factor of Σ: v[t] = factor · η."""
    signal_gain: float
    """k̂[t]."""
    variance: float
    """V[t], as the rule saw it."""
    ber: float
    ser: float
    overlap: float


class _Basis:
    """Orthonormal rows, under an inner product with weights."""

    def __init__(self, capacity: int, length: int, weights: Array | float = 1.0) -> None:
        self._rows = np.empty((capacity, length))
        self._weights = weights
        self.size = 0

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    def absorb(self, vector: Array) -> Array:
        """The vector's coefficients, after adding a row for what the basis lacked."""
        rows, coefficients = self.rows, np.zeros(self.size)
        for _ in range(2 if self.size else 0):
            part = rows @ (self._weights * vector)
            vector = vector - part @ rows
            coefficients += part
        length = math.sqrt((self._weights * vector) @ vector)
        if length <= max(_NEGLIGIBLE * float(np.linalg.norm(coefficients)), _UNDERFLOW):
            return coefficients
        np.divide(vector, length, out=self._rows[self.size])
        self.size += 1
        return np.append(coefficients, length)


def solve(system: System, sample: Sample) -> Iterator[SolvedStage]:
    """Solve stage by stage, for as many stages as the sample has normals."""
    size, count = sample.normals.shape
    weights, root_beta = sample.weights, math.sqrt(system.beta)
    signal = weights * sample.symbols
    nodes = eigenvalue_nodes(system.correlation, node_count(system.correlation, size - 1))
    roots, share = np.sqrt(nodes), len(nodes) ** -0.5
    gains = responses(system, size - 1)
    iteration, rule = Iteration(system, sample.symbols, gains), Unrolled(system, size - 1, gains)
    q, p = _Basis(size, count, weights), _Basis(size, (size + 1) * len(nodes))
    opened: list[int] = []  # the stage that added each p[i], and so owns its η
    # E[η q[j]] by stage. By causality it is zero for each η drawn after q[j], so it is left zero.
    correlations = np.zeros((size, size))
    signal_parts = np.zeros(size)  # the multiple of a b in each q[j]
    estimates = None
    variance = float(weights @ sample.amplitudes**2) if system.users.known else 1.0

    for stage, partial_weights in zip(range(size), sample.partial_weights(), strict=False):
        matched_gain, _, _ = rule.advance(variance)
        w, feedback = iteration.advance(estimates, variance)
        before = q.size
        r = q.absorb(w)
        if q.size > before:
            used = opened[-1] + 1 if opened else 0
            correlations[:used, before] = sample.normals[:used] @ (weights * q.rows[-1])
            signal_parts[before] = (matched_gain - r[:-1] @ signal_parts[:before]) / r[-1]

        z = system.beta * (correlations[opened, : q.size] @ r) @ p.rows
        z = z.reshape(-1, len(nodes)) * nodes
        memory = z[1 : 1 + q.size] @ (share / roots) / root_beta
        z[0] += share * matched_gain * math.sqrt(system.noise)
        z[1 : 1 + q.size] += share * root_beta * np.outer(r, roots)
        coefficients = p.absorb(z.ravel())
        if p.size > len(opened):
            opened.append(stage)
        factor = np.zeros(size)
        factor[opened] = coefficients

        # w enters as itself, not through q: a user of tiny weight may lie outside the basis.
        past = w + memory @ q.rows
        used = max((index + 1 for index in opened if index < stage), default=0)
        past += factor[:used] @ sample.normals[:used]
        if feedback is not None:
            past += feedback
        newest = factor[stage]
        fields = past + newest * sample.normals[stage]
        check_finite((weights * fields) @ fields, stage)
        estimator = system.estimator(sample.amplitudes, iteration.signal_gain)
        estimates, variances = estimator.with_variances(fields)
        bit_errors, level_errors = error_chances(
            system.constellation, sample.sent, past, newest, estimator.thresholds()
        )
        yield SolvedStage(
            fields,
            estimates,
            estimator,
            factor,
            signal_gain=float(matched_gain + memory @ signal_parts[: q.size]),
            variance=variance,
            ber=float(partial_weights @ bit_errors),
            ser=_symbol_error_rate(system, sample, partial_weights, level_errors),
            overlap=float(signal @ estimates),
        )
        if system.rule.uses_variance:
            variance = float(weights @ variances)


def _symbol_error_rate(system: System, sample: Sample, weights: Array, errors: Array) -> float:
    """I and Q share their amplitude, and given that they err independently."""
    shares = np.bincount(sample.groups, weights)
    rates = np.bincount(sample.groups, weights * errors) / np.where(shares > 0, shares, 1)
    return float(shares @ system.constellation.symbol_error_rate(rates))


def proposal_from_fits(system: System, stages: int, fits: list[FieldFit] | None = None) -> Proposal:
    return design_proposal(population(system), stages, fits or [])


def plain_sample(system: System, stages: int, size: int, rng: np.random.Generator) -> Sample:
    """A sample that is not moved towards the errors, and so serves at every load."""
    return Sample(population(system), proposal_from_fits(system, stages), size, rng)


@lru_cache(maxsize=16)
def piloted_proposal(system: System, stages: int) -> Proposal:
    """Find where errors happen from short runs. Any proposal is valid, so the seed is fixed."""
    proposal, rng = proposal_from_fits(system, stages), np.random.default_rng(0)
    for size in _PILOT_SIZES:
        sample = Sample(population(system), proposal, size, rng)
        proposal = proposal_from_fits(
            system, stages, [_fit(system, stage, sample) for stage in solve(system, sample)]
        )
    return proposal


def _fit(system: System, stage: SolvedStage, sample: Sample) -> FieldFit:
    """The known parts of the field, plus a regression of the reaction on a b and η."""
    reaction = stage.fields - stage.signal_gain * sample.symbols - stage.factor @ sample.normals
    signal = sample.weights * sample.symbols
    gain = float(signal @ reaction / (signal @ sample.symbols))
    noise = sample.normals @ (sample.weights * (reaction - gain * sample.symbols))
    estimator = system.estimator(population(system).amplitudes, stage.estimator.signal_gain)
    noise = stage.factor + noise * (stage.factor != 0)
    return FieldFit(stage.signal_gain + gain, noise, estimator.thresholds())


def draw_sample(system: System, stages: int, size: int, rng: np.random.Generator) -> Sample:
    return Sample(population(system), piloted_proposal(system, stages), size, rng)
