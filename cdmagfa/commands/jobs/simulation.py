"""The Monte Carlo simulation of one point."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property, reduce
from itertools import cycle, product
from operator import add

import numpy as np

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
from cdmagfa.simulation.holdings.base import Holding
from cdmagfa.simulation.holdings.choice import holding_of
from cdmagfa.simulation.statistics import Tally, error_rates, information, undrawn_allowance
from cdmagfa.simulation.stopping import Stopping, rates_of

_SMALLEST_UNIT, _UNITS_PER_DOUBLING = 4, 16
_LONGEST_UNIT_SECONDS = 2.0
_LEAST_TRIALS_TO_STOP = 32


def counts_of(result: Json) -> Tally:
    """Without the GMI's losses, which are many and decide no stop."""
    return Tally(**{key: value for key, value in result.items() if key != "losses"})


@dataclass(frozen=True)
class SimulationJob(PointJob):
    finite: FiniteSystem
    seed: int
    trials: int
    goal: Stopping
    table = "simulate"
    kind = "simulation"

    def settings(self) -> Json:
        finite = self.finite
        shape = {
            "chips": finite.chips,
            "stages": finite.stages,
            "spreading": finite.system.channel.spreading,
        }
        return (
            shape | {"seed": self.seed} | ({"column_norms": "known"} if finite.knows_norms else {})
        )

    @cached_property
    def holding(self) -> Holding:
        return holding_of(self.finite)

    @property
    def is_revised(self) -> bool:
        return self.holding.is_revised

    @cached_property
    def group(self) -> str | None:
        """Detectors at one point share their frames, unless S forms as each one probes it."""
        if not self.holding.shares_frames:
            return None
        return digest([self.point.channel, self.settings(), self.finite.kernel])

    def cut(self, work: Work) -> Cut:
        def rule() -> Json:
            if work.stored_format == 1:
                return asdict(released.cut(self.finite))
            largest = power_of_two_below(_LONGEST_UNIT_SECONDS / self.holding.seconds_to_share)
            # Before the kernel is loaded, many levels cost milliseconds however few the frames.
            many = self.finite.system.constellation.size > 2 and largest > 1024
            smallest = max(_SMALLEST_UNIT * (4 if many else 1), self.holding.least_unit)
            return asdict(Cut(smallest, _UNITS_PER_DOUBLING, largest))

        return Cut(**work.choose("cut", rule))

    def unit_name(self, first: int, count: int) -> str:
        # Whoever forces a kernel wants it run, so its units are kept apart.
        forced = "" if self.finite.kernel == "auto" else f" {self.finite.kernel}"
        return f"trials {first}+{count}{forced}{self.point.suffix}"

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
        seconds = count * self.holding.seconds_per_trial
        name = self.unit_name(first, count)
        arguments = (finite, count, seed)
        together = (
            Together((self.group, first, count), compute.errors_together) if self.group else None
        )
        return Unit(name, compute.errors, arguments, seconds, self.holding.memory, slot, together)

    def evaluate(self, work: Work) -> Finished:
        # Work that release 1.2.0 began on a set keeps its tables' intervals, and is warned of.
        is_old = self.finite.system.channel.count > 1 and not work.choose(
            "allows for undrawn matrices", lambda: work.chosen("cut") is None
        )
        cut, total, results = self.cut(work), None, []
        ending = f"end of {self.unit_name(0, self.trials)}, for {self.goal}"
        end = work.chosen(ending)
        # Stopping at the first prefix that meets the tolerance, whatever else has been computed,
        # makes the result independent of how the work was spread.
        for block in cut.blocks(end["trials"] if end else self.trials):
            if self.unit_name(*block) not in work.stored:
                raise self._pending(work, cut, end["trials"] if end else self.trials, block[0])
            results.append(work.result(self.unit_name(*block)))
            tally = counts_of(results[-1])
            total = tally if total is None else total + tally
            if not end and self.goal.may_stop and self._may_stop(total, work):
                break
        assert total is not None
        if self.point.gmi:
            total = replace(total, losses=np.sum([each["losses"] for each in results], axis=0))
        if not self.goal.may_stop:
            return self._finish(total, {"precise": True}, is_old)
        if not end:
            reason = self._may_stop(total, work)
            end = {"trials": total.trials, "precise": bool(reason), "floor": reason == "floor"}
        return self._finish(total, work.choose(ending, lambda: end), is_old)

    def _pending(self, work: Work, cut: Cut, trials: int, gap: int) -> Pending:
        """`gap` is the first trial that is missing."""
        reach = max((int(name.split()[1].split("+")[0]) for name in work.stored), default=-1)
        tallies = {}
        for first, count in cut.blocks(trials):
            if first > reach:
                break
            name = self.unit_name(first, count)
            if self.goal.may_stop and "failed" in work.stored.get(name, ()):
                trials = first  # The run either stops before this unit, or fails at it.
                break
            if name in work.stored:
                tallies[first] = counts_of(work.result(name))  # An overflow fails the point.
        missing = (
            self.unit(slot, *block)
            for slot, block in enumerate(cut.blocks(trials))
            if self.unit_name(*block) not in work.stored
        )
        forecast = None
        if self.goal.may_stop:
            stop = math.ceil(min(trials, max(gap + 1, self._likely_trials([*tallies.values()]))))
            before = cut.count(stop) - sum(first < stop for first in tallies)
            forecast = Forecast(before, stop / trials)
        return Pending(missing, cut.count(trials) - len(tallies), forecast)

    def _likely_trials(self, tallies: list[Tally]) -> float:
        return self.goal.likely_trials(reduce(add, tallies), self.finite) if tallies else math.inf

    def _may_stop(self, tally: Tally, work: Work) -> str:
        if work.stored_format == 1:
            return "tolerance" * released.is_precise(tally, self.trials, self.goal.tolerance)
        enough = tally.trials >= min(self.trials, _LEAST_TRIALS_TO_STOP)
        if enough and tally not in self._reasons:
            self._reasons[tally] = self.goal.reason(tally, self.finite)
        return self._reasons.get(tally, "")

    @cached_property
    def _reasons(self) -> dict[Tally, str]:
        """Every evaluation walks through all the earlier units again."""
        return {}

    def _finish(self, tally: Tally, end: Json, is_old: bool = False) -> Finished:
        finite, trials = self.finite, tally.trials
        rates, warnings = rates_of(tally, finite), []
        if is_old and undrawn_allowance(trials, finite.system.channel.count):
            rates = error_rates(tally, finite.frame_bits, finite.likely_burst)
            warnings.append(
                "this stored work may have left some matrices undrawn, and its ber_high and its "
                "stop do not allow for them; run it in a new folder"
            )
        shared = {
            "spreading": finite.system.channel.spreading,
            "chips": finite.chips,
            "users": finite.users,
        }
        shared["column_norms"] = "known" if finite.knows_norms else "ignored"
        met = self.goal.may_stop and end["precise"]
        shared["stopped_by"] = "floor" if end.get("floor") else "tolerance" if met else "trials"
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
        if tally.losses is not None:  # A detector with no stages has one for all.
            gmis = information(tally.losses, trials, finite.frame_bits)
            rows = [row | gmi for row, gmi in zip(rows, cycle(gmis))]
        if end.get("floor"):
            note = (
                f"A point below simulation.min_ber {self.goal.min_ber:g} stopped at that "
                "floor; its ber_high is a bound."
            )
            return Finished(rows, [note], [f"{self}: {warning}" for warning in warnings])
        last_only = self.goal.last_only
        if any(rate.allows_for_failure for rate in rates[-last_only:]):
            warnings.append(
                "the frames differ so widely that a rare one may fail, which these trials cannot "
                "count well. Then ber and ber_se may be too low, and ber_high allows for it; run "
                "more trials"
            )
        if tally.trials == 1:
            warnings.append("one trial gives no standard error")
        elif not end["precise"] and self.goal.tolerance:
            warnings.append(
                f"{self.trials} trials did not reach simulation.tolerance "
                f"{self.goal.tolerance:g} at {'the last' if last_only else 'every'} stage; "
                "raise simulation.trials"
                + ", or set simulation.min_ber"
                * (self.goal.min_ber is None)
            )
        return Finished(rows, warnings=[f"{self}: {warning}" for warning in warnings])

    def __str__(self) -> str:
        return f"{self.point}, {self.finite.chips} chips"


def simulation_job(config: Config, point: Point, chips: int) -> SimulationJob:
    settings = config.simulation
    known = settings.column_norms == "known"
    finite = FiniteSystem(point.system, chips, config.stages, settings.kernel, known, point.gmi)
    goal = Stopping(settings.tolerance, settings.tolerance_at == "last", settings.min_ber)
    return SimulationJob(point, finite, config.seed, settings.trials, goal)


def simulation_jobs(config: Config) -> list[SimulationJob]:
    sizes = config.simulation.chips
    return [simulation_job(config, *each) for each in product(points(config), sizes)]
