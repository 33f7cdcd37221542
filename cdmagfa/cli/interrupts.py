"""Ctrl-C, and a batch system's SIGTERM, as one KeyboardInterrupt that cannot get lost."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)
_asked = threading.Event()


def check() -> None:
    """A library may swallow the interrupt, or turn it into an error, above all while it loads."""
    if _asked.is_set():
        raise KeyboardInterrupt


def _stop(number: int, frame: Any) -> None:
    for each in _STOPS:  # A second signal must not cut the clean-up short.
        signal.signal(each, signal.SIG_IGN)
    _asked.set()
    raise KeyboardInterrupt


@contextmanager
def handled() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if _asked.is_set() else report(lost)
    before = [signal.signal(each, _stop) for each in _STOPS]
    try:
        yield
    except Exception:
        check()
        raise
    finally:
        for each, handler in zip(_STOPS, before, strict=True):
            signal.signal(each, handler)
        sys.unraisablehook = report
        _asked.clear()
