"""`gfa design`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from cdmagfa.commands.base import Arrays, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.commands.curves import GMI, REQUIRED, Curves
from cdmagfa.commands.theory import Theory
from cdmagfa.config import limits
from cdmagfa.errors import InputError
from cdmagfa.optimisation import MISSING_JAX, has_jax
from cdmagfa.report import design as report
from cdmagfa.report.summary import wrapped
from cdmagfa.report.sweeps import SMALL_CHIPS, at_last_stage
from cdmagfa.report.tables import Layout, Row, Tables

if TYPE_CHECKING:
    from cdmagfa.commands.jobs.points import TableJob
    from cdmagfa.config.detectors import Detector
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config
    from cdmagfa.report.view import View

DESIGN = Layout(
    "design",
    "method:str stage:int ber ber_se",
    added="ser chips:int ber_low ber_high errors:int trials:int frame_errors:int converged:bool",
    newer="stopped_by:str matrix_inverses:int vector_inverses:int products:int",
    newest=GMI,
    latest="gmi_low gmi_high",
)
COEFFICIENTS = Layout("coefficients", "coefficient:str stage:int lag:int value")


class Design(Curves):
    name = "design"
    purpose = "Design an iterative detector for your channel."
    remarks = (
        "It tunes the coefficients of a cancelling detector for the least bit error rate (BER) at "
        "its last iteration and at the simulated size. The design is then judged beside "
        "soft-pic, bp, sic, 4-best and any other detector that you give. It needs the extra "
        "cdmagfa[design]."
    )
    example = "gfa design design-correlated --set design.memory=2"
    defaults: ClassVar = {
        "detector": list(report.REFERENCES),
        "theory": {"method": "gfa"},
        "design": {},
    }
    simulates = predicts = True
    takes_code = takes_sparsity = False
    ignores = ()
    tables = (DESIGN, COEFFICIENTS, BASELINES, REQUIRED)
    plot_inputs = ("coefficients",)

    def validate(self, config: Config, draft: Draft) -> None:
        if not 1 <= config.stages <= limits.DESIGN_STAGES:
            problem = f"a design has 1 to {limits.DESIGN_STAGES} stages, not {config.stages}"
            raise draft.refuse(("stages",), problem)
        cases = len(config.loads) * len(config.snr_db or config.ebn0_db) * len(config.correlation)
        cases *= (
            len(config.sigma2) * len(config.sizes_for(config.loads[0][1])) * len(config.estimations)
        )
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
        if (
            config.channels
            and config.constellation.dimensions * config.beta[0] * config.simulation.chips[0]
            > limits.DESIGN_ORDER
        ):
            raise draft.refuse(
                ("channels",), f"a design takes at most {limits.DESIGN_ORDER} real users"
            )

    def simulated(self, config: Config) -> Config:
        from cdmagfa.commands.jobs.design import stand_in

        return config.model_copy(update={"detector": [stand_in(config), *config.detector]})

    def check_machine(self, config: Config) -> None:
        super().check_machine(config)
        if not has_jax():
            raise InputError(MISSING_JAX)

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.design import (
            JudgingJob,
            on_part,
            search_job,
            search_references,
            split,
        )
        from cdmagfa.commands.jobs.simulation import simulation_jobs
        from cdmagfa.commands.jobs.states import baselines_jobs

        def measure(detectors: list[Detector]) -> list[TableJob]:
            judged = on_part(config, split(config)[2]).model_copy(update={"detector": detectors})
            # A file's matrices are seldom large enough for the theory; gfa compare tells.
            theory = (
                []
                if config.channels
                else [job for job in Theory().jobs(judged) if job.table == "theory"]
            )
            simulated = (
                job
                for job in simulation_jobs(judged)
                if not job.costs.out_of_reach(limits.FRAME_SECONDS)
            )
            return [*theory, *simulated]

        search = search_job(config)
        return [
            search,
            JudgingJob(search, measure),
            *search_references(on_part(config, split(config)[2])),
            *([] if config.channels else baselines_jobs(config)),
        ]

    def summary(self, view: View, tables: Tables) -> list[str]:
        if not {"design", "coefficients"} <= tables.keys():
            return []
        return [
            "\n".join(map(wrapped, report.verdicts(tables["design"]))),
            *super().summary(view, tables),
            report.cost_text(tables["design"]) if view.details else "",
            report.coefficient_text(tables["coefficients"]),
        ]

    def shown_rows(self, view: View, tables: Tables) -> list[Row]:
        from cdmagfa.report.required import with_baselines

        rows = at_last_stage(with_baselines(tables["design"], tables.get("baselines", [])))
        tried = {"lmmse", "optimal", *(row["detector"] for row in tables["design"])}
        return [row for row in rows if view.details or row["detector"] in tried]

    def notes(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.commands.jobs.design import split

        if config.channels:
            notes = report.split_note(split(config)) + super().notes(config, tables)
        else:
            notes = Theory().notes(config, tables)
        sizes = config.simulation
        if (
            sizes.column_norms == "ignored"
            and min(sizes.chips) < SMALL_CHIPS
            and not config.channel(max(config.correlation)).has_unit_columns
        ):
            notes.append(
                "At this size the column norms matter; for a fair bp, set "
                "simulation.column_norms: known."
            )
        if config.sigma2 != ["matched"]:
            notes.append("The references share this sigma2, and may do better with a matched one.")
        return notes

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import design

        if not {"design", "coefficients"} <= tables.keys():
            return []
        return design.figures(tables)
