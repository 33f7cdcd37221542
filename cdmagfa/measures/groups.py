"""The BER, the GMI and the BLER of each group of users."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.measures.base import Row, Stored, Sums, Tally
from cdmagfa.measures.ber import BER, ErrorCounts
from cdmagfa.measures.bler import BLER
from cdmagfa.measures.gmi import GMI
from cdmagfa.measures.intervals import Trial
from cdmagfa.measures.scales import ByScale, rounded
from cdmagfa.model.arrays import Array

GROUPS = "groups"


def moments(totals: Array, members: Array) -> Array:
    """The sums over trials of x, x² and x m, where x is the total over a group's m members.

    `totals` are by [trial, group, ...], and `members` by [trial, group].
    """
    products = np.einsum("tg...,tg->g...", totals, members.astype(totals.dtype))
    return np.array([totals.sum(axis=0), np.einsum("t...,t...->...", totals, totals), products])


@dataclass(frozen=True, eq=False)
class Groups:
    """Sums over trials. A group's members may differ in number from trial to trial."""

    members: Array
    """The sums of m and m², by [power, group]."""
    errors: Array
    """`moments` of the wrong bits, by [moment, group, stage]."""
    trials_hit: Array
    """Those with a wrong bit, by [group, stage]."""
    worst: Array
    """The most wrong bits of one trial, by [group, stage]."""
    scaled: dict[str, ByScale]
    """By the name of the measure, `moments` of the users' losses and of their lost blocks."""

    @staticmethod
    def of(errors: Array, members: Array, scaled: dict[str, ByScale]) -> "Groups":
        """From the wrong bits by [trial, group, stage]."""
        sizes = np.array([members.sum(axis=0), (members**2).sum(axis=0)])
        hit = np.count_nonzero(errors, axis=0)
        return Groups(sizes, moments(errors, members), hit, errors.max(axis=0), scaled)

    def __add__(self, other: "Groups") -> "Groups":
        return Groups(
            self.members + other.members,
            self.errors + other.errors,
            self.trials_hit + other.trials_hit,
            np.maximum(self.worst, other.worst),
            {name: part + other.scaled[name] for name, part in self.scaled.items()},
        )

    def stored(self) -> Row:
        counts = {key: value.tolist() for key, value in vars(self).items() if key != "scaled"}
        return {GROUPS: counts | {name: rounded(x.values, 8) for name, x in self.scaled.items()}}

    @staticmethod
    def read(stored: Stored) -> "Groups | None":
        if GROUPS not in stored:
            return None
        arrays = {key: np.array(value) for key, value in stored[GROUPS].items()}
        names = [measure.name for measure in (GMI, BLER) if measure.name in arrays]
        scaled = {name: ByScale(name, arrays.pop(name), tuple(stored["shifts"])) for name in names}
        return Groups(**arrays, scaled=scaled)

    def _levelled(self, sums: Array, group: int, trials: int) -> Array:
        """The sums of x and x² that trials of equal size would have, with the same errors.

        The mean over members is a ratio of two sums, so its error comes from the residuals
        x − mean · m.
        """
        (total, squares, products), (members, member_squares) = sums, self.members[:, group]
        mean = total / members
        residuals = squares - 2 * mean * products + mean**2 * member_squares
        return np.array([total, np.maximum(residuals, 0) + total**2 / trials])

    def _tally(self, group: int, trials: int) -> Tally:
        size = self.members[0, group] / trials
        errors, squares = self._levelled(self.errors[:, group], group, trials)
        hit, worst = (tuple(each[group].tolist()) for each in (self.trials_hit, self.worst))
        wrong = tuple(errors.astype(int).tolist())
        parts: dict[str, Sums] = {
            BER.name: ErrorCounts(trials, wrong, tuple(squares.tolist()), (), (), hit, worst)
        }
        for name, part in self.scaled.items():
            total, squares = self._levelled(part.values[:, group], group, trials)
            parts[name] = replace(part, values=np.array([total / size, squares / size**2]))
        return Tally(trials, parts)

    def columns(self, whole: Tally, trial: Trial) -> Iterator[tuple[int, list[list[Row]]]]:
        """For each group that had a member, each measure's cells by stage.

        A group's GMI is at its own best scale. Its blocks are decoded at that of all the users.
        """
        for group in np.flatnonzero(self.members[0]).tolist():
            tally = self._tally(group, whole.trials)
            own = trial.part(float(self.members[0, group]) / whole.trials)
            found = [BER.columns(tally, own)]
            if GMI.name in tally.parts:
                found.append(GMI.columns(tally, own))
            if BLER.name in tally.parts:
                found.append(list(map(BLER.cells, BLER.intervals(tally, own, decoded_with=whole))))
            yield group, found
