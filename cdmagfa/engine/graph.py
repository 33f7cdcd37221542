"""Jobs, the jobs that they need, and what the stored units amount to for each."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

from cdmagfa.engine.ledger import Key, Ledger, Shelf
from cdmagfa.engine.work import Finished, Job, Json, JsonValue, Pending, Result, Unit
from cdmagfa.errors import NumericalError

T = TypeVar("T")
_UNITS_SURVEYED = 4096


@dataclass(frozen=True)
class Failed:
    reason: str


@dataclass(eq=False)
class Waiting(Exception):
    """For other jobs."""

    then: Sequence[Job] = ()


@dataclass(eq=False)
class Node:
    job: Job
    key: Key
    shelf: Shelf
    rotation: int
    """The shard of its slot 0."""
    state: Finished | Failed | Pending | Waiting = field(default_factory=Waiting)
    seen: int = 0
    """How many units were stored when `state` was found."""
    dependents: list["Node"] = field(default_factory=list)
    origins: dict[int, Json] = field(default_factory=dict)
    """Those of the units that its state rests on."""
    worked_on: bool = False
    """Whether this process has computed any of its units."""
    unlocked_here: bool = False
    """Whether it follows from such work. Other shards may have ended before it could start."""

    def owner(self, unit: Unit, shards: int) -> int:
        return (unit.slot + self.rotation) % shards


class Graph:
    def __init__(self, jobs: Sequence[Job], ledger: Ledger, grouped: bool = True) -> None:
        self.ledger = ledger
        self.nodes: list[Node] = []
        self._by_subject: dict[str, list[Node]] = defaultdict(list)
        seen: Counter[str] = Counter()
        groups: dict[Hashable, int] = {}
        self.roots = []
        for job in jobs:
            # Counting by kind spreads the costly kinds evenly over the shards.
            group = job.group if grouped and job.group is not None else object()
            if group not in groups:
                groups[group] = seen[job.kind]
                seen[job.kind] += 1
            self.roots.append(self._add(job, groups[group]))
        for node in self.roots:
            self.evaluate(node)

    def _add(self, job: Job, rotation: int) -> Node:
        key = self.ledger.key(job)
        node = Node(job, key, self.ledger.shelves[key], rotation)
        self.nodes.append(node)
        self._by_subject[job.subject].append(node)
        return node

    def needed(self, job: Job, by: Node, position: int) -> Node:
        node = next((node for node in self._by_subject[job.subject] if node.job == job), None)
        if node is None:
            node = self._add(job, by.rotation + position)
            node.unlocked_here = by.unlocked_here
            self.evaluate(node)
        if by not in node.dependents:
            node.dependents.append(by)
        return node

    def evaluate(self, node: Node) -> list[Node]:
        """Ask a job again. Returns the nodes whose state this sets."""
        known = len(self.nodes)
        node.seen, node.origins = len(node.shelf.units), {}
        state: Finished | Failed | Pending | Waiting
        try:
            state = node.job.evaluate(_Work(self, node))
        except (Pending, Waiting) as lacking:
            state = lacking.with_traceback(None)
        except NumericalError as error:
            state = Failed(str(error))
        return [*self.nodes[known:], *self.settle(node, state)]

    def settle(self, node: Node, state: Finished | Failed | Pending | Waiting) -> list[Node]:
        node.state, changed = state, [node]
        if isinstance(state, Finished | Failed):
            for dependent in node.dependents:
                if isinstance(dependent.state, Waiting):
                    changed += self.evaluate(dependent)
        return changed

    def missing_shards(self, count: int) -> set[int]:
        """The owners of the units that are known to be missing. It uses the states up."""
        owners: set[int] = set()
        for node in self.nodes:
            if isinstance(node.state, Pending):
                for unit in islice(node.state.units, _UNITS_SURVEYED + count):
                    owners.add(node.owner(unit, count))
                    if len(owners) == count:
                        return owners
        return owners


class _Work:
    """The `Work` of one evaluation."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self._graph, self._node = graph, node
        self.stored, self.stored_format = node.shelf.units, node.shelf.oldest_format

    def result(self, name: str) -> Result:
        result, origin = self.stored[name], self._node.shelf.origins[name]
        self._node.origins[id(origin)] = origin
        if "failed" in result:
            raise NumericalError(result["failed"])
        return result

    def gather(self, units: Sequence[Unit]) -> list[Json]:
        results = [self.result(unit.name) for unit in units if unit.name in self.stored]
        if missing := [unit for unit in units if unit.name not in self.stored]:
            raise Pending(missing, len(missing))
        return [dict(result) for result in results]

    def need(self, *jobs: Job, then: Sequence[Job] = ()) -> list[Finished]:
        own = self._node
        nodes = [self._graph.needed(job, own, position) for position, job in enumerate(jobs)]
        for node in nodes:
            if isinstance(node.state, Failed):
                raise NumericalError(node.state.reason)
        results = [node.state for node in nodes if isinstance(node.state, Finished)]
        if len(results) < len(nodes):
            raise Waiting(then)
        for node in nodes:
            own.origins |= node.origins
            own.unlocked_here |= node.worked_on or node.unlocked_here
        return results

    def choose(self, name: str, rule: Callable[[], T]) -> T:
        choices = self._node.shelf.choices
        if name not in choices:
            self._graph.ledger.choose(self._node.key, name, rule())
        return choices[name]

    def chosen(self, name: str) -> JsonValue:
        return self._node.shelf.choices.get(name)
