"""Simulation and large-system theory of iterative CDMA multiuser detectors (arXiv:1103.1439).

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cdmagfa.errors import InputError, RunError
from cdmagfa.version import __version__

if TYPE_CHECKING:
    from cdmagfa.api.detection import Detection, detect
    from cdmagfa.api.experiments import Experiment
    from cdmagfa.api.own import detector, frames
    from cdmagfa.api.results import Result, Table

    baselines: Experiment
    channel: Experiment
    compare: Experiment
    critical: Experiment
    design: Experiment
    simulate: Experiment
    stationary: Experiment
    theory: Experiment
else:
    _HOMES = {
        "Detection": "detection",
        "detect": "detection",
        "detector": "own",
        "frames": "own",
        "Result": "results",
        "Table": "results",
    }

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that `gfa --help` and worker processes start quickly.
        if name in _HOMES:
            return getattr(import_module(f"cdmagfa.api.{_HOMES[name]}"), name)
        if name in import_module("cdmagfa.commands").COMMANDS:
            return import_module("cdmagfa.api.experiments").experiment(name)
        raise AttributeError(f"module 'cdmagfa' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Detection",
    "InputError",
    "Result",
    "RunError",
    "Table",
    "__version__",
    "baselines",
    "channel",
    "compare",
    "critical",
    "design",
    "detect",
    "detector",
    "frames",
    "simulate",
    "stationary",
    "theory",
]
