"""`gfa compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Arrays, Command, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.commands.simulate import SIMULATE
from cdmagfa.commands.theory import THEORY, Theory
from cdmagfa.report.summary import text_table
from cdmagfa.report.tables import POINT, Layout, Row, Tables, grouped

if TYPE_CHECKING:
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config

COMPARE = Layout(
    "compare",
    "chips:int method:str stage:int ber_simulation ber_simulation_se ber_theory ber_theory_se z",
)
EXTRAPOLATION = Layout(
    "extrapolation",
    "method:str stage:int ber_limit ber_limit_se slope slope_se reduced_chi2 ber_theory "
    "ber_theory_se z",
)


class Compare(Command):
    name = "compare"
    purpose = "Simulate and predict, side by side."
    example = "gfa compare fig1a --check"
    simulates = True
    tables = (COMPARE, SIMULATE, THEORY, EXTRAPOLATION, BASELINES)
    derived = ("compare", "extrapolation")
    shown = "chips stage simulation se gfa z_gfa de z_de"
    plot_inputs = ("simulate", "theory")
    other_plots = ("extrapolation",)
    check_help = "Exit with status 3 if |z| > 4 against the GFA."

    def validate(self, config: Config, draft: Draft) -> None:
        Theory().validate(config, draft)
        if config.simulation.trials < 2:
            raise draft.refuse(("simulation", "trials"), "a z-score needs at least 2 trials")

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.simulation import simulation_jobs

        return [*simulation_jobs(config), *Theory().jobs(config)]

    def derive(self, tables: Tables) -> Tables:
        from cdmagfa.report.comparison import compare_rows, extrapolation_rows

        both = tables.get("simulate", []), tables.get("theory", [])
        return {"compare": compare_rows(*both), "extrapolation": extrapolation_rows(*both)}

    def summary(self, config: Config, tables: Tables) -> list[str]:
        blocks = [text_table(self.name, _side_by_side(tables.get("compare", [])), self.shown)]
        if fits := tables.get("extrapolation"):
            method = min((row["method"] for row in fits), key=("gfa", "de").index)
            rows = [row for row in fits if row["method"] == method]
            shown = "method stage ber_limit ber_limit_se ber_theory z"
            title = "Extrapolated to infinite N, from BER = limit + slope / N:\n"
            blocks.append(title + text_table("extrapolation", rows, shown))
        return blocks

    def notes(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.report.verdict import worst_stage

        exact = {each.name for each in config.detector if each.rule.reaction == "cancelled"}
        by_method = grouped(tables.get("compare", []), "method").values()
        verdicts = [worst_stage(rows, tables.get("extrapolation", []), exact) for rows in by_method]
        return Theory().notes(config, tables) + verdicts

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import curves

        rows = tables.get("simulate", []) + tables.get("theory", [])
        yield from curves.figures(self.name, rows, tables.get("baselines", []))
        if fits := tables.get("extrapolation"):
            yield "extrapolation", curves.finite_size_gap(tables.get("compare", []), fits)

    def cannot_check(self, config: Config) -> str | None:
        if "gfa" not in config.theory.method:
            return "--check tests against the GFA; add gfa to theory.method"
        return None

    def failed_check(self, tables: Tables) -> str | None:
        from cdmagfa.report.comparison import Z_LIMIT

        rows = tables.get("compare", [])
        if any(abs(row["z"]) > Z_LIMIT for row in rows if row["method"] == "gfa"):
            return f"the simulation is more than {Z_LIMIT:g} standard errors from the GFA"
        return None


def _side_by_side(compare: list[Row]) -> list[Row]:
    merged = []
    for methods in grouped(compare, *POINT, "chips", "stage").values():
        row = methods[0] | {"simulation": methods[0]["ber_simulation"]}
        row["se"] = row["ber_simulation_se"]
        for each in methods:
            row |= {each["method"]: each["ber_theory"], f"z_{each['method']}": each["z"]}
        merged.append(row)
    return merged
