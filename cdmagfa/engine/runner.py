"""Keeping a backend busy with the units that jobs lack, and storing what comes back."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass

from cdmagfa.engine.backends import Backend
from cdmagfa.engine.call import Answer, Call
from cdmagfa.engine.feed import Feed
from cdmagfa.engine.graph import Failed, Graph, Node
from cdmagfa.engine.shard import Shard
from cdmagfa.engine.work import Unit
from cdmagfa.errors import RunError

_LOOKAHEAD = 512
_SAVE_SECONDS = 0.1
_ATTEMPTS = 3


@dataclass(frozen=True)
class Listener:
    warn: Callable[[str], None]
    progress: Callable[[int, int], None] = lambda done, total: None
    """Hears the units that are done, and the number known to be needed."""


@dataclass
class _Task:
    node: Node
    unit: Unit
    crashes: int = 0


class Runner:
    """Runs one shard's share of a graph, which then holds the results."""

    def __init__(self, graph: Graph, backend: Backend, shard: Shard, listener: Listener) -> None:
        self._ledger, self._backend, self._listener = graph.ledger, backend, listener
        self._feed = Feed(graph, shard, backend.capacity)
        self._queue: deque[_Task] = deque()
        self._running: dict[Future[Answer], _Task] = {}
        self._done = 0

    def run(self, planned_units: int) -> None:
        self._done = max(0, planned_units - self._feed.left)
        try:
            while True:
                self._listener.progress(self._done, self._done + self._feed.left)
                self._fill()
                if not self._queue and not self._running:
                    if self._feed.look_again():
                        continue
                    return
                self._submit()
                finished, _ = wait(self._running, _SAVE_SECONDS, FIRST_COMPLETED)
                for future in finished:
                    self._collect(future, self._running.pop(future))
                self._ledger.save(unless_within=_SAVE_SECONDS)
        finally:
            self._ledger.save()

    def _fill(self) -> None:
        while len(self._queue) < _LOOKAHEAD and (taken := self._feed.take()):
            self._queue.append(_Task(*taken))
            self._backend.expect(taken[1].seconds)

    def _submit(self) -> None:
        while self._queue or self._running:
            task = self._queue[0] if self._queue else next(iter(self._running.values()))
            # Asked even with nothing to submit, because that is how a lost backend is noticed.
            capacity = self._backend.capacity(task.unit)
            # After a crash, units run alone until it is clear which one caused it.
            if task.crashes or any(other.crashes for other in self._running.values()):
                capacity = 1
            if not self._queue or len(self._running) >= capacity:
                return
            self._queue.popleft()
            if task.unit.name in task.node.shelf.units:  # Another shard was first.
                self._done += 1
                self._feed.done(task.node)
                continue
            if task.unit.seconds > _SAVE_SECONDS:
                self._ledger.save()
            job = task.node.job
            call = Call(task.unit, job.kind, task.node.key[1], job.libraries)
            self._running[self._backend.submit(call)] = task

    def _collect(self, future: Future[Answer], task: _Task) -> None:
        node = task.node
        if future.cancelled():
            raise RunError("the scheduler cancelled a unit of work, or was lost")
        error = future.exception()
        if isinstance(error, BrokenExecutor) and task.crashes + 1 < _ATTEMPTS:
            if not any(other.crashes for other in self._queue):
                self._listener.warn("a worker process died; running its work again")
            task.crashes += 1
            self._queue.appendleft(task)
            return
        if error is not None:
            self._abandon(node, Failed(_explain(error)))
        else:
            result, origin = future.result()
            self._ledger.add(node.key, task.unit.name, result, origin)
            node.worked_on = True
            self._done += 1
            if "failed" in result:
                self._abandon(node, None)
        self._feed.done(node)

    def _abandon(self, node: Node, failure: Failed | None) -> None:
        self._feed.cut_short(node, failure)
        kept = deque(task for task in self._queue if task.node is not node)
        for _ in range(len(self._queue) - len(kept)):
            self._feed.done(node)
        self._queue = kept


def _explain(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return f"its worker died {_ATTEMPTS} times, perhaps for lack of memory"
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
