"""Writing files so that a reader, or a kill, never sees half of one."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from cdmagfa.errors import RunError


def write_atomically(path: Path, data: bytes) -> None:
    """A rename within a folder is atomic on network file systems too, and needs no lock."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
