"""Reference receivers in the large-system limit."""

import math

from scipy.special import ndtr

from cdmagfa.model.detectors import BUILT_IN
from cdmagfa.model.system import System
from cdmagfa.model.users import Users
from cdmagfa.prediction.optimal import optimal_ber
from cdmagfa.prediction.population import error_chances, population


def single_user_bound(noise: float, users: Users) -> float:
    """The BER of a user alone on the channel, at a receiver that knows what `users` says."""
    alone = System(BUILT_IN["soft-pic"], 0.0, noise, noise, users)
    classes = population(alone)
    thresholds = alone.estimator(classes.amplitudes).thresholds()
    bers, _ = error_chances(
        alone.constellation, classes.sent, classes.symbols, math.sqrt(noise), thresholds
    )
    return float(classes.probabilities @ bers)


def baseline_bers(beta: float, noise: float, users: Users) -> dict[str, float]:
    """BER by receiver. All but the single-user bound need a = 1 and p = ½."""
    bers = {"single-user": single_user_bound(noise, users)}
    if not users.plain:
        return bers
    snr = 1 / noise
    offset = 1 - snr * (1 - beta)
    root = math.sqrt(offset**2 + 4 * snr)
    ratios = {"matched-filter": snr / (1 + beta * snr)}
    if beta < 1:
        ratios["decorrelator"] = snr * (1 - beta)
    # Two forms of one root; each avoids the other's cancellation.
    ratios["lmmse"] = 2 * snr / (root + offset) if offset > 0 else (root - offset) / 2
    bers |= {name: float(ndtr(-math.sqrt(ratio))) for name, ratio in ratios.items()}
    return bers | {"optimal": optimal_ber(beta, noise)}
