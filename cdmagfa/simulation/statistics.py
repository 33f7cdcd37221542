"""Error counts that add up, and the error bars that follow from them."""

import math
from dataclasses import dataclass, field, replace
from operator import add

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.model.information import best

_TAIL = 0.025
_FEW_ERRORS, _FEW_FRAMES = 20, 10
# Set on 25 systems of 32 to 8000 chips. docs/methods.md gives the coverage on others.
_WIDE_SPREAD, _RARE_FRAME, _STALLED, _MATERIAL = 0.75, 3.5, 0.7, 0.2


@dataclass(frozen=True)
class Tally:
    """Sums over frames, by stage. Stored work of format 1 lacks the last three."""

    trials: int
    errors: tuple[int, ...]
    squares: tuple[int, ...]
    """The sum of each frame's squared error count."""
    overlaps: tuple[float, ...]
    """The sum of a b x."""
    symbol_errors: tuple[int, ...] = ()
    frame_errors: tuple[int, ...] = ()
    worst: tuple[int, ...] = ()
    """The most errors in one frame."""
    losses: Array | None = field(default=None, compare=False)
    """For the GMI: the sums of each frame's loss and of its square, by [power, stage, scale]."""

    def __hash__(self) -> int:
        return hash((self.trials, *self.errors))  # From JSON, its tuples are lists.

    @staticmethod
    def of(bit_errors: Array, symbol_errors: Array, overlaps: Array) -> "Tally":
        """From the wrong bits by [stage, frame], and the other two sums by stage."""
        counts = bit_errors.astype(np.int64, copy=False)
        return Tally(
            counts.shape[1],
            tuple(counts.sum(axis=1).tolist()),
            tuple(np.vecdot(counts, counts).tolist()),
            tuple(overlaps.tolist()),
            tuple(symbol_errors.tolist()),
            tuple(np.count_nonzero(counts, axis=1).tolist()),
            tuple(counts.max(axis=1).tolist()),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.trials + other.trials,
            tuple(map(add, self.errors, other.errors)),
            tuple(map(add, self.squares, other.squares)),
            tuple(map(add, self.overlaps, other.overlaps)),
            tuple(map(add, self.symbol_errors, other.symbol_errors)),
            tuple(map(add, self.frame_errors, other.frame_errors)),
            tuple(map(max, self.worst, other.worst)),
            None if self.losses is None or other.losses is None else self.losses + other.losses,
        )

    def error_spread(self, stage: int) -> float:
        """The standard error of the total count, from the spread between two or more frames."""
        scatter = self.trials * self.squares[stage] - self.errors[stage] ** 2
        return math.sqrt(scatter / (self.trials - 1))

    def worst_relative_error(self, last_only: bool = False) -> float:
        stages = range(len(self.errors))[-last_only:]
        if self.trials < 2 or not all(self.errors[-last_only:]):
            return math.inf
        return max(self.error_spread(stage) / self.errors[stage] for stage in stages)


@dataclass(frozen=True)
class ErrorRate:
    ber: float
    standard_error: float | None
    low: float
    high: float
    allows_for_failure: bool = False
    """Whether `high` was raised for frames that fail too rarely to have been counted well."""


def error_rates(
    tally: Tally, frame_bits: int, burst: float = 0.0, tail: float = _TAIL
) -> list[ErrorRate]:
    """Each stage's BER with a 95 % interval.

    From the first stage at which a frame might stall, the upper end is the one that a further,
    failed frame would give, as in Fay and Feuer's interval. That fades as failures are counted.
    `burst` is the errors to expect of a wrong frame, until enough of those have been seen.
    """
    rates = _clustered_rates(tally, frame_bits, burst, tail)
    if tally.trials < 2 or not tally.worst:
        return rates
    stages = range(len(rates))
    onset = next((stage for stage in stages if _may_stall(tally, stage, frame_bits)), None)
    if onset is None:
        return rates
    # A failed frame is as bad as the matched filter, or as the worst frame seen.
    failed = np.maximum(tally.worst, math.ceil(tally.errors[0] / tally.trials))
    padded = _clustered_rates(
        tally + Tally.of(failed[:, None], failed, 0.0 * failed), frame_bits, burst, tail
    )
    for stage in stages[onset:]:
        rate, high = rates[stage], padded[stage].high
        if high - rate.high > _MATERIAL * (rate.high - rate.ber):
            rates[stage] = replace(rate, high=high, allows_for_failure=True)
    return rates


