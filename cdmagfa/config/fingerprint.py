"""A name for all that a Python callable can be seen to depend on.

That is its code, the code of the user's own helpers, and the values that any of those hold or
refer to. Paths, addresses and the order of sets are left out, so that two machines agree.
Installed libraries count only by their names.
"""

import dis
import hashlib
import inspect
import linecache
import sys
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from cdmagfa.user_code import is_library

_STATELESS = ("logging", "_io", "threading", "_thread", "random", "numpy.random")
"""Modules whose objects hold nothing that the law of a detector's results depends on."""
_DEEPEST = 60


def fingerprint(function: object, *settings: object) -> str:
    walk = _Walk(_home_of(function))
    return hashlib.sha256(walk.text([function, *settings]).encode()).hexdigest()[:32]


def _home_of(function: object) -> str:
    """The module that defines it, which is read even if it is installed."""
    while inner := getattr(function, "func", None) or getattr(function, "__wrapped__", None):
        function = inner
    return getattr(function, "__module__", None) or ""


class _Walk:
    def __init__(self, home: str) -> None:
        self._home = home
        self._open: list[int] = []
        self._done: dict[int, tuple[object, str]] = {}
        """Holding a value keeps its id from being used again."""

    def text(self, value: object) -> str:
        if isinstance(value, float | complex):  # The last bits differ between CPUs.
            return f"{value:.12g}"
        if isinstance(value, str | bytes | int | range | None):
            return repr(value)
        if id(value) in self._open or len(self._open) > _DEEPEST:
            return "…"
        if id(value) not in self._done:
            self._open.append(id(value))
            parts = "\n".join(self._parts(value)).encode(errors="replace")
            self._open.pop()
            self._done[id(value)] = value, hashlib.sha256(parts).hexdigest()
        return self._done[id(value)][1]

    def _parts(self, value: object) -> Iterator[str]:
        if isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, PurePath):
            yield value.name if value.is_absolute() else value.as_posix()
        elif isinstance(value, MethodType):
            yield from map(self.text, (value.__func__, value.__self__))
        elif isinstance(value, partial):
            yield from map(self.text, (value.func, value.args, value.keywords))
        elif isinstance(value, property):
            yield self.text(value.fget)
        elif hasattr(type(value), "__array__") and (numbers := _numbers(value)):
            yield numbers
        elif isinstance(value, set | frozenset | Mapping | list | tuple | deque):
            yield from self._container(value)
        else:
            yield from self._object(value)

    def _container(self, value: Collection[object]) -> Iterator[str]:
        yield self.text(type(value))  # A subclass may have methods of the user's.
        if isinstance(value, set | frozenset):
            yield from sorted(map(self.text, value))
        elif isinstance(value, Mapping):
            yield from sorted(self.text(key) + self.text(item) for key, item in value.items())
        else:
            yield from map(self.text, value)

    def _is_own(self, module: str | None, file: str | None) -> bool:
        return module == self._home or not is_library(file or "")

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        held = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # A cell may still be empty.
                held.append(cell.cell_contents)
        if not self._is_own(function.__globals__.get("__name__"), code.co_filename):
            # A library's decorator holds the user's function, and a library's factory its settings.
            is_made = function.__closure__ or hasattr(function, "__wrapped__")
            yield from (function.__qualname__, self.text(held) if is_made else "")
            return
        yield from (_code_text(code), self.text(held))
        names = sorted({name for each in _nested(code) for name in each.co_names})
        yield from self._named(function.__globals__, names, ())
        defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
        for value in (*defaults, *held):
            yield from self._inside(value, names, ())
        yield from _imported_files(code)

    def _named(
        self, scope: Mapping[str, object], names: list[str], within: tuple[ModuleType, ...]
    ) -> Iterator[str]:
        """The values of these names, here and in the user's modules that they lead to."""
        for name in names:
            if name not in scope or name in ("__file__", "__name__"):
                continue
            yield name + self.text(scope[name])
            yield from self._inside(scope[name], names, within)

    def _inside(
        self, value: object, names: list[str], within: tuple[ModuleType, ...]
    ) -> Iterator[str]:
        """The values of these names in it, if it is a module of the user's."""
        if not isinstance(value, ModuleType) or value in within:
            return
        if (file := getattr(value, "__file__", None)) and self._is_own(value.__name__, file):
            yield from self._named(vars(value), names, (*within, value))

    def _class(self, kind: type) -> Iterator[str]:
        yield kind.__qualname__
        module = sys.modules.get(kind.__module__)
        is_built_in = kind.__module__ in sys.builtin_module_names
        if not is_built_in and self._is_own(kind.__module__, getattr(module, "__file__", None)):
            # Python keeps notes of its own under special names, and some only after a first use.
            members = {
                name: member
                for name, member in vars(kind).items()
                if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
            }
            yield from map(self.text, (kind.__bases__, members))

    def _object(self, value: Any) -> Iterator[str]:
        if inner := inspect.getattr_static(value, "__wrapped__", None):
            # A cache or a compiler: its own state says nothing of the results.
            yield self.text(inner if isinstance(inner, FunctionType) else value.__wrapped__)
            return
        yield self.text(type(value))
        if any(f"{type(value).__module__}.".startswith(f"{name}.") for name in _STATELESS):
            return
        try:
            state = value.__reduce_ex__(2)
        except Exception:
            yield self.text(getattr(value, "__dict__", None))
        else:
            if isinstance(state, str):  # It goes by a name, as a compiled function does.
                yield f"{getattr(value, '__module__', '')}.{state}"
            else:
                yield self.text(state[1:3])


def _imported_files(code: CodeType) -> Iterator[str]:
    """The whole text of the user's modules that it imports only once it is called."""
    steps = (step for each in _nested(code) for step in dis.get_instructions(each))
    for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
        with suppress(Exception):  # If the import fails, the function's own call reports it.
            # Finding a submodule imports its package, which a library is spared.
            package = find_spec(name.partition(".")[0])
            if package and is_library(package.origin or ""):
                continue
            if (found := find_spec(name)) and found.has_location and found.origin:
                yield Path(found.origin).read_text(encoding="utf-8")


def _numbers(value: Any) -> str:
    """An array or a tensor, in single precision, whose bits no CPU's rounding is likely to move."""
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except Exception:
        return ""
    if array.dtype.hasobject:
        return ""
    if array.dtype.kind in "fc":
        with np.errstate(over="ignore"):
            array = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
    return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=32)
def _compiled(source: str) -> set[CodeType]:
    return set(_nested(compile(source, "", "exec", dont_inherit=True)))


def _code_text(code: CodeType) -> str:
    """Its source, which every version of Python agrees on; or its bytecode.

    The source serves only if it is still that of the code which will run.
    """
    with suppress(OSError, SyntaxError, ValueError):
        source = inspect.getsource(code)
        is_current = code in _compiled("".join(linecache.getlines(code.co_filename)))
        if is_current and code.co_name != "<lambda>":  # One line may hold several of those.
            return source
    return repr(
        [(each.co_code, each.co_names, [*map(_constant, each.co_consts)]) for each in _nested(code)]
    )


def _constant(value: object) -> object:
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return None if isinstance(value, CodeType) else value
