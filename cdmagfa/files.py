"""Writing files so that a reader, or a kill, never sees half of one."""

import os
import re
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cdmagfa.errors import RunError

T = TypeVar("T")
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0, 1.0)
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.tmp")


def write_atomically(path: Path, data: bytes) -> None:
    """A rename within a folder is atomic on network file systems too, and needs no lock."""
    try:
        try:
            _write(path, data)
        except FileNotFoundError:  # Another process took the temporary file for a leftover.
            _write(path, data)
    except OSError as error:
        hint = "; is it open in another program?" if isinstance(error, PermissionError) else ""
        raise RunError(f"cannot write {path}: {error.strerror}{hint}") from error


def _write(path: Path, data: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: temporary.replace(path))
    finally:
        with suppress(OSError):
            temporary.unlink()


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file while it is read, and to read it while it is replaced."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def remove_leftovers(folder: Path, older_than: float = 0.0) -> None:
    """Delete the temporary files of writers that were killed at least so many seconds ago."""
    for path in folder.glob(".*.tmp"):
        with suppress(OSError):
            old = not older_than or time.time() - path.stat().st_mtime > older_than
            if old and _TEMPORARY.fullmatch(path.name):
                path.unlink()
