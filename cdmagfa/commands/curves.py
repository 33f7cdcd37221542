"""What the commands that give BER curves share: the Eb/N0 for a target, and a sweep's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Command
from cdmagfa.report.summary import text_table
from cdmagfa.report.sweeps import is_sweep, sweep_text
from cdmagfa.report.tables import Layout, Row, Tables

if TYPE_CHECKING:
    from cdmagfa.config.schema import Config

REQUIRED = Layout(
    "required",
    "method:str chips:int stage:int target_ber ebn0_db ebn0_db_low ebn0_db_high reason:str",
)


class Curves(Command):
    def curves(self, tables: Tables) -> list[Row]:
        """The rows that have a BER, each with its method."""
        simulated = [row | {"method": "simulation"} for row in tables.get("simulate", [])]
        return [*simulated, *tables.get("theory", []), *tables.get("design", [])]

    def derive(self, config: Config, tables: Tables) -> Tables:
        from cdmagfa.report.required import required_rows, with_baselines

        if not config.target_ber:
            return {}
        rows = with_baselines(self.curves(tables), tables.get("baselines", []))
        return {"required": required_rows(rows, config.target_ber)}

    def summary(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.report.required import required_text

        rows = self.curves(tables)
        main = (
            sweep_text(self.name, rows, tables.get("compare", []))
            if is_sweep(rows)
            else self.by_stage(tables)
        )
        return [main, required_text(tables.get("required", []))]

    def by_stage(self, tables: Tables) -> str:
        """The summary of a single point."""
        return text_table(self.name, tables.get(self.name, []), self.shown)
