"""What a run must find out about a user's own functions before it starts."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from cdmagfa.commands.base import Command
from cdmagfa.commands.jobs.points import points
from cdmagfa.commands.jobs.simulation import SimulationJob, is_too_large_to_write_out
from cdmagfa.config.detectors import Detector
from cdmagfa.config.load import Draft
from cdmagfa.config.own_detectors import NO_CODE
from cdmagfa.config.schema import Config
from cdmagfa.engine.graph import Graph, Node
from cdmagfa.engine.work import Json, Unit
from cdmagfa.errors import InputError, RunError
from cdmagfa.measures.base import Stored
from cdmagfa.model.own_detector import OwnDetector

_ROUNDING, _TIMES_THE_SCATTER, _REPEATS = 1e-3, 4, 4


def with_own_detectors(command: Command, config: Config, draft: Draft) -> Config:
    """Each function is tried on products alone, where the run could make use of that."""
    rules = [each.rule for each in config.detector if isinstance(each.rule, OwnDetector)]
    if not rules:
        return config
    if not all(rule.function for rule in rules):
        raise draft.refuse(("detector",), NO_CODE)
    if config.sparsity and any(rule.returns == "llrs" for rule in rules):
        problem = "a sparse signal has no bits, so return the estimate of x, and not LLRs"
        raise draft.refuse(("detector",), problem)
    sizes = [(beta, chips) for beta, size in config.loads for chips in config.sizes_for(size)]
    is_large = command.simulates and any(is_too_large_to_write_out(*size) for size in sizes)
    if config.channels or not (command.predicts or is_large):
        return config
    from cdmagfa.simulation.own.trying import tried_on_products

    def tried(detector: Detector) -> Detector:
        if not isinstance(detector.rule, OwnDetector):
            return detector
        system = points(config.model_copy(update={"detector": [detector]}))[0].system
        return replace(detector, rule=tried_on_products(system, config.stages))

    return config.model_copy(update={"detector": list(map(tried, config.detector))})


def check_stored_work(graph: Graph) -> None:
    """Repeat one small stored unit of each function, which may read files that cannot be seen."""
    cheapest: dict[str, tuple[Unit, Node]] = {}
    for node in graph.nodes:
        job = node.job
        if isinstance(job, SimulationJob) and isinstance(
            rule := job.finite.system.rule, OwnDetector
        ):
            for name in node.shelf.units:
                unit = job.unit(0, *job.block_of(name))
                best = cheapest.get(rule.fingerprint)
                is_usable = unit.name == name and "failed" not in node.shelf.units[name]
                if is_usable and (best is None or unit.seconds < best[0].seconds):
                    cheapest[rule.fingerprint] = unit, node
    for unit, node in cheapest.values():
        if _clearly_differs(unit, node.shelf.units[unit.name]):
            raise InputError(
                f"{node.job}: the function no longer gives the results that are stored for it, "
                "though its code is the same. Something else that it uses has changed, such as a "
                'file of weights. Give it a new version, as in @cdmagfa.detector(version="2"), or '
                "use another folder"
            )


def _clearly_differs(unit: Unit, stored: Stored) -> bool:
    """By more than rounding, and by more than a function that draws its own random numbers does."""

    def again() -> Json:
        return unit.function(*unit.arguments)

    try:
        repeats = [again()]
        if _distance(stored, repeats[0]) <= _ROUNDING:
            return False
        repeats += [again() for _ in range(_REPEATS)]
    except RunError:
        return True
    scatter = max(_distance(*pair) for pair in combinations(repeats, 2))
    return min(_distance(stored, each) for each in repeats) > _TIMES_THE_SCATTER * scatter


def _distance(first: Stored, second: Stored) -> float:
    """The largest relative change in the sums that vary smoothly with a function's output."""
    largest = 0.0
    for key in first.keys() & {"overlaps", "output_power", "square_errors"}:
        a, b = np.ravel(first[key]), np.ravel(second[key])
        if a.shape != b.shape:
            return math.inf
        largest = max(largest, float(np.max(abs(a - b) / (abs(a) + abs(b) + 1e-300))))
    return largest
