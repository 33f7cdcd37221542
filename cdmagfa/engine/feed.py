"""Which units a shard takes next. Jobs are read lazily, a round at a time."""

import heapq
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from itertools import chain, islice

from cdmagfa.engine.estimate import units_left
from cdmagfa.engine.graph import Failed, Graph, Node
from cdmagfa.engine.shard import Shard
from cdmagfa.engine.work import Pending, Unit

_SHORTEST_ROUND = 8


class Feed:
    """A shard takes its own units first. When it has none left, it takes others' in two cases.

    One is a job that its own work made possible, which the other shards may not live to see. The
    other is a job that is likely to stop sooner than this shard's part of it would end. So a shard
    leaves a job only when that is finished, or lacks none of the shard's units.
    """

    def __init__(self, graph: Graph, shard: Shard, capacity: Callable[[int], int]) -> None:
        self._graph, self._shard, self._capacity = graph, shard, capacity
        self._ready: dict[Hashable, list[Node]] = {}
        """By group, oldest first."""
        self._open: Counter[Node] = Counter()
        """For each job with a round under way: its units out, and one for the round itself."""
        self._parked: list[Node] = []
        self._helped: set[Node] = set()
        self._rounds: Iterator[tuple[Node, Unit]] = iter(())
        self._cut_short: set[Node] = set()
        self._left: dict[Node, int] = {}
        self.left = 0
        """The units that this shard is expected to finish yet."""
        self._note(graph.nodes)

    def take(self) -> tuple[Node, Unit] | None:
        """None if there is nothing to do until a unit ends."""
        while (taken := next(self._rounds, None)) is None and self._ready:
            group = self._ready.pop(next(iter(self._ready)))
            self._rounds = heapq.merge(*map(self._round, group), key=lambda pair: pair[1].slot)
        return taken

    def done(self, node: Node) -> None:
        """A unit from `take` has been stored, or dropped."""
        self._count(node, max(0, self._left[node] - 1))
        self._release(node)

    def cut_short(self, node: Node, failure: Failed | None) -> None:
        """End a job's round, and with a failure the job."""
        self._cut_short.add(node)
        if failure:
            self._note(self._graph.settle(node, failure))

    def look_again(self) -> bool:
        """With nothing running: whether the other shards' progress leaves more to do."""
        self._exchange()
        parked, self._parked = self._parked, []
        # Shards that help at the same time start from different jobs.
        first = len(parked) * self._shard.index // self._shard.count
        for node in parked[first:] + parked[:first]:
            if node in self._helped and node.seen == len(node.shelf.units):
                self._parked.append(node)
            else:
                self._helped.add(node)
                self._note(self._graph.evaluate(node))
        return bool(self._ready)

    def _note(self, changed: list[Node]) -> None:
        for node in dict.fromkeys(changed):
            self._count(node, units_left(node, self._shard))
            if isinstance(node.state, Pending):
                self._ready.setdefault(node.job.group or node, []).append(node)

    def _count(self, node: Node, left: int) -> None:
        self.left += left - self._left.get(node, 0)
        self._left[node] = left

    def _round(self, node: Node) -> Iterator[tuple[Node, Unit]]:
        if node.seen != len(node.shelf.units):
            self._note([each for each in self._graph.evaluate(node) if each is not node])
            self._count(node, units_left(node, self._shard))
        if not isinstance(node.state, Pending):
            return
        units = self._select(node, node.state)
        if (first := next(units, None)) is None:
            self._count(node, 0)
            self._parked.append(node)
            return
        self._cut_short.discard(node)
        self._open[node] = 1
        for unit in chain([first], units):
            if node in self._cut_short:
                break
            self._open[node] += 1
            yield node, unit
        self._release(node)

    def _select(self, node: Node, state: Pending) -> Iterator[Unit]:
        shard, helping = self._shard, node in self._helped

        def own(unit: Unit) -> bool:
            return node.owner(unit, shard.count) == shard.index

        takes_all = shard.count == 1 or (helping and node.unlocked_here)
        units = iter(state.units)
        if state.forecast is None:
            return units if takes_all else filter(own, units)
        first = next(units)
        units, width = chain([first], units), self._capacity(first.memory)
        size = max(_SHORTEST_ROUND, width, node.seen // (8 * shard.count))
        if takes_all:
            return islice(units, min(size, max(width, state.forecast.units)))
        if state.forecast.share * shard.count > 1:
            return islice(filter(own, units), size)
        likely = list(islice(units, min(size * shard.count, state.forecast.units)))
        return iter((list(filter(own, likely)) or (likely if helping else []))[:size])

    def _release(self, node: Node) -> None:
        self._open[node] -= 1
        if not self._open[node]:
            del self._open[node]
            if not isinstance(node.state, Failed):
                self._exchange()
                self._note(self._graph.evaluate(node))

    def _exchange(self) -> None:
        if self._shard.count > 1:
            # In this order: of two shards that end together, at least one sees the other's work.
            self._graph.ledger.save()
            self._graph.ledger.refresh()
