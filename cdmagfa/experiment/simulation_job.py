"""The Monte Carlo simulation of one point."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from cdmagfa.experiment import compute
from cdmagfa.experiment.work import Done, Finished, Job, Json, Pending, Unit, stream, unit_result
from cdmagfa.simulation.statistics import Tally, error_rates
from cdmagfa.simulation.trials import FiniteSystem

_LONGEST_UNIT_SECONDS = 2.0
_LEAST_TRIALS_TO_STOP = 32


def power_of_two_below(value: float) -> int:
    return 1 << (max(1, int(value)).bit_length() - 1)


@dataclass(frozen=True)
class SimulationJob(Job):
    finite: FiniteSystem
    seed: int
    trials: int
    tolerance: float | None

    table = "simulate"
    kind = "simulation"

    def settings(self) -> Json:
        finite = self.finite
        shape = {"chips": finite.chips, "stages": finite.stages, "spreading": finite.spreading}
        return shape | {"seed": self.seed}

    @cached_property
    def _largest_block(self) -> int:
        return power_of_two_below(_LONGEST_UNIT_SECONDS / self.finite.seconds_per_trial)

    def blocks(self) -> Iterator[tuple[int, int]]:
        """(first trial, count) of each unit.

        The cuts do not depend on `trials`, so a longer run reuses a shorter one. Units start
        small, so that shards can split a short run, and grow, so that a long one needs few.
        """
        first = 0
        while first < self.trials:
            count = min(max(4, power_of_two_below(first / 16)), self._largest_block)
            yield first, min(count, self.trials - first)
            first += count

    def planned_units(self) -> int:
        for index, (first, count) in enumerate(self.blocks()):
            if count == self._largest_block:
                return index - (first - self.trials) // count
        return index + 1

    def unit_name(self, first: int, count: int) -> str:
        # A forced kernel rounds differently, so its units are kept apart.
        forced = "" if self.finite.kernel == "auto" else f" {self.finite.kernel}"
        return f"trials {first}+{count}{forced}"

    def unit(self, slot: int, first: int, count: int) -> Unit:
        finite = self.finite
        # The receiver is left out, so that all detectors at a point see the same frames.
        seed = stream(
            self.seed, "frames", self.point.channel, finite.chips, finite.spreading, first
        )
        seconds = count * finite.seconds_per_trial
        name = self.unit_name(first, count)
        return Unit(name, compute.errors, (finite, count, seed), seconds, finite.memory, slot)

    def evaluate(self, done: Done) -> Finished | Pending:
        total = None
        # Stopping at the first prefix that meets the tolerance, whatever else has been computed,
        # makes the result independent of how the work was spread.
        for block in self.blocks():
            if self.unit_name(*block) not in done:
                return Pending(self._missing(done), may_stop_early=self.tolerance is not None)
            tally = Tally(**unit_result(done, self.unit_name(*block)))
            total = tally if total is None else total + tally
            if self._precise(total):
                break
        assert total is not None
        return self._finish(total)

    def _missing(self, done: Done) -> Iterator[Unit]:
        for slot, block in enumerate(self.blocks()):
            if self.unit_name(*block) not in done:
                yield self.unit(slot, *block)
            elif self.tolerance is None:
                unit_result(done, self.unit_name(*block))  # An overflow anywhere fails the point.
            elif "failed" in done[self.unit_name(*block)]:
                return  # The run either stops before this unit, or fails at it.

    def _precise(self, tally: Tally) -> bool:
        if self.tolerance is None or tally.trials < min(self.trials, _LEAST_TRIALS_TO_STOP):
            return False
        return tally.worst_relative_error() <= self.tolerance

    def _finish(self, tally: Tally) -> Finished:
        finite = self.finite
        bits = tally.trials * finite.users
        shared = {"spreading": finite.spreading, "chips": finite.chips, "users": finite.users}
        rows = [
            self.point.columns()
            | shared
            | {"stage": stage, "ber": rate.ber, "ber_se": rate.standard_error}
            | {"ber_low": rate.low, "ber_high": rate.high, "errors": tally.errors[stage]}
            | {"bits": bits, "trials": tally.trials, "overlap": tally.overlaps[stage] / bits}
            for stage, rate in enumerate(error_rates(tally, finite.users))
        ]
        warnings = []
        if tally.trials == 1:
            warnings.append(f"{self}: one trial gives no standard error")
        elif self.tolerance is not None and not self._precise(tally):
            warnings.append(
                f"{self}: {self.trials} trials did not reach simulation.tolerance "
                f"{self.tolerance:g} at every stage; raise simulation.trials"
            )
        return Finished(rows, warnings=warnings)

    def __str__(self) -> str:
        return f"{self.point}, {self.finite.chips} chips"
