"""Running units on dask.distributed. Results come back over the network, not through files."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from cdmagfa.engine.backends import run_in_worker
from cdmagfa.engine.call import Answer, Call
from cdmagfa.engine.work import Unit
from cdmagfa.errors import InputError, RunError

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2.0
_LEAST_SUBMITTED = 32


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask; in the cdmagfa checkout, run: pip install '.[cluster]'"
        ) from error
    is_file = "://" not in scheduler and (":" not in scheduler or Path(scheduler).is_file())
    # Dask would wait for ever for a scheduler file to appear.
    if is_file and not Path(scheduler).is_file():
        raise InputError(
            f"--scheduler {scheduler}: no such scheduler file; an address looks like tcp://host:8786"
        )
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(
            f"cannot reach the Dask scheduler at {scheduler} within {_CONNECT_SECONDS} s; "
            "check the address, and that `dask scheduler` is running"
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"--scheduler {scheduler}: not a Dask scheduler ({error})") from error


class DaskBackend:
    """`scheduler` is an address, a scheduler file, or a client, which is left open.

    Dask itself runs a unit again when its worker dies.
    """

    def __init__(self, scheduler: Any, warn: Callable[[str], None]) -> None:
        self._own_client = isinstance(scheduler, str | Path)
        self._client = _connect(str(scheduler)) if self._own_client else scheduler
        self._executor = self._client.get_executor(pure=False)
        self._warn = warn
        self._threads: int | None = None
        self._counted_at = -math.inf

    def expect(self, seconds: float) -> None:
        pass

    def capacity(self, unit: Unit) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            threads = sum(self._ask(self._client.nthreads).values())
            if threads == 0 and self._threads != 0:
                self._warn("the Dask scheduler has no workers; waiting for one")
            self._threads, self._counted_at = threads, time.monotonic()
        # A backlog is also what makes an adaptive cluster grow.
        return max(_LEAST_SUBMITTED, 3 * (self._threads or 0))

    def submit(self, call: Call) -> Future[Answer]:
        return self._ask(lambda: self._executor.submit(run_in_worker, call))

    def _ask(self, request: Callable[[], Any]) -> Any:
        lost = RunError("lost the connection to the Dask scheduler")
        if self._client.status != "running":
            raise lost
        try:
            return request()
        except (OSError, RuntimeError) as error:
            raise lost from error

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
        if self._own_client:
            self._client.close(timeout=2)
