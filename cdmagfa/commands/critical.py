"""`gfa critical`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from cdmagfa.commands.base import Arrays, Command, Figures, Jobs
from cdmagfa.report.tables import Layout, Tables

if TYPE_CHECKING:
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config

CRITICAL = Layout("critical", "kind:str beta beta_low beta_high stages:int")
_HORIZON = 100


class Critical(Command):
    name = "critical"
    purpose = "Find the loads at which a detector stops working."
    remarks = (
        "The load is the users per chip or antenna, in a large system. It is searched for at each "
        "Eb/N0, so give no beta. A detector must settle within the given stages, which are "
        f"{_HORIZON} by default."
    )
    example = "gfa critical --detector bp --ebn0-db 6:2:10"
    defaults: ClassVar = {"stages": _HORIZON}
    takes_load = False
    tables = (CRITICAL,)
    shown = "kind beta beta_low beta_high stages"

    def validate(self, config: Config, draft: Draft) -> None:
        from cdmagfa.commands.checks import require_stationary_theory

        if config.estimation.pilots or config.estimation.error_db:
            problem = (
                "gfa critical does not cover an estimated channel, whose equivalent noise moves "
                "with the load; run gfa stationary on a sweep of beta"
            )
            raise draft.refuse(("estimation",), problem)
        require_stationary_theory(self, config, draft)
        if config.stages < 2:
            raise draft.refuse(("stages",), "the horizon of gfa critical must be at least 2 stages")

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.critical import threshold_jobs

        return threshold_jobs(config)

    def notes(self, config: Config, tables: Tables) -> list[str]:
        if not any(row["kind"] == "dynamic" for row in tables.get("critical", [])):
            return []
        return [
            f"dynamic: the least load at which {config.stages} stages from x = 0 "
            "end more than 10 % + 0.001 above the best stationary BER, or that state is unstable."
        ]

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import states

        yield self.name, states.phase_diagram(tables.get("critical", []))
