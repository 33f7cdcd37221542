"""Columns of text as a table that fits the screen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

from cdmagfa.report.summary import WIDTH, wrapped

T = TypeVar("T")
_GAP = "  "


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    group: str = ""
    """A heading that neighbouring columns share."""
    spare: int = 0
    """A short summary that is too wide drops the columns with the highest number first."""


def thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced, with the first and the last."""
    if len(items) <= most:
        return list(items)
    step = math.ceil((len(items) - 1) / (most - 1))
    return [*items[:-1:step], items[-1]]


def fits(keys: list[Column], columns: list[Column]) -> bool:
    return max(map(len, _lines(keys, columns))) <= WIDTH


def titled_table(title: str, keys: list[Column], columns: list[Column], details: bool) -> str:
    """`keys` say what a line is about. They are repeated if the table must be cut in parts."""
    keys, columns = ([each for each in part if any(each.cells)] for part in (keys, columns))
    if not columns:
        return ""
    while not (details or fits(keys, columns)) and (most := max(each.spare for each in columns)):
        columns = [each for each in columns if each.spare < most]
    name, *others = {each.name for each in columns}
    if not others and name in title and all(each.group for each in columns):
        columns = [Column(each.group, each.cells) for each in columns]
    parts: list[list[Column]] = [[]]
    for group in _groups(columns):
        if parts[-1] and not fits(keys, parts[-1] + group):
            parts.append([])
        parts[-1] += group
    return wrapped(f"{title}:") + "\n" + "\n\n".join("\n".join(_lines(keys, x)) for x in parts)


def _groups(columns: list[Column]) -> list[list[Column]]:
    return [list(run) for _, run in groupby(columns, lambda each: each.group or id(each))]


def _lines(keys: list[Column], columns: list[Column]) -> list[str]:
    blocks = [_block([key], is_left=key.name == "detector") for key in keys]
    blocks += [_block(group, is_left=False) for group in _groups(columns)]
    lines = [_GAP.join(pieces).rstrip() for pieces in zip(*blocks, strict=True)]
    return lines if lines[0] else lines[1:]


def _block(group: list[Column], is_left: bool) -> list[str]:
    """The group's heading, its columns' names and their cells, all of one width."""
    align, heading = str.ljust if is_left else str.rjust, group[0].group
    texts = [[each.name, *each.cells] for each in group]
    padded = [[align(text, max(map(len, own))) for text in own] for own in texts]
    lines = list(map(_GAP.join, zip(*padded, strict=True)))
    width = max(len(lines[0]), len(heading))
    if group[1:] and len(heading) + 4 <= width:
        heading = f" {heading} ".center(width, "-")
    return [align(line, width) for line in (heading, *lines)]
