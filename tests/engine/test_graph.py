"""The engine alone, on jobs that are plain arithmetic."""

import sys
import warnings
from contextlib import closing
from dataclasses import dataclass

import cloudpickle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdmagfa.engine.backends import LocalBackend
from cdmagfa.engine.estimate import estimate
from cdmagfa.engine.graph import Failed, Graph
from cdmagfa.engine.ledger import Ledger
from cdmagfa.engine.runner import Listener, Runner
from cdmagfa.engine.shard import Shard
from cdmagfa.engine.work import Finished, Job, Together, Unit
from cdmagfa.errors import NumericalError

CALLS = []


def power(base, exponent):
    CALLS.append((base, exponent))
    if exponent < 0:
        raise NumericalError("no such integer")
    if exponent == 7:
        print("a function may print")
        warnings.warn("seven", UserWarning, stacklevel=1)
    return {"value": base**exponent + 0 // (exponent - 13)}


def powers(calls):
    results = [{"value": base**exponent + 0 // (exponent - 13)} for base, exponent in calls]
    CALLS.append(tuple(calls))
    return results


@dataclass(frozen=True)
class Sum(Job):
    """Of the powers of 0 to count − 1."""

    count: int
    exponent: int
    shares: bool = False

    kind = "sum"

    def identity(self):
        return [self.exponent]

    @property
    def group(self):
        return "all" if self.shares else None

    def evaluate(self, work):
        units = []
        for base in range(self.count):
            together = Together(base, powers) if self.shares else None
            units.append(Unit(str(base), power, (base, self.exponent), 1, 1, base, together))
        return Finished([], value=sum(result["value"] for result in work.gather(units)))


@dataclass(frozen=True)
class Chain(Job):
    """Each sum's length is the value of the one before."""

    first: Sum

    kind = "chain"

    def identity(self):
        return []

    def evaluate(self, work):
        (first,) = work.need(self.first, then=[Sum(6, 0), Sum(6, 2)])
        (second,) = work.need(Sum(first.value, 0), then=[Sum(6, 2)])
        return work.need(Sum(second.value, 2))[0]


def run(jobs, ledger=None, shard=(0, 1), workers=1, warn=pytest.fail):
    graph = Graph(jobs, ledger or Ledger())
    with closing(LocalBackend(workers, 1 << 40)) as backend:
        Runner(graph, backend, Shard(*shard), Listener(warn)).run(0)
    return [node.state for node in graph.roots]


@given(st.integers(1, 5).flatmap(lambda count: st.permutations(range(count))))
def test_the_shard_that_ends_last_runs_the_jobs_that_follow(order):
    jobs, ledger = [Chain(Sum(4, 1)), Sum(4, 1), Sum(3, 3)], Ledger()
    CALLS.clear()
    for index in order:
        run(jobs, ledger, (index, len(order)))
    assert [node.state.value for node in Graph(jobs, ledger).roots] == [55, 6, 9]
    assert len(CALLS) == len(set(CALLS)) == estimate(jobs, Shard()).units == 19


def test_shards_that_never_meet_are_told_what_is_left():
    jobs, merged = [Chain(Sum(4, 1))], Ledger()
    for index in range(3):
        run(jobs, ledger := Ledger(), (index, 3))
        for key, shelf in ledger.shelves.items():
            for name, result in shelf.units.items():
                merged.add(key, name, dict(result), shelf.origins[name])
    for index in Graph(jobs, merged).missing_shards(3):
        run(jobs, merged, (index, 3))
    assert Graph(jobs, merged).roots[0].state.value == 55


@pytest.mark.parametrize(("exponent", "reason"), [(-1, "no such integer"), (13, "ZeroDivision")])
def test_a_failure_reaches_the_jobs_that_need_it_and_no_other(exponent, reason):
    chain, other = run([Chain(Sum(4, exponent)), Sum(4, 1)])
    assert isinstance(chain, Failed)
    assert reason in chain.reason
    assert other.value == 6


def test_jobs_of_a_group_share_calls_in_every_shard_and_fail_alone():
    jobs, ledger = [Sum(4, 1, True), Sum(2, 3), Sum(4, 2, True)], Ledger()
    CALLS.clear()
    for index in range(2):
        states = run(jobs, ledger, (index, 2))
    assert [state.value for state in states] == [6, 1, 14]
    assert set(CALLS) == {(0, 3), (1, 3), *(((base, 1), (base, 2)) for base in range(4))}
    good, bad = run([Sum(4, 1, True), Sum(4, 13, True)])
    assert (good.value, type(bad)) == (6, Failed)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_warning_in_a_unit_is_heard_once(workers):
    heard = []
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    assert run([Sum(3, 7)], workers=workers, warn=heard.append)[0].value == 129
    assert heard == ["seven"]