def undrawn_allowance(trials: int, matrices: int, tail: float = _TAIL) -> float:
    """What those of a set's matrices that no trial drew could add to the BER, if they are singular.

    There are only so many, and they would have been drawn if their share were large.
    """
    if matrices < 2:
        return 0.0
    from scipy.special import pdtrik

    expected = matrices * (1 - 1 / matrices) ** trials
    undrawn = math.ceil(pdtrik(1 - tail, expected)) if expected > tail else 0
    return min(undrawn / matrices, -math.log(tail) / trials) / 2


def information(losses: Array, trials: int, frame_bits: int) -> list[dict[str, float | None]]:
    """The GMI's columns by stage, from `Tally.losses`. No error is less than one bit's share."""
    means, squares = losses / trials
    variances = np.maximum(squares - means**2, 0) / max(1, trials - 1)
    errors = np.sqrt(variances + (trials * frame_bits) ** -2.0)
    lone: dict[str, float | None] = {"gmi_se": None} if trials < 2 else {}
    return [best(*stage) | lone for stage in zip(means, errors, strict=True)]


def _may_stall(tally: Tally, stage: int, frame_bits: int) -> bool:
    """Whether frames differ so widely that a rare one has made next to no progress by now."""
    errors, trials = tally.errors[stage], tally.trials
    if not errors:
        return False
    mean = errors / trials
    excess = tally.error_spread(stage) ** 2 / trials - mean * (1 - mean / frame_bits)
    by_chance = mean * math.sqrt(2 / trials + 1 / errors)
    if excess <= max((_WIDE_SPREAD * mean) ** 2, by_chance):
        return False
    # Take the frames' own BERs for log-normal, and look at one in 4000.
    width = math.sqrt(math.log1p(excess / mean**2))
    return errors * math.exp(width * (_RARE_FRAME - width / 2)) > _STALLED * tally.errors[0]


def _clustered_rates(tally: Tally, frame_bits: int, burst: float, tail: float) -> list[ErrorRate]:
    """Korn and Graubard's interval for clustered samples.

    It is Clopper–Pearson, with the number of bits divided by the design effect, the ratio of the
    measured variance to the binomial one.
    """
    from scipy.special import betaincinv, ndtri, stdtrit

    bits = tally.trials * frame_bits
    if tally.trials < 2:
        return [ErrorRate(errors / bits, None, 0.0, 1.0) for errors in tally.errors]
    few_frames = float(stdtrit(tally.trials - 1, tail) / ndtri(tail)) ** 2
    rates, largest_effect = [], 1.0
    for stage, errors in enumerate(tally.errors):
        ber = errors / bits
        binomial = math.sqrt(ber * (1 - ber) / bits)
        # Frames that tie by chance are no evidence of an exact answer.
        standard_error = tally.error_spread(stage) / bits or binomial
        # With no errors there is no burst size to measure: assume the worst of the earlier stages.
        effect = max(1.0, (standard_error / binomial) ** 2) if binomial else largest_effect
        largest_effect = max(largest_effect, effect)
        if burst and (unseen := burst * (1 - tally.frame_errors[stage] / _FEW_FRAMES)) > 0:
            effect = max(effect, (effect * errors + unseen * burst) / (errors + unseen))
        effective_bits = bits / (effect * few_frames)
        wrong, right = ber * effective_bits, (1 - ber) * effective_bits
        low = float(betaincinv(wrong, right + 1, tail)) if wrong else 0.0
        high = float(betaincinv(wrong + 1, right, 1 - tail)) if right else 1.0
        rates.append(ErrorRate(ber, standard_error, low, high))
    return rates


def z_score(
    errors: int, bits: int, standard_error: float, predicted: float, predicted_error: float
) -> float:
    """Simulation minus theory, in combined standard errors.

    A handful of errors says little about their spread, and none says nothing. The simulation's
    error is then at least the binomial one that the theory implies.
    """
    if errors < _FEW_ERRORS:
        standard_error = max(standard_error, math.sqrt(predicted * (1 - predicted) / bits))
    combined = math.hypot(standard_error, predicted_error)
    return (errors / bits - predicted) / combined if combined else 0.0
