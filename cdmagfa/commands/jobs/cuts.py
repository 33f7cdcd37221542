"""How a point's trials are cut into units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache


def power_of_two_below(value: float) -> int:
    return 1 << (max(1, int(value)).bit_length() - 1)


@dataclass(frozen=True)
class Cut:
    """It is stored with the units, so the meaning of its fields must not change.

    Units start small, so that shards can split a short run, and grow, so that a long one needs
    few. The cuts do not depend on the number of trials, so a longer run reuses a shorter one.
    """

    smallest: int
    per_doubling: int
    largest: int

    def blocks(self, trials: int) -> Iterator[tuple[int, int]]:
        """(first trial, count) of each unit."""
        first = 0
        while first < trials:
            grown = power_of_two_below(first / self.per_doubling)
            count = min(max(self.smallest, grown), self.largest)
            yield first, min(count, trials - first)
            first += count

    def count(self, trials: int) -> int:
        return _count(self, trials)


@lru_cache(256)
def _count(cut: Cut, trials: int) -> int:
    for index, (first, count) in enumerate(cut.blocks(trials)):
        if count == cut.largest:
            return index - (first - trials) // count
    return index + 1
