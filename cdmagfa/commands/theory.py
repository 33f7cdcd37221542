"""`gfa theory`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Arrays, Command, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.report.tables import Layout, Tables

if TYPE_CHECKING:
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config

THEORY = Layout(
    "theory", "method:str stage:int ber ber_se overlap samples:int converged:bool", added="ser"
)


class Theory(Command):
    name = "theory"
    purpose = "Predict the BER by stage: the GFA and density evolution."
    example = "gfa theory --detector hard-pic --beta '[0.5, 0.7]' --ebn0-db 8"
    tables = (THEORY, BASELINES)
    shown = "method stage ber ber_se"

    def validate(self, config: Config, draft: Draft) -> None:
        if config.theory.method == ["de"] and any(config.correlation):
            problem = "density evolution covers only correlation 0; add gfa, which covers any"
            raise draft.refuse(("theory", "method"), problem)

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.gfa import gfa_job
        from cdmagfa.commands.jobs.points import points
        from cdmagfa.commands.jobs.states import DensityEvolutionJob, baselines_jobs

        for point in points(config):
            for method in config.theory.method:
                if method in point.system.rule.predictions(point.system):
                    sampled = method == "gfa"
                    yield (
                        gfa_job(config, point)
                        if sampled
                        else DensityEvolutionJob(point, config.stages)
                    )
        yield from baselines_jobs(config)

    def notes(self, config: Config, tables: Tables) -> list[str]:
        if "de" in config.theory.method and any(config.correlation):
            return [
                "Density evolution does not cover correlation, and is left out where there is any."
            ]
        return []

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import curves

        return curves.figures(self.name, tables.get("theory", []), tables.get("baselines", []))
