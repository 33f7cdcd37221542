"""Telling from y − S x̂ whether a detector is more wrong than its own LLRs admit."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, pdtrik

from cdmagfa.model.arrays import Array
from cdmagfa.model.system import System

_BY_CHANCE = 1e-7
_STANDARD_ERRORS, _MATERIAL, _FEWEST_FRAMES = 5, 0.03, 30


class Fit(NamedTuple):
    """By frame, at the last stage and by the detector's own beliefs."""

    residual: Array
    """‖y − S x̂‖², for their mean x̂."""
    variance: Array
    """Of S x about S x̂."""
    doubt: Array
    """The number of wrong levels to expect."""
    weighted_doubt: Array
    """The same, each weighted by its user's power."""

    def judge(self, system: System, chips: int) -> tuple[Array, Array, bool]:
        """The residuals over the noise, which frames misfit, and whether their mean does."""
        freedom = chips * system.constellation.dimensions
        noise = freedom * max(system.noise, system.sigma2)
        expected, doubt = noise + self.variance, np.maximum(self.doubt, 1e-300)
        # Errors that the LLRs admit come in whole steps between levels, and by Poisson's law.
        bound = expected * chdtri(freedom, _BY_CHANCE) / freedom
        misfit = self.residual > bound  # Few frames come so far, and the quantile is slow.
        doubt = doubt[misfit]
        steps = np.maximum(np.ceil(pdtrik(1 - _BY_CHANCE, np.maximum(doubt, 1e-9))) - doubt, 0)
        step = (2 * system.constellation.half_spacing) ** 2 * self.weighted_doubt[misfit] / doubt
        misfit[misfit.copy()] = self.residual[misfit] > bound[misfit] + steps * step
        excess, frames = self.residual / expected - 1, len(misfit)
        margin = _MATERIAL + _STANDARD_ERRORS * excess.std() / frames**0.5
        return (
            np.maximum(self.residual, 0) / noise,
            misfit,
            frames >= _FEWEST_FRAMES and excess.mean() > margin,
        )
