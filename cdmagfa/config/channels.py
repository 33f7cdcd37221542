"""The `channels` key: where a user's own matrices are, and how to read them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cdmagfa.config import values
from cdmagfa.config.values import Problem, inside
from cdmagfa.model.matrix_set import MatrixSet

AXES = ("frame", "chip", "user", "part")
_ALIASES = {"antenna": "chip", "matrix": "frame", "batch": "frame"}
_CONTENT = ("digest", "shape", "is_complex", "equal_norms")


@dataclass(frozen=True, eq=False)
class Channels:
    source: Any
    """A file's name, or an array. None in the record of a run on an array."""
    variable: tuple[str, ...] = ()
    """One name, or those of the real and imaginary parts."""
    axes: tuple[str, ...] = ()
    power_control: bool = False
    content: MatrixSet | None = None
    """What was read. A record keeps all but the entries, so that merging needs no file."""
    reading: str = ""
    """How the shape was read, in words."""

    def to_config(self) -> dict[str, Any]:
        written: dict[str, Any] = {"file": self.source if isinstance(self.source, str) else None}
        written |= {
            key: list(names) for key in ("variable", "axes") if (names := getattr(self, key))
        }
        written["power_control"] = self.power_control
        if self.content:
            found = {key: getattr(self.content, key) for key in _CONTENT}
            written["content"] = found | {"shape": list(found["shape"]), "reading": self.reading}
        return written


def as_mapping(value: Any) -> Any:
    """A bare file or array is the `file`."""
    is_mapping = isinstance(value, Mapping) and not hasattr(value, "toarray")
    return value if is_mapping or value is None else {"file": value}


def parse_channels(value: Any) -> Channels:
    given = values.fields(
        as_mapping(value), ("file", "variable", "axes", "power_control", "content")
    )
    if "file" not in given:
        raise Problem("give the matrices' file", "file")
    source = os.fspath(given["file"]) if isinstance(given["file"], os.PathLike) else given["file"]
    variable, axes = (
        inside(key, parse, given[key]) if given.get(key) is not None else ()
        for key, parse in (("variable", _variable), ("axes", _axes))
    )
    control = inside("power_control", values.truth, given.get("power_control", False))
    stored = inside("content", _content, given["content"]) if "content" in given else ()
    return Channels(source, variable, axes, control, *stored)


def _variable(value: Any) -> tuple[str, ...]:
    return tuple(values.listed(value, values.label, 2))


def _axes(value: Any) -> tuple[str, ...]:
    def axis(name: Any) -> str:
        word = values.canonical_key(name).removesuffix("s")
        return values.choice(_ALIASES.get(word, word), AXES, "axis")

    names = tuple(values.listed(value.split(",") if isinstance(value, str) else value, axis, 64))
    if not {"chip", "user"} <= set(names) or names.count("part") > 1:
        raise Problem("name axes chip and user; the others are frame, or one part for I and Q")
    return names


def _content(value: Any) -> tuple[MatrixSet, str]:
    try:
        count, chips, users = map(int, value["shape"])
        flags: dict[str, Any] = {key: values.truth(value[key]) for key in _CONTENT[2:]}
        return MatrixSet(digest=str(value["digest"]), shape=(count, chips, users), **flags), value[
            "reading"
        ]
    except (LookupError, TypeError, ValueError):
        raise Problem("a run writes this for its record; remove the key") from None
