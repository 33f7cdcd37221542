"""Telling a user's own code from that of libraries."""

import site
import sysconfig
import traceback
from pathlib import Path

_LIBRARIES = [
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    site.getusersitepackages(),
    str(Path(__file__).parent),
]


def is_library(file: str) -> bool:
    installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return (
        installed or file.startswith("<frozen") or any(map(Path(file).is_relative_to, _LIBRARIES))
    )


def where_it_failed(error: BaseException) -> str:
    """The error, with the last line of the user's own code that it passed through."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_library(frame.filename)]
    return f"{text} ({own[-1].filename}, line {own[-1].lineno})" if own else text
