"""Finished units, kept in `work/` inside the output folder. docs/outputs.md gives the format.

Each process writes only files of its own, each under a random name, and replaces a file whole
whenever it adds units. So any number of jobs can share a folder without locks.
"""

import errno
import json
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cdmagfa.errors import InputError
from cdmagfa.experiment.work import Done, Json, digest
from cdmagfa.files import write_atomically
from cdmagfa.version import FORMAT_VERSION, NUMERICS_VERSION

WORK = "work"
_FILE_BYTES = 1 << 18


def check_format(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade cdmagfa, or choose another folder"
        )


class Store:
    """Units by job and name. With no folder, they are kept in memory only."""

    def __init__(
        self, folder: Path | None, warn: Callable[[str], None], numerics: int = NUMERICS_VERSION
    ) -> None:
        self._folder, self._warn, self._numerics = folder, warn, numerics
        self._units: dict[str, dict[str, Json]] = defaultdict(dict)
        self._seen: dict[Path, tuple[int, int]] = {}
        self._outdated = False
        self._start_file()
        self._saved_at = time.monotonic()

    def _start_file(self) -> None:
        self._name = f"units-{uuid.uuid4().hex}.jsonl"
        self._lines: list[str] = []
        self._size = self._saved = 0

    def done(self, subject: str) -> Done:
        return self._units[subject]

    def add(self, subject: str, name: str, result: Json) -> None:
        if name in self._units[subject]:
            return
        entry = {"job": subject, "unit": name, "result": result}
        line = json.dumps(entry | {"check": digest(entry)}, allow_nan=False, separators=(",", ":"))
        # Through JSON, so that a fresh result and a stored one cannot differ.
        self._units[subject][name] = json.loads(line)["result"]
        if self._folder is not None:
            self._lines.append(line)
            self._size += len(line)
            if self._size > _FILE_BYTES:
                self.save()
                self._start_file()

    def save(self, unless_within: float = 0.0) -> None:
        """Write what is new, unless the last write was within so many seconds."""
        recent = time.monotonic() - self._saved_at < unless_within
        if self._folder is None or self._saved == len(self._lines) or recent:
            return
        header = {"format_version": FORMAT_VERSION, "numerics_version": self._numerics}
        header["units"] = len(self._lines)
        lines = [json.dumps(header | {"check": digest(header)}), *self._lines, ""]
        write_atomically(self._folder / WORK / self._name, "\n".join(lines).encode())
        self._saved, self._saved_at = len(self._lines), time.monotonic()

    def refresh(self) -> None:
        """Read what other processes have stored in this folder."""
        if self._folder is not None:
            self.read(self._folder)

    def read(self, folder: Path) -> None:
        """Read a folder's units. Those of another folder are copied into this one."""
        own = self._folder is not None and folder.samefile(self._folder)
        for path in sorted((folder / WORK).glob("units-*.jsonl")):
            data = self._changed_bytes(path) if path.name != self._name else None
            if data is None:
                continue
            entries, whole = self._parse(path, data)
            for entry in entries:
                if own and whole:
                    self._units[entry["job"]].setdefault(entry["unit"], entry["result"])
                else:
                    self.add(entry["job"], entry["unit"], entry["result"])
            if not whole:
                self._warn(
                    f"{path} is damaged; {len(entries)} of its units are intact, "
                    "and the others must be recomputed"
                )
                if own:
                    self.save()
                    with suppress(OSError):  # Another shard may have been first.
                        path.rename(path.with_suffix(".damaged"))

    def _changed_bytes(self, path: Path) -> bytes | None:
        for attempt in range(3):
            try:
                status = path.stat()
                if self._seen.get(path) == (status.st_mtime_ns, status.st_size):
                    return None
                data = path.read_bytes()
                self._seen[path] = status.st_mtime_ns, status.st_size
                return data
            except OSError as error:
                # On NFS, a file that its writer replaces during a read goes stale.
                if error.errno not in (errno.ESTALE, errno.ENOENT) or (
                    attempt == 2 and path.exists()
                ):
                    self._warn(f"cannot read {path}: {error.strerror}")
                    break
        return None

    def _parse(self, path: Path, data: bytes) -> tuple[list[Json], bool]:
        header, *entries = [_verified(line) for line in data.splitlines()] or [None]
        if header is None or "format_version" not in header:
            return [], False  # Without its header, a file's numerics are unknown.
        check_format(header["format_version"], path)
        if header["numerics_version"] != self._numerics:
            if not self._outdated:
                self._warn(
                    f"{path.parent} has work from a release with other numerics; it is not used"
                )
            self._outdated = True
            return [], True
        intact = [entry for entry in entries if entry and "job" in entry]
        return intact, len(intact) == len(entries) == header["units"]


def _verified(line: bytes) -> Json | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) and entry.pop("check", None) == digest(entry) else None
