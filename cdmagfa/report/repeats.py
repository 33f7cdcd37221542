"""One message in place of many that differ only in their point."""

import re

_AT_A_POINT = re.compile(r"(.*? dB(?:, [^:]*)?)(?: \([\w-]+\))?: (.*)")
_LEVEL = re.compile(r"(SNR )?(\S+) dB")
_MOST_LISTED = 12


def said_once(messages: list[str]) -> list[str]:
    """Messages of the form "point: text" with one text become one, with all their points."""
    by_text: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        point, text = found.groups() if (found := _AT_A_POINT.fullmatch(message)) else ("", message)
        by_text.setdefault(text, []).append(point)
    return [
        f"{_together(points)}: {text}" if points[0] else text for text, points in by_text.items()
    ]


def _together(points: list[str]) -> str:
    """What the points share, and then in brackets how they differ."""
    parts = [point.split(", ") for point in dict.fromkeys(points)]
    if len(parts) == 1:
        return points[0]
    common = [part for part in parts[0] if all(part in each for each in parts)]
    levels: dict[str, list[str]] = {}
    for each in parts:
        own = [part for part in each if part not in common]
        rest = ", ".join(part for part in own if not _LEVEL.fullmatch(part))
        levels.setdefault(rest, []).extend(filter(_LEVEL.fullmatch, own))
    by_levels: dict[str, list[str]] = {}
    for rest, found in levels.items():
        name = rest or ("the default" if len(levels) > 1 else "")  # such as a known channel
        by_levels.setdefault(_as_one(found), []).append(name)
    listed = [
        " at ".join(filter(None, (" and ".join(rests[:_MOST_LISTED]) + _more(rests, " "), where)))
        for where, rests in by_levels.items()
    ]
    differences = "; ".join(listed[:_MOST_LISTED]) + _more(listed, "; ")
    return f"{', '.join(common)} ({differences})" if common else differences


def _as_one(levels: list[str]) -> str:
    """From ["SNR 4 dB", "SNR 8 dB"] to "SNR 4, 8 dB"."""
    return ", ".join(levels).replace(" dB, SNR", ",").replace(" dB,", ",")


def _more(items: list[str], separator: str) -> str:
    return f"{separator}and {len(items) - _MOST_LISTED} more" if items[_MOST_LISTED:] else ""
