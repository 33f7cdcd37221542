"""YAML as dicts, lists and strings, with the line of every value.

Scalars stay text, and the schema decides what each means. PyYAML's own guesses would read `1e4`
as a string, `010` as eight and `no` as false, and it lets a second key replace the first.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import yaml

from cdmagfa.config import limits
from cdmagfa.config.text import UNREADABLE, tidy
from cdmagfa.config.values import Location, Unchecked, canonical_key

_Event: TypeAlias = Any
"""One of PyYAML's events, whose attributes depend on its kind."""
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
}


class YamlError(Exception):
    def __init__(self, line: int, location: Location, problem: str) -> None:
        super().__init__(problem)
        self.line, self.location = line, location


@dataclass
class _Node:
    value: "str | list[_Node] | dict[str, _Node] | None"
    line: int
    size: int = 1
    depth: int = 0


def parse_yaml(text: str) -> tuple[Unchecked, dict[Location, int]]:
    """The value of a one-document text, and the line on which each location in it stands."""
    text = tidy(text)
    try:
        root = _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from error
    except (ValueError, OverflowError) as error:  # PyYAML lets a bad \U escape through.
        raise YamlError(1, (), f"not valid YAML: {error}") from error
    lines: dict[Location, int] = {}
    return _flatten(root, (), lines), lines


def _explain(error: yaml.MarkedYAMLError, text: str) -> YamlError:
    mark = error.problem_mark or error.context_mark
    line = mark.line if mark else 0
    source = [*text.split("\n"), ""][line]
    key = re.match(r"\s*([\w-]+) *:", source)
    if "\t" in source:
        problem = "the line is indented with a tab; indent with spaces"
    else:
        mark, since = error.context_mark, ""
        if mark and mark.line != line:
            since = f" ({error.context}, from line {mark.line + 1})"
        problem = (
            f"not valid YAML: {error.problem}{since}; "
            "check the indentation, the brackets and quotes, and the space after each colon"
        )
    return YamlError(line + 1, (key[1],) if key else (), problem)


def _flatten(node: _Node, location: Location, lines: dict[Location, int]) -> Unchecked:
    lines[location] = node.line
    if isinstance(node.value, dict):
        return {key: _flatten(item, (*location, key), lines) for key, item in node.value.items()}
    if isinstance(node.value, list):
        return [_flatten(item, (*location, at), lines) for at, item in enumerate(node.value)]
    return node.value


class _Builder:
    def __init__(self, text: str) -> None:
        self._text = text
        self._events: Iterator[_Event] = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, _Node] = {}

    def document(self) -> _Node:
        root = _Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), ())
                if node.value is not None and root.value is not None:
                    raise YamlError(node.line, (), "a second document follows ---; keep one")
                root = root if node.value is None else node
        return root

    def _node(self, event: _Event, location: Location) -> _Node:
        line = event.start_mark.line + 1
        too_deep = YamlError(line, location[:1], f"nested deeper than {limits.NESTING} levels")
        if len(location) > limits.NESTING:
            raise too_deep
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise YamlError(line, location, f"define &{event.anchor} before *{event.anchor}")
            node = self._anchors[str(event.anchor)]
            if len(location) + node.depth > limits.NESTING:
                raise too_deep
            return node
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise YamlError(line, location, f"a config holds plain values; remove {event.tag}")
        if isinstance(event, yaml.ScalarEvent):
            if UNREADABLE in event.value:
                problem = "holds a character that is not UTF-8 text; save the file as UTF-8"
                raise YamlError(line, location, problem)
            node = _Node(None if event.value in _NULLS and not event.style else event.value, line)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self._sequence(_Node([], line), location)
        else:
            node = self._mapping(_Node({}, line), location)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self) -> Iterator[_Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _child(self, parent: _Node, event: _Event, location: Location) -> _Node:
        child = self._node(event, location)
        parent.size += child.size
        parent.depth = max(parent.depth, child.depth + 1)
        if parent.size > limits.VALUES:
            problem = f"more than {limits.VALUES:,} values once aliases are expanded"
            raise YamlError(event.start_mark.line + 1, location[:1], problem)
        return child

    def _sequence(self, node: _Node, location: Location) -> _Node:
        items: list[_Node] = []
        events = []
        for event in self._children():
            items.append(self._child(node, event, (*location, len(items))))
            events.append(event)
        # [1,2,3] is a list, but [0,5, 0,7] is two numbers with decimal commas.
        joined = [self._joined_digits(*pair) for pair in pairwise(events)]
        spaced = any(self._gap(*pair).startswith(", ") for pair in pairwise(events))
        pointed = any(isinstance(item.value, str) and "." in item.value for item in items)
        if spaced and any(joined) and not pointed:
            raise _decimal_comma(node.line, location, next(filter(None, joined)))
        node.value = items
        return node

    def _mapping(self, node: _Node, location: Location) -> _Node:
        own: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        previous, key = None, ""
        for event in self._children():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise YamlError(line, location, "a key must be a plain word")
            if number := self._joined_digits(previous, event):
                raise _decimal_comma(line, (*location, key), number)
            key, previous = canonical_key(event.value), next(self._events)
            child = self._child(node, previous, (*location, key))
            if key == "<<":
                for source in child.value if isinstance(child.value, list) else [child]:
                    if not isinstance(source.value, dict):
                        raise YamlError(line, location, "<< takes a mapping or a list of them")
                    merged = source.value | merged
            elif key in own:
                problem = f"duplicate key, first given on line {own[key].line}; keep one"
                raise YamlError(line, (*location, key), problem)
            else:
                own[key] = _Node(child.value, line, child.size, child.depth)
        node.value = merged | own
        return node

    def _gap(self, first: _Event, second: _Event) -> str:
        return self._text[first.end_mark.index : second.start_mark.index]

    def _joined_digits(self, first: _Event, second: _Event) -> str | None:
        """The text of two bare runs of digits that only a comma parts."""
        if all(
            isinstance(event, yaml.ScalarEvent) and not event.style for event in (first, second)
        ):
            text = first.value + self._gap(first, second) + second.value
            if re.fullmatch(r"[-+−]?\d+,\d.*", text):
                return text
        return None


def _decimal_comma(line: int, location: Location, number: str) -> YamlError:
    problem = (
        f"{number} looks like a decimal comma; write {number.replace(',', '.')}, "
        "or put a space after a comma that separates values"
    )
    return YamlError(line, location, problem)
