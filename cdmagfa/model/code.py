"""An error-correcting code, by a rule that needs no decoder.

A codeword's n bits b = ±1 have the LLRs L. With the scale s of `model.information`,

    I = 1 − mean log₂(1 + exp(−s b L))        P(the block is lost) = Φ((θ − I) √n / c)

θ and c stand for the 5G LDPC code with 20 flooding iterations of sum-product decoding, as Sionna
2.2.0 builds it. They are a probit fit on a Gaussian channel; see `benchmarks/coded.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array

RATES = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 5 / 6, 0.9)
THRESHOLDS = (0.298, 0.391, 0.564, 0.721, 0.795, 0.867, 0.923)
WIDTHS = (0.41, 0.42, 0.41, 0.36, 0.33, 0.30, 0.21)
LENGTHS = (384, 6144)
"""The coded bits between which the fit holds."""


@dataclass(frozen=True)
class Code:
    """Each user sends a codeword of its own."""

    rate: float
    bits: int
    """n."""
    vectors: int
    """The received vectors that carry a codeword."""
    fades: int
    """The matrices that those vectors meet, in equal shares."""

    @property
    def fades_fast(self) -> bool:
        """Whether every vector meets a new matrix."""
        return self.fades == self.vectors

    @property
    def threshold(self) -> float:
        """θ."""
        return float(np.interp(self.rate, RATES, THRESHOLDS))

    @property
    def width(self) -> float:
        """c."""
        return float(np.interp(self.rate, RATES, WIDTHS))

    def loss_chance(self, information: Array) -> Array:
        """From each codeword's I."""
        from scipy.special import ndtr

        return ndtr((self.threshold - information) * (math.sqrt(self.bits) / self.width))

    def needed_gmi(self, block_error_rate: float) -> float:
        """The mean of I at which this share of blocks is lost, if only the noise makes I vary.

        I then has the variance V/n, so the share is Φ((θ − GMI) √n / √(c² + V)). V is taken as that
        of a bit on the Gaussian channel with the same GMI, whose LLR is N(μ, 2μ).
        """
        from scipy.special import ndtri

        normals, weights = np.polynomial.hermite_e.hermegauss(80)
        weights /= weights.sum()
        means = np.geomspace(0.1, 60, 2000)[:, None]
        losses = np.logaddexp(0, -(means + np.sqrt(2 * means) * normals)) / math.log(2)
        gmis, variances = 1 - losses @ weights, losses**2 @ weights - (losses @ weights) ** 2
        probits = (gmis - self.threshold) * np.sqrt(self.bits / (self.width**2 + variances))
        return float(np.interp(-ndtri(block_error_rate), probits, gmis))
