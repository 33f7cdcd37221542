"""Feeding a backend with the units that jobs lack, and storing what comes back."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from itertools import islice

from cdmagfa.errors import NumericalError, RunError
from cdmagfa.experiment.backends import Backend
from cdmagfa.experiment.shard import Shard
from cdmagfa.experiment.store import Store
from cdmagfa.experiment.work import Finished, Job, Json, Pending, Unit

_LONGEST_ROUND = 4096
_SAVE_SECONDS = 0.1
_ATTEMPTS = 3


@dataclass(frozen=True)
class Failed:
    reason: str


@dataclass(frozen=True)
class Unfinished:
    shards: frozenset[int]
    """Those that own the missing units."""


State = Finished | Failed | Unfinished


@dataclass(frozen=True)
class Listener:
    warn: Callable[[str], None]
    progress: Callable[[int, int], None] = lambda done, total: None
    """Hears the units done in this run, and the number known to be needed."""


def _rotations(jobs: list[Job]) -> Iterator[int]:
    """Each job's first shard. Counting by kind spreads the costly kinds evenly."""
    seen: Counter[str] = Counter()
    for job in jobs:
        yield seen[job.kind]
        seen[job.kind] += 1


def survey(jobs: list[Job], store: Store, shards: int) -> list[State]:
    """What the stored units amount to, computing nothing."""
    states: list[State] = []
    for job, rotation in zip(jobs, _rotations(jobs), strict=True):
        try:
            state = job.evaluate(store.done(job.subject))
            if isinstance(state, Pending):
                missing = islice(state.units, _LONGEST_ROUND + shards)
                states.append(Unfinished(frozenset((u.slot + rotation) % shards for u in missing)))
            else:
                states.append(state)
        except NumericalError as error:
            states.append(Failed(str(error)))
    return states


@dataclass
class _Task:
    job: int
    unit: Unit
    crashes: int = 0


class Runner:
    """Runs one shard's share of the jobs, in rounds: a job is asked again when its round ends."""

    def __init__(
        self, jobs: list[Job], store: Store, backend: Backend, shard: Shard, listener: Listener
    ) -> None:
        self._jobs, self._store, self._backend = jobs, store, backend
        self._shard, self._listener = shard, listener
        self._rotations = list(_rotations(jobs))
        self._states: list[State] = [Unfinished(frozenset())] * len(jobs)
        self._queue: deque[_Task] = deque()
        self._running: dict[Future[Json], _Task] = {}
        self._outstanding: Counter[int] = Counter()
        self.computed = 0

    def run(self) -> list[State]:
        try:
            for index in range(len(self._jobs)):
                self._next_round(index)
            while self._queue or self._running:
                self._submit()
                finished, _ = wait(self._running, _SAVE_SECONDS, FIRST_COMPLETED)
                for future in finished:
                    self._collect(future, self._running.pop(future))
                self._store.save(unless_within=_SAVE_SECONDS)
                waiting = len(self._queue) + len(self._running)
                self._listener.progress(self.computed, self.computed + waiting)
        finally:
            self._store.save()
        return self._states

    def _next_round(self, index: int) -> None:
        job, shard = self._jobs[index], self._shard
        done = self._store.done(job.subject)
        units: list[Unit] = []
        try:
            state = job.evaluate(done)
            if isinstance(state, Finished):
                self._states[index] = state
                return
            size = _LONGEST_ROUND
            for unit in state.units:
                if (unit.slot + self._rotations[index]) % shard.count == shard.index:
                    units.append(unit)
                    if state.may_stop_early:
                        size = max(8, self._backend.capacity(unit), len(done) // (8 * shard.count))
                    if len(units) >= size:
                        break
        except NumericalError as error:
            self._states[index] = Failed(str(error))
            return
        self._queue.extend(_Task(index, unit) for unit in units)
        self._outstanding[index] = len(units)
        self._backend.expect(sum(unit.seconds for unit in units))

    def _submit(self) -> None:
        while True:
            task = self._queue[0] if self._queue else next(iter(self._running.values()))
            # Asked even with nothing to submit, because that is how a lost backend is noticed.
            capacity = self._backend.capacity(task.unit)
            # After a crash, units run alone until it is clear which one caused it.
            if task.crashes or any(other.crashes for other in self._running.values()):
                capacity = 1
            if not self._queue or len(self._running) >= capacity:
                return
            if task.unit.seconds > _SAVE_SECONDS:
                self._store.save()
            self._running[self._backend.submit(task.unit)] = self._queue.popleft()

    def _collect(self, future: Future[Json], task: _Task) -> None:
        job = self._jobs[task.job]
        if future.cancelled():
            raise RunError("the scheduler cancelled a unit of work, or was lost")
        error = future.exception()
        if isinstance(error, BrokenExecutor) and task.crashes + 1 < _ATTEMPTS:
            if not any(other.crashes for other in self._queue):
                self._listener.warn("a worker process died; running its work again")
            task.crashes += 1
            self._queue.appendleft(task)
            return
        self._outstanding[task.job] -= 1
        if error is None:
            self._store.add(job.subject, task.unit.name, future.result())
            self.computed += 1
        else:
            self._states[task.job] = Failed(_explain(error))
        if error is not None or "failed" in future.result():
            kept = deque(other for other in self._queue if other.job != task.job)
            self._outstanding[task.job] -= len(self._queue) - len(kept)
            self._queue = kept
        if not self._outstanding[task.job] and not isinstance(self._states[task.job], Failed):
            if self._shard.count > 1:
                self._store.save()
                self._store.refresh()  # The other shards' units may already meet a tolerance.
            self._next_round(task.job)


def _explain(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return f"its worker died {_ATTEMPTS} times, perhaps for lack of memory"
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
