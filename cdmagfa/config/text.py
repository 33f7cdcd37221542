"""From the bytes of a config file to text that YAML can read."""

import codecs
import json
import re
from pathlib import Path

from cdmagfa.config import limits
from cdmagfa.errors import InputError

UNREADABLE = "\ufffd"
"""Stands for a byte or character that is harmless in a comment, and refused anywhere else."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_SPACES = re.compile("[\t\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path}: a config may have at most {limits.FILE_BYTES:,} bytes")
    return decoded(data)


def decoded(data: bytes) -> str:
    return data.decode(_encoding(data), errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) // 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def tidy(text: str) -> str:
    """Unify line ends and spaces, keeping line numbers. Tabs that indent YAML are left to fail."""
    text = _INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text)).rstrip("\x1a")
    text = _CONTROLS.sub(UNREADABLE, text)
    if _is_json(text):
        return _SPACES.sub(" ", text)
    lines = []
    for line in text.split("\n"):
        content = line.lstrip(" \t")
        tabbed = "\t" in line[: len(line) - len(content)] and content[:1] not in ("", "#")
        lines.append(line if tabbed else _SPACES.sub(" ", line))
    return "\n".join(lines)


def _is_json(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except (ValueError, RecursionError):
        return False
