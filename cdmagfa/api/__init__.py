"""The Python API, which `cdmagfa` exports."""

from cdmagfa.api.detection import Detection, detect
from cdmagfa.api.experiments import (
    baselines,
    channel,
    compare,
    critical,
    simulate,
    stationary,
    theory,
)
from cdmagfa.api.results import Result, Table

__all__ = [
    "Detection",
    "Result",
    "Table",
    "baselines",
    "channel",
    "compare",
    "critical",
    "detect",
    "simulate",
    "stationary",
    "theory",
]
