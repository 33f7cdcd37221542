"""One detector on one channel, y = S (a∘b) + σ0 n."""

import math
from dataclasses import dataclass

from cdmagfa.model.arrays import Array
from cdmagfa.model.detectors import Rule
from cdmagfa.model.transfer import TANH, Estimator
from cdmagfa.model.users import Users


def noise_variance(ebn0_db: float) -> float:
    """σ0² = N0/2 at unit bit energy."""
    return float(0.5 * 10 ** (-ebn0_db / 10))


def user_count(beta: float, chips: int) -> int:
    """K = round(βN)."""
    return round(beta * chips)


@dataclass(frozen=True)
class System:
    rule: Rule
    beta: float
    noise: float
    """σ0², the variance of the channel's noise."""
    sigma2: float
    """σ², the detector's belief about it."""
    users: Users = Users()  # noqa: RUF009 (frozen)

    @property
    def is_optimal(self) -> bool:
        """Whether its stationary states are those of the optimal detector."""
        matched = math.isclose(self.sigma2, self.noise, rel_tol=1e-7)
        return matched and self.rule.transfer == TANH and self.rule.reaction == "cancelled"

    def estimator(self, amplitudes: Array | None) -> Estimator:
        """f for users with these amplitudes (None: all 1), given what the receiver knows."""
        transfer = self.rule.transfer
        if not transfer.informed:
            return Estimator(transfer)
        scale = amplitudes if self.users.known and amplitudes is not None else 1.0
        gain = scale * self.rule.sharpness(self.sigma2)
        return Estimator(transfer, scale, gain, self.users.prior_field)
