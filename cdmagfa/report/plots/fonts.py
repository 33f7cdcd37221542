"""Fonts for the letters in users' own names."""

from collections.abc import Iterable

import matplotlib
from matplotlib import font_manager

_PAPER_FONT = "STIXGeneral"
"""It matches Times, and comes with Matplotlib."""


def _lacking(path: str, letters: set[str]) -> set[str]:
    try:
        known = font_manager.get_font(path).get_charmap()
    except (OSError, RuntimeError):  # The list of fonts is a cache, and may be out of date.
        return letters
    return {letter for letter in letters if ord(letter) not in known}


def font_families(names: Iterable[str], paper: bool) -> tuple[list[str], str]:
    """The usual font and those that fill its gaps, and the letters that no installed font has."""
    families = list(matplotlib.rcParams["font.family"])
    if paper and families == matplotlib.rcParamsDefault["font.family"]:
        families = [_PAPER_FONT]
    usual = font_manager.findfont(font_manager.FontProperties(family=families))
    missing = _lacking(usual, set("".join(names)))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's own Last Resort font has a box for every letter.
        if (
            missing
            and font.weight == 400
            and font.style == "normal"
            and "Last Resort" not in font.name
        ):
            before, missing = missing, _lacking(font.fname, missing)
            families += [font.name] if missing != before else []
    return families, "".join(sorted(missing))
