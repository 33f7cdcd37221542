"""The Monte Carlo simulation of one point."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property, reduce
from itertools import product
from operator import add

from cdmagfa.commands.jobs import compute, released
from cdmagfa.commands.jobs.cuts import Cut, power_of_two_below
from cdmagfa.commands.jobs.points import Point, PointJob, points
from cdmagfa.config.schema import Config
from cdmagfa.engine.work import (
    Finished,
    Forecast,
    Json,
    Pending,
    Together,
    Unit,
    Work,
    digest,
    stream,
)
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.statistics import Tally, error_rates

_SMALLEST_UNIT, _UNITS_PER_DOUBLING = 4, 16
_LONGEST_UNIT_SECONDS = 2.0
_LEAST_TRIALS_TO_STOP = 32


@dataclass(frozen=True)
class SimulationJob(PointJob):
    finite: FiniteSystem
    seed: int
    trials: int
    tolerance: float | None

    table = "simulate"
    kind = "simulation"

    def settings(self) -> Json:
        finite = self.finite
        shape = {
            "chips": finite.chips,
            "stages": finite.stages,
            "spreading": finite.system.channel.spreading,
        }
        return shape | {"seed": self.seed}

    @cached_property
    def group(self) -> str | None:
        """Detectors at one point share their frames, unless S forms as each one probes it."""
        if not self.finite.holding.shares_frames:
            return None
        return digest([self.point.channel, self.settings(), self.finite.kernel])

    def cut(self, work: Work) -> Cut:
        def rule() -> Json:
            if work.stored_format == 1:
                return asdict(released.cut(self.finite))
            largest = power_of_two_below(_LONGEST_UNIT_SECONDS / self.finite.seconds_per_trial)
            return asdict(Cut(_SMALLEST_UNIT, _UNITS_PER_DOUBLING, largest))

        return Cut(**work.choose("cut", rule))

    def unit_name(self, first: int, count: int) -> str:
        # Whoever forces a kernel wants it run, so its units are kept apart.
        forced = "" if self.finite.kernel == "auto" else f" {self.finite.kernel}"
        return f"trials {first}+{count}{forced}"

    def unit(self, slot: int, first: int, count: int) -> Unit:
        finite = self.finite
        # The receiver is left out, so that all detectors at a point see the same frames.
        seed = stream(
            self.seed,
            "frames",
            self.point.channel,
            finite.chips,
            finite.system.channel.spreading,
            first,
        )
        seconds = count * finite.seconds_per_trial
        name = self.unit_name(first, count)
        arguments = (finite, count, seed)
        together = (
            Together((self.group, first, count), compute.errors_together) if self.group else None
        )
        return Unit(name, compute.errors, arguments, seconds, finite.memory, slot, together)

    def evaluate(self, work: Work) -> Finished:
        cut, total = self.cut(work), None
        ending = f"end of {self.unit_name(0, self.trials)}, for {self.tolerance}"
        end = work.chosen(ending)
        # Stopping at the first prefix that meets the tolerance, whatever else has been computed,
        # makes the result independent of how the work was spread.
        for block in cut.blocks(end["trials"] if end else self.trials):
            if self.unit_name(*block) not in work.stored:
                raise self._pending(work, cut, end["trials"] if end else self.trials, block[0])
            tally = Tally(**work.result(self.unit_name(*block)))
            total = tally if total is None else total + tally
            if not end and self._may_stop(total, work):
                break
        assert total is not None
        if self.tolerance is None:
            return self._finish(total, precise=True)
        end = end or {"trials": total.trials, "precise": self._may_stop(total, work)}
        return self._finish(total, work.choose(ending, lambda: end)["precise"])

    def _pending(self, work: Work, cut: Cut, trials: int, gap: int) -> Pending:
        """`gap` is the first trial that is missing."""
        reach = max((int(name.split()[1].split("+")[0]) for name in work.stored), default=-1)
        tallies = {}
        for first, count in cut.blocks(trials):
            if first > reach:
                break
            name = self.unit_name(first, count)
            if self.tolerance is not None and "failed" in work.stored.get(name, ()):
                trials = first  # The run either stops before this unit, or fails at it.
                break
            if name in work.stored:
                tallies[first] = Tally(**work.result(name))  # An overflow fails the point.
        missing = (
            self.unit(slot, *block)
            for slot, block in enumerate(cut.blocks(trials))
            if self.unit_name(*block) not in work.stored
        )
        forecast = None
        if self.tolerance is not None:
            stop = math.ceil(min(trials, max(gap + 1, self._likely_trials([*tallies.values()]))))
            before = cut.count(stop) - sum(first < stop for first in tallies)
            forecast = Forecast(before, stop / trials)
        return Pending(missing, cut.count(trials) - len(tallies), forecast)

    def _likely_trials(self, tallies: list[Tally]) -> float:
        if not tallies or self.tolerance is None:
            return math.inf
        seen = reduce(add, tallies)
        shortfall = (seen.worst_relative_error() / self.tolerance) ** 2
        if shortfall <= 1 and not self._precise(seen):
            shortfall = 2  # Something other than the error holds it back.
        return seen.trials * shortfall

    def _may_stop(self, tally: Tally, work: Work) -> bool:
        if work.stored_format == 1:
            return released.is_precise(tally, self.trials, self.tolerance)
        return self._precise(tally)

    def _precise(self, tally: Tally) -> bool:
        if self.tolerance is None or tally.trials < min(self.trials, _LEAST_TRIALS_TO_STOP):
            return False
        return tally.worst_relative_error() <= self.tolerance and not any(
            rate.allows_for_failure for rate in error_rates(tally, self.finite.frame_bits)
        )

    def _finish(self, tally: Tally, precise: bool) -> Finished:
        finite, trials = self.finite, tally.trials
        rates = error_rates(tally, finite.frame_bits)
        shared = {
            "spreading": finite.system.channel.spreading,
            "chips": finite.chips,
            "users": finite.users,
        }
        rows = [
            self.point.columns()
            | shared
            | {"stage": stage, "ber": rate.ber, "ber_se": rate.standard_error}
            | {"ber_low": rate.low, "ber_high": rate.high, "errors": tally.errors[stage]}
            | {"bits": trials * finite.frame_bits, "trials": trials}
            | {"overlap": tally.overlaps[stage] / (trials * finite.frame_dimensions)}
            for stage, rate in enumerate(rates)
        ]
        # Work of format 1 has neither count.
        for row, symbols, frames in zip(
            rows, tally.symbol_errors, tally.frame_errors, strict=False
        ):
            row |= {"ser": symbols / (trials * finite.users), "frame_errors": frames}
        warnings = []
        if widened := [stage for stage, rate in enumerate(rates) if rate.allows_for_failure]:
            warnings.append(
                f"{self}: the frames differ so widely that a rare one may fail, which {trials} "
                f"trials cannot count well. From stage {widened[0]}, ber and ber_se may be too "
                "low, and ber_high allows for it; run more trials"
            )
        if tally.trials == 1:
            warnings.append(f"{self}: one trial gives no standard error")
        elif not precise:
            warnings.append(
                f"{self}: {self.trials} trials did not reach simulation.tolerance "
                f"{self.tolerance:g} at every stage; raise simulation.trials"
            )
        return Finished(rows, warnings=warnings)

    def __str__(self) -> str:
        return f"{self.point}, {self.finite.chips} chips"


def simulation_job(config: Config, point: Point, chips: int) -> SimulationJob:
    settings = config.simulation
    finite = FiniteSystem(point.system, chips, config.stages, settings.kernel)
    return SimulationJob(point, finite, config.seed, settings.trials, settings.tolerance)


def simulation_jobs(config: Config) -> list[SimulationJob]:
    sizes = config.simulation.chips
    return [simulation_job(config, *each) for each in product(points(config), sizes)]
