"""The normalised mean square error of a sparse signal: the mean of (x̂ − x)², over that of x²."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cdmagfa.measures.base import Measure, Row, Stored, Tally
from cdmagfa.measures.intervals import TAIL, Interval, Trial, student
from cdmagfa.model.arrays import Array

_BINS_PER_DECADE = 200
_LEAST = 1e-30
_MEAN_OVER_MEDIAN, _SPREAD_OVER_MEAN = 1.5, 2.0
"""Beyond either, a few frames carry the mean."""


@dataclass(frozen=True, eq=False)
class SquareErrors:
    sums: Array
    """Of each frame's error and of its square, by [power, stage]."""
    histograms: list[Counter[int]]
    """By stage, the frames in each bin of the error's logarithm. They give the median."""

    @staticmethod
    def of(errors: Array) -> "SquareErrors":
        """From [stage, frame]."""
        errors = errors.astype(float)
        bins = np.floor(_BINS_PER_DECADE * np.log10(np.maximum(errors, _LEAST))).astype(int)
        sums = np.array([errors.sum(axis=1), np.vecdot(errors, errors)])
        return SquareErrors(sums, [Counter(row) for row in bins.tolist()])

    def __add__(self, other: "SquareErrors") -> "SquareErrors":
        pairs = zip(self.histograms, other.histograms, strict=True)
        return SquareErrors(self.sums + other.sums, [first + second for first, second in pairs])

    def stored(self) -> Row:
        histograms = [[list(each), list(each.values())] for each in self.histograms]
        return {"square_errors": self.sums.tolist(), "histograms": histograms}

    def median(self, stage: int) -> float:
        """Each bin's frames are taken as spread evenly over it."""
        bins, counts = np.array(sorted(self.histograms[stage].items())).T
        ends = counts.cumsum()
        ranks = np.array([(ends[-1] - 1) // 2, ends[-1] // 2]) + 0.5
        found = np.searchsorted(ends, ranks)
        places = bins[found] + 1 - (ends[found] - ranks) / counts[found]
        return float(np.mean(10 ** (places / _BINS_PER_DECADE)))


class NormalisedSquareError(Measure[SquareErrors]):
    name, title, scale = "nmse", "NMSE", "decibels"
    meaning = "normalised mean square error"
    axis_label = "NMSE (dB)"

    def read(self, stored: Stored) -> SquareErrors | None:
        if "square_errors" not in stored:
            return None
        histograms = [Counter(dict(zip(*each, strict=True))) for each in stored["histograms"]]
        return SquareErrors(np.array(stored["square_errors"]), histograms)

    def intervals(self, tally: Tally, trial: Trial, tail: float = TAIL) -> list[Interval]:
        """They are even in dB."""
        trials, (means, squares) = tally.trials, self.sums(tally).sums / tally.trials
        if trials < 2:
            return [Interval(mean, None, 0.0, math.inf) for mean in means.tolist()]
        errors = np.sqrt(np.maximum(squares - means**2, 0) / (trials - 1))
        factors = np.exp(student(trials, tail) * errors / np.maximum(means, _LEAST))
        columns = np.column_stack([means, errors, means / factors, means * factors])
        return [Interval(*stage) for stage in columns.tolist()]

    def columns(self, tally: Tally, trial: Trial) -> list[Row]:
        rows = super().columns(tally, trial)
        for stage, row in enumerate(rows):
            row["nmse_median"] = self.sums(tally).median(stage)
            if tally.trials < 2:
                row |= {"nmse_low": None, "nmse_high": None}
        return rows

    def warning(self, tally: Tally, trial: Trial, stages: slice) -> str:
        for row in self.columns(tally, trial)[stages]:
            spread = self.error(row) * math.sqrt(tally.trials)
            skewed = row["nmse"] > _MEAN_OVER_MEDIAN * row["nmse_median"]
            if skewed or spread > _SPREAD_OVER_MEAN * row["nmse"]:
                return (
                    "a few slow or failed frames carry the mean error, so nmse_se may be too "
                    "small; nmse_median describes a typical frame"
                )
        return ""

    def level(self, value: float) -> float:
        return -10 * math.log10(value) if value > 0 else math.inf


NMSE = NormalisedSquareError()
