"""`gfa theory`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Arrays, Command, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.report.tables import Layout, Tables

if TYPE_CHECKING:
    from cdmagfa.config.schema import Config

THEORY = Layout("theory", "method:str stage:int ber ber_se overlap samples:int converged:bool")


class Theory(Command):
    name = "theory"
    purpose = "Predict the BER by stage: the GFA and density evolution."
    example = "gfa theory --detector hard-pic --beta '[0.5, 0.7]' --ebn0-db 8"
    tables = (THEORY, BASELINES)
    shown = "method stage ber ber_se"

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.gfa import gfa_job
        from cdmagfa.commands.jobs.points import points
        from cdmagfa.commands.jobs.states import DensityEvolutionJob, baselines_jobs

        for point in points(config):
            for method in config.theory.method:
                if method == "gfa":
                    yield gfa_job(config, point)
                else:
                    yield DensityEvolutionJob(point, config.stages)
        yield from baselines_jobs(config)

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import curves

        return curves.figures(self.name, tables.get("theory", []), tables.get("baselines", []))
