"""The tables that a plan's jobs add up to."""

from dataclasses import dataclass, field

import numpy as np

from cdmagfa.experiment.comparison import compare_rows, extrapolation_rows
from cdmagfa.experiment.plan import Plan
from cdmagfa.experiment.runner import Failed, State, Unfinished
from cdmagfa.experiment.work import Row
from cdmagfa.model.arrays import Array


@dataclass
class Outcome:
    plan: Plan
    tables: dict[str, list[Row]] = field(default_factory=dict)
    """The rows of whole points only."""
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    missing_shards: set[int] = field(default_factory=set)

    @property
    def complete(self) -> bool:
        return not self.failures and not self.unfinished


def assemble(plan: Plan, states: list[State]) -> Outcome:
    outcome = Outcome(plan)
    arrays: dict[str, list[Array]] = {}
    for job, state in zip(plan.jobs, states, strict=True):
        if isinstance(state, Failed):
            outcome.failures.append(f"{job}: {state.reason}")
        elif isinstance(state, Unfinished):
            outcome.unfinished.append(str(job))
            outcome.missing_shards |= state.shards
        else:
            outcome.tables.setdefault(job.table, []).extend(state.rows)
            outcome.notes += state.notes
            outcome.warnings += state.warnings
            for key, array in state.arrays.items():
                arrays.setdefault(key, []).append(array)
    outcome.notes = list(dict.fromkeys(outcome.notes))
    outcome.arrays = {key: np.array(by_point) for key, by_point in arrays.items()}
    tables = outcome.tables
    if "simulate" in tables and "theory" in tables:
        for name, derive in (("compare", compare_rows), ("extrapolation", extrapolation_rows)):
            if rows := derive(tables["simulate"], tables["theory"]):
                tables[name] = rows
    return outcome
