"""What a worker is sent, and what it sends back."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from cdmagfa.engine.work import Json, Unit
from cdmagfa.errors import NumericalError, RunError
from cdmagfa.version import FORMAT_VERSION, NUMERICS, __version__

Answer = tuple[Json, Json]
"""A unit's result and its origin."""


@dataclass(frozen=True)
class Call:
    unit: Unit
    kind: str
    numerics: int
    libraries: tuple[str, ...]

    def run(self) -> Answer:
        if self.numerics != NUMERICS.get(self.kind, 1):
            raise RunError("a worker has another release of cdmagfa; install the same one on all")
        try:
            result = self.unit.function(*self.unit.arguments)
        except NumericalError as error:
            # As repeatable as any other result, so it is stored like one.
            result = {"failed": str(error)}
        return result, _origin(self.libraries)


@cache
def _origin(libraries: tuple[str, ...]) -> Json:
    versions = {"cdmagfa": __version__, "python": platform.python_version()}
    for name in libraries:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            continue
    return {"format": FORMAT_VERSION, "versions": versions}
