"""What a short run of the GFA tells about where a stage's errors happen."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System
from cdmagfa.prediction.sampled.effective_field import Field
from cdmagfa.prediction.sampled.proposal import FieldFit
from cdmagfa.prediction.sampled.sampling import Sample

_FEW_ERRORS = 4
_SIGNIFICANT = 2.5


def fit_field(system: System, sample: Sample, field: Field) -> FieldFit:
    """The known parts of the field, plus a regression of the reaction on a b and η."""
    system, assumed_gain = replace(system, sigma2=field.belief), field.assumed_gain
    signal = sample.weights * sample.symbols
    reaction = field.values - field.signal_gain * sample.symbols - field.noise
    gain = float(signal @ reaction / (signal @ sample.symbols))
    noise = sample.normals @ (sample.weights * (reaction - gain * sample.symbols))
    fit = FieldFit(
        field.signal_gain + gain,
        field.factor + noise * (field.factor != 0),
        system.estimator(sample.population.amplitudes, assumed_gain).thresholds(),
    )
    decided = system.estimator(sample.amplitudes, assumed_gain).decide(field.values)
    return _towards_errors(fit, sample, decided - sample.sent) if np.linalg.norm(fit.noise) else fit


def _towards_errors(fit: FieldFit, sample: Sample, slips: Array) -> FieldFit:
    """Correct the fit by the mean η of the users who erred, as in the cross-entropy method.

    Under a strong reaction a wrong user tends to stay wrong, so that errors lie nearer, and further
    along the earlier η, than the bulk of the field suggests.
    """
    wrong = np.flatnonzero(slips)
    if len(wrong) < _FEW_ERRORS:
        return fit
    upwards = slips[wrong] > 0
    margins = fit.margins(sample.population)[upwards.astype(int), sample.classes[wrong]]
    # If the fit held, the mean η would be its direction times φ(margin) / Q(margin).
    depths = math.sqrt(2 / math.pi) / erfcx(np.clip(margins, 0, 1e3) / math.sqrt(2))
    depths *= np.where(upwards, 1, -1)
    weights = sample.weights[wrong] * depths
    weights /= weights @ depths
    if np.sum((weights * depths) ** 2) > 1 / _FEW_ERRORS:  # A few of them hold all the weight.
        return fit
    deviation = np.linalg.norm(fit.noise)
    surprise = sample.normals[:, wrong] @ weights - fit.noise / deviation
    significant = np.abs(surprise) > _SIGNIFICANT * np.linalg.norm(weights)
    centre = fit.noise / deviation + surprise * significant
    return replace(fit, noise=deviation * centre / (centre @ centre))
