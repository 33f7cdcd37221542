"""`gfa design`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from cdmagfa.commands.base import Arrays, Command, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.commands.theory import Theory
from cdmagfa.errors import InputError
from cdmagfa.optimisation import MISSING_JAX, has_jax
from cdmagfa.report import design as report
from cdmagfa.report.summary import text_table
from cdmagfa.report.tables import Layout, Tables

if TYPE_CHECKING:
    from cdmagfa.commands.jobs.points import TableJob
    from cdmagfa.config.detectors import Detector
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config

DESIGN = Layout(
    "design",
    "method:str stage:int ber ber_se",
    added="ser chips:int ber_low ber_high errors:int trials:int frame_errors:int converged:bool",
)
COEFFICIENTS = Layout("coefficients", "coefficient:str stage:int lag:int value")


class Design(Command):
    name = "design"
    purpose = "Design a generic rule for the least BER at the last stage."
    remarks = (
        "The rule is meant for simulation.chips, and is judged beside soft-pic, bp and any "
        "other --detector. It needs the extra cdmagfa[design]."
    )
    example = "gfa design design-correlated --set design.memory=2"
    defaults: ClassVar = {
        "detector": list(report.REFERENCES),
        "theory": {"method": "gfa"},
        "design": {},
    }
    simulates = True
    tables = (DESIGN, COEFFICIENTS, BASELINES)
    shown = "method chips ber ber_se"
    plot_inputs = ("coefficients",)

    def validate(self, config: Config, draft: Draft) -> None:
        from cdmagfa.config import limits

        if not 1 <= config.stages <= limits.DESIGN_STAGES:
            problem = f"a design has 1 to {limits.DESIGN_STAGES} stages, not {config.stages}"
            raise draft.refuse(("stages",), problem)
        cases = len(config.beta) * len(config.ebn0_db) * len(config.correlation)
        cases *= len(config.sigma2) * len(config.simulation.chips)
        if cases > limits.DESIGN_CASES:
            raise draft.refuse(
                (),
                f"one rule can be designed for {limits.DESIGN_CASES} points and sizes, not "
                f"{cases:,}; sweep in larger steps",
            )
        if "gfa" not in config.theory.method:
            raise draft.refuse(("theory", "method"), "a design is judged by the GFA; add gfa")
        if config.simulation.trials < 2:
            raise draft.refuse(("simulation", "trials"), "an error bar needs at least 2 trials")

    def check_machine(self, config: Config) -> None:
        super().check_machine(config)
        if not has_jax():
            raise InputError(MISSING_JAX)

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.design import JudgingJob, search_job
        from cdmagfa.commands.jobs.simulation import simulation_jobs
        from cdmagfa.commands.jobs.states import baselines_jobs

        def measure(detectors: list[Detector]) -> list[TableJob]:
            judged = config.model_copy(update={"detector": detectors})
            theory = [job for job in Theory().jobs(judged) if job.table == "theory"]
            return [*theory, *simulation_jobs(judged)]

        search = search_job(config)
        return [search, JudgingJob(search, measure), *baselines_jobs(config)]

    def summary(self, config: Config, tables: Tables) -> list[str]:
        if "design" not in tables:
            return []
        rows = report.last_stage(tables["design"], tables.get("baselines", []))
        return [
            report.coefficient_text(tables["coefficients"]),
            f"At stage {config.stages}:\n{text_table(self.name, rows, self.shown)}",
        ]

    def notes(self, config: Config, tables: Tables) -> list[str]:
        notes = Theory().notes(config, tables) + report.verdicts(tables.get("design", []))
        if config.sigma2 != ["matched"]:
            notes.append("The references share this sigma2, and may do better with a matched one.")
        return notes

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import design

        if "design" not in tables:
            return []
        baselines = tables.get("baselines", [])
        return design.figures(tables["design"], tables["coefficients"], baselines)
