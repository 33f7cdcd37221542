"""The results of finished units. They lie in a temporary file, and memory holds only an index."""

import marshal
import os
import sys
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import IO

from cdmagfa.engine.work import Json, JsonValue, Result
from cdmagfa.errors import RunError

_SPOOL_BYTES = 4 << 20
"""Up to this size, the results stay in memory and need no file."""
_BULKY_BYTES = 1024
Place = tuple[int, int]
"""An offset in the spool, and a length."""


class Spool:
    """JSON values in a file with no name, which ends with this object or with the process."""

    def __init__(self) -> None:
        self._file: IO[bytes] = SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._key_lists: dict[tuple[str, ...], tuple[str, ...]] = {}

    def write(self, result: Json) -> tuple[tuple[str, ...], int, int]:
        """Returns the result's keys, and the place of its head.

        The head has the small values. For each bulky one it has a `Place`, which cannot be
        mistaken for a value, because JSON has no tuples.
        """
        start = end = self._file.seek(0, os.SEEK_END)
        head, parts = dict(result), []
        for key, value in result.items():
            if len(data := marshal.dumps(value)) > _BULKY_BYTES:
                head[key] = end, len(data)
                parts.append(data)
                end += len(data)
        parts.append(marshal.dumps(head))
        try:
            self._file.write(b"".join(parts))
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"cannot write a temporary file after {start / 1e6:,.0f} MB of results "
                f"({error.strerror}); set TMPDIR to a folder with more free space"
            ) from error
        keys = tuple(result)
        return self._key_lists.setdefault(keys, keys), end, len(parts[-1])

    def read(self, place: Place) -> JsonValue:
        self._file.seek(place[0])
        return marshal.loads(self._file.read(place[1]))


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries the failed write again.
        file.close()


class _SpooledResult(Result):
    """It knows its keys. The small values are read once, and a bulky one at each request."""

    __slots__ = ("_head", "_keys", "_place", "_spool")

    def __init__(self, spool: Spool, keys: tuple[str, ...], offset: int, length: int) -> None:
        self._spool, self._keys, self._place = spool, keys, (offset, length)
        self._head: Json | None = None

    def __getitem__(self, key: str) -> JsonValue:
        if self._head is None:
            self._head = self._spool.read(self._place)
        value = self._head[key]
        return self._spool.read(value) if type(value) is tuple else value

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Results(Mapping[str, Result]):
    """One job's results, by the name of the unit."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._index: dict[str, tuple[tuple[str, ...], int, int]] = {}

    def add(self, name: str, result: Json) -> None:
        # All the points of a sweep use the same names.
        self._index[sys.intern(name)] = self._spool.write(result)

    def __getitem__(self, name: str) -> Result:
        return _SpooledResult(self._spool, *self._index[name])

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)
