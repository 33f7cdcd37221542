"""Running units on dask.distributed. Results come back over the network, not through files."""

import asyncio
import json
import math
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cdmagfa.engine.call import Answer, Call, run_in_worker
from cdmagfa.engine.parcels import Parcels
from cdmagfa.errors import InputError, RunError

_CONNECT_SECONDS = 10
_ANSWER_SECONDS, _SILENCES_BORNE = 10, 3
_RECOUNT_SECONDS = _WRITING_SECONDS = _CLOSE_SECONDS = 2.0
_LEAST_SUBMITTED = 32
_LOST = "lost the connection to the Dask scheduler"
T = TypeVar("T")


def _within(seconds: float, action: Callable[[], T]) -> T:
    """Dask's own time limits do not all hold against a scheduler that is stopped, not gone."""
    outcome: Future[T] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(action())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], seconds).done:
        raise TimeoutError
    return outcome.result()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask; in the cdmagfa checkout, run: pip install '.[cluster]'"
        ) from error
    is_file = "://" not in scheduler and (":" not in scheduler or Path(scheduler).is_file())
    address = _address_in(scheduler) if is_file else scheduler
    connect = partial(Client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        return _within(_CONNECT_SECONDS + _CLOSE_SECONDS, connect)
    except (OSError, asyncio.TimeoutError) as error:
        raise RunError(
            f"cannot reach the Dask scheduler at {scheduler} within {_CONNECT_SECONDS} s; "
            "check the address, and that `dask scheduler` is running"
        ) from error
    except (ValueError, KeyError, TypeError, AssertionError) as error:
        raise InputError(f"--scheduler {scheduler}: not a Dask scheduler ({error})") from error


def _address_in(name: str) -> str:
    """Dask would wait for ever for an absent file, and assert on one with no address."""
    if not Path(name).is_file():
        raise InputError(
            f"--scheduler {name}: no such scheduler file; an address looks like tcp://host:8786"
        )
    deadline = time.monotonic() + _WRITING_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            address = json.loads(Path(name).read_bytes())["address"]
            if address and isinstance(address, str):
                return address
        time.sleep(0.1)
    raise InputError(
        f"--scheduler {name}: the scheduler file is empty, unreadable or holds no address; "
        "wait for `dask scheduler --scheduler-file` to write it"
    )


@dataclass(frozen=True)
class _RunWhenLoaded:
    """A scheduler unpickles each task. It needs no cdmagfa for `pickle.loads` and some bytes."""

    call: Call

    def __reduce__(self) -> tuple[Any, ...]:
        return run_in_worker, (self.call,)


class DaskBackend:
    """`scheduler` is an address, a scheduler file, or a cluster or client, which is left open.

    Dask itself runs a unit again when its worker dies.
    """

    def __init__(self, scheduler: Any, warn: Callable[[str], None]) -> None:
        if not hasattr(scheduler, "get_executor"):
            scheduler = getattr(scheduler, "scheduler_address", scheduler)
            if not isinstance(scheduler, str | Path):
                raise InputError("client: give a dask.distributed client or cluster, or an address")
        self._own_client = isinstance(scheduler, str | Path)
        self._client = _connect(str(scheduler)) if self._own_client else scheduler
        self._executor = self._client.get_executor(pure=False)
        self._warn, self._parcels = warn, Parcels(self._send_once)
        self._threads: int | None = None
        self._counted_at = -math.inf

    def expect(self, seconds: float) -> None:
        pass

    def capacity(self, memory: int) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            threads = self._ask(self._count_threads)
            if threads == 0 and self._threads != 0:
                self._warn("the Dask scheduler has no workers; waiting for one")
            self._threads, self._counted_at = threads, time.monotonic()
        # A backlog is also what makes an adaptive cluster grow.
        return max(_LEAST_SUBMITTED, 3 * (self._threads or 0))

    def _count_threads(self) -> int:
        """A stopped scheduler keeps its connections open, so only a time limit finds it."""
        for silences in range(_SILENCES_BORNE):
            if silences == 1:
                self._warn(f"the Dask scheduler has not answered for {_ANSWER_SECONDS} s; waiting")
            with suppress(TimeoutError, asyncio.TimeoutError):
                return sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        raise RunError(
            f"the Dask scheduler has not answered for {_SILENCES_BORNE * _ANSWER_SECONDS} s"
        )

    def submit(self, call: Call) -> Future[Answer]:
        try:
            message, buffers = self._parcels.pack(_RunWhenLoaded(call))
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"Dask cannot be sent this work ({error}); run it locally") from error
        return self._ask(lambda: self._executor.submit(pickle.loads, message, buffers=buffers))

    def _send_once(self, data: np.ndarray) -> Any:
        """As a task, since scattered data needs a worker to be there, and is lost with it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._ask(lambda: self._client.submit(np.asarray, data, pure=False))

    def _ask(self, request: Callable[[], T]) -> T:
        if self._client.status != "running":
            raise RunError(_LOST)
        try:
            return request()
        except RunError:
            raise
        except (OSError, RuntimeError) as error:
            raise RunError(_LOST) from error

    def close(self) -> None:
        with suppress(Exception):  # The run's own ending is the one to report.
            if self._own_client:
                _within(2 * _CLOSE_SECONDS, partial(self._client.close, timeout=_CLOSE_SECONDS))
            elif self._client.status == "running":
                _within(_CLOSE_SECONDS, partial(self._executor.shutdown, wait=False))
