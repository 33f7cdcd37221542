"""Ctrl-C, and a batch system's SIGTERM, as one KeyboardInterrupt that cannot get lost."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import FrameType

MESSAGE = "interrupted; finished work is kept. Run the same command again to continue."
_GRACE_SECONDS = 1.2
_SHOW_CURSOR = "\x1b[?25h"
_STOPS = (signal.SIGINT, signal.SIGTERM)
_asked = threading.Event()


def check() -> None:
    """A library may swallow the interrupt, or turn it into an error, above all while it loads."""
    if _asked.is_set():
        raise KeyboardInterrupt


def _stop(number: int, frame: FrameType | None) -> None:
    for each in _STOPS:  # A second signal must not cut the clean-up short.
        signal.signal(each, signal.SIG_IGN)
    _asked.set()
    raise KeyboardInterrupt


def _watch(signals: socket.socket, ended: threading.Event) -> None:
    """End the process if it has not stopped by itself soon after a signal.

    That is safe at any moment: units are saved before each long call, files are replaced whole,
    and workers leave with their parent.
    """
    with signals:
        while numbers := signals.recv(64):
            if set(numbers) & set(_STOPS) and not ended.wait(_GRACE_SECONDS):
                try:
                    # The progress bar has hidden the cursor, and left its line open.
                    start = f"{_SHOW_CURSOR}\n" if os.isatty(2) else ""
                    os.write(2, f"{start}{MESSAGE}\n".encode())
                finally:
                    os._exit(1)


@contextmanager
def _deadline() -> Iterator[None]:
    """A handler must wait for a kernel or LAPACK to return, but a wake-up socket hears at once."""
    (reader, writer), ended = socket.socketpair(), threading.Event()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader, ended), daemon=True).start()
    before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(before)
        writer.close()


@contextmanager
def handled() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # `gfa` sets a handler as it starts. A program that only calls the commands is never ended.
    is_own_process = callable(signal.getsignal(signal.SIGTERM))
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if _asked.is_set() else report(lost)
    before = [signal.signal(each, _stop) for each in _STOPS]
    try:
        with _deadline() if is_own_process else nullcontext():
            yield
    except Exception:
        check()
        raise
    finally:
        for each, handler in zip(_STOPS, before, strict=True):
            signal.signal(each, handler)
        sys.unraisablehook = report
        _asked.clear()
