"""Where units run: in this process, or in local worker processes."""

import gc
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from cdmagfa.engine.call import Answer, Call
from cdmagfa.engine.resources import workers_that_fit
from cdmagfa.engine.work import Unit
from cdmagfa.threads import ONE_THREAD

_WORTH_A_POOL_SECONDS = 1.5


class Backend(Protocol):
    def expect(self, seconds: float) -> None:
        """Hear of about this much more work."""

    def capacity(self, unit: Unit) -> int:
        """How many such units to keep submitted. Raises RunError if the backend is gone."""

    def submit(self, call: Call) -> Future[Answer]: ...

    def close(self) -> None:
        """Stop at once, leaving nothing running."""


@cache
def _prepare_process() -> ThreadpoolController:
    # glibc returns freed memory to the system, and faults it in again for the next batch, until
    # it has seen one large block freed. That costs a quarter of a Gaussian simulation's time.
    np.empty(30 << 20, np.uint8)
    return ThreadpoolController()


def run_in_worker(call: Call) -> Answer:
    # Never restored: the threads of a Dask worker would undo each other's limit.
    _prepare_process().limit(limits=1)
    return call.run()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # Importing Numba makes many objects and no garbage.

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. Workers that start in here are born deaf to it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalBackend:
    """Up to `workers` processes. Work that is shorter than their start-up runs in this one.

    The pool is loky's: it does not import the caller's script again, it can send a lambda, and it
    fails its futures when a worker dies.
    """

    def __init__(self, workers: int, memory: int) -> None:
        self._workers, self._memory = workers, memory
        self._expected = 0.0
        self._pool: Any = None

    @property
    def _pooled(self) -> bool:
        return self._workers > 1 and self._expected > _WORTH_A_POOL_SECONDS

    def expect(self, seconds: float) -> None:
        self._expected += seconds

    def capacity(self, unit: Unit) -> int:
        if not self._pooled:
            return 1
        fitting = workers_that_fit(unit.memory, self._memory)
        return 2 * self._workers if fitting >= self._workers else max(1, fitting)

    def submit(self, call: Call) -> Future[Answer]:
        if not self._pooled:
            future: Future[Answer] = Future()
            try:
                with _prepare_process().limit(limits=1):
                    future.set_result(call.run())
            except Exception as error:
                future.set_exception(error)
            return future
        import loky

        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self._workers, initializer=_start_worker, initargs=(os.getpid(),), env=ONE_THREAD
            )
        try:
            with _interrupts_held():
                return self._pool.submit(run_in_worker, call)
        except loky.BrokenProcessPool:
            self.close()
            return self.submit(call)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)
