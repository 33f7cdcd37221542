"""What the commands that give BER curves share: the Eb/N0 for a target, and a sweep's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Command
from cdmagfa.report.summary import text_table
from cdmagfa.report.sweeps import is_sweep, sweep_text, with_gmi
from cdmagfa.report.tables import Layout, Row, Tables

if TYPE_CHECKING:
    from cdmagfa.config.schema import Config

REQUIRED = Layout(
    "required",
    "method:str chips:int stage:int target_ber ebn0_db ebn0_db_low ebn0_db_high reason:str",
    newest="target_gmi",
    latest="snr_db_low snr_db_high target_bler ebn0_info_db",
)
USERS = Layout(
    "users",
    "method:str chips:int stage:int group:int amplitude ber ber_se ber_low ber_high errors:int "
    "bits:int gmi gmi_se gmi_low gmi_high llr_scale bler bler_se bler_low bler_high",
)
GMI = "gmi gmi_se llr_scale"
GMI_SHOWN = f"method chips stage {GMI}"


class Curves(Command):
    gives_gmi = finds_targets = takes_code = takes_sparsity = True

    def curves(self, tables: Tables) -> list[Row]:
        """The rows that have a BER, each with its method."""
        simulated = [row | {"method": "simulation"} for row in tables.get("simulate", [])]
        return [*simulated, *tables.get("theory", []), *tables.get("design", [])]

    def derive(self, config: Config, tables: Tables) -> Tables:
        from cdmagfa.report.required import required_rows, with_baselines

        rows = with_baselines(self.curves(tables), tables.get("baselines", []))
        return {"required": required_rows(config, rows)}

    def summary(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.report.required_text import required_text

        rows, compared = self.curves(tables), tables.get("compare", [])
        blocks = [
            sweep_text(self.name, own, compared, gmi)
            if is_sweep(own)
            else self.by_stage(tables, gmi)
            for gmi, own in ((False, rows), (True, with_gmi(rows)))
            if own
        ]
        return [*blocks, required_text(tables.get("required", []))]

    def by_stage(self, tables: Tables, gmi: bool) -> str:
        """The summary of a single point."""
        rows = tables.get(self.name, [])
        return text_table(self.name, *((with_gmi(rows), GMI_SHOWN) if gmi else (rows, self.shown)))

    def notes(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.commands.jobs.points import points

        lacking: dict[str, dict[str, None]] = {}
        for point in points(config) if config.wants_gmi else []:
            lacking.setdefault(point.system.lacks_gmi, {})[point.detector] = None
        return [f"No GMI for {', '.join(lacking[why])}: {why}." for why in lacking if why]
