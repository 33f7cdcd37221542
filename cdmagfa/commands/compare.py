"""`gfa compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cdmagfa.commands.base import Arrays, Figures, Jobs
from cdmagfa.commands.baselines import BASELINES
from cdmagfa.commands.curves import REQUIRED, USERS, Curves
from cdmagfa.commands.simulate import SIMULATE, VERSUS
from cdmagfa.commands.theory import THEORY, Theory, predictions, require_methods
from cdmagfa.report.summary import text_table
from cdmagfa.report.sweeps import best_predictions, gap_cell, with_gmi
from cdmagfa.report.tables import POINT, SPARSE, Layout, Row, Tables, grouped

if TYPE_CHECKING:
    from cdmagfa.config.load import Draft
    from cdmagfa.config.schema import Config

COMPARE = Layout(
    "compare",
    "chips:int method:str stage:int ber_simulation ber_simulation_se ber_theory ber_theory_se z",
    newest="gmi_simulation gmi_theory gmi_gap gmi_gap_se",
    latest=f"{SPARSE} nmse_simulation nmse_simulation_se nmse_theory nmse_theory_se",
)
EXTRAPOLATION = Layout(
    "extrapolation",
    "method:str stage:int ber_limit ber_limit_se slope slope_se reduced_chi2 ber_theory "
    "ber_theory_se z",
)


class Compare(Curves):
    name = "compare"
    purpose = "Simulate and predict, and show both side by side."
    remarks = (
        "It runs gfa simulate and gfa theory on the same settings. The theory is generating "
        "functional analysis (GFA) or density evolution, and holds for an infinitely large "
        "system. A system of thousands of users should agree with it. For a small MIMO system, "
        "the gap shows what its size costs."
    )
    example = (
        "gfa compare fig1a --check\n"
        "gfa compare --mimo 64x32 --modulation qpsk --detector lmmse,bp --snr-db 0:2:8"
    )
    simulates = predicts = splits_users = True
    tables = (COMPARE, SIMULATE, THEORY, EXTRAPOLATION, BASELINES, REQUIRED, USERS, VERSUS)
    derived = ("compare", "extrapolation")
    shown = (
        "chips stage simulation se gfa z_gfa ratio_gfa de z_de ratio_de limit z_limit ratio_limit"
    )
    plot_inputs = ("simulate",)
    other_plots = ("extrapolation",)
    check_help = "Exit with status 3 if the simulation is over 4 standard errors from the theory."

    def validate(self, config: Config, draft: Draft) -> None:
        require_methods(predictions(config), draft)
        if config.simulation.trials < 2:
            raise draft.refuse(("simulation", "trials"), "a z-score needs at least 2 trials")

    def jobs(self, config: Config) -> Jobs:
        from cdmagfa.commands.jobs.simulation import simulation_jobs
        from cdmagfa.commands.jobs.versus import with_versus

        return [*with_versus(simulation_jobs(config)), *Theory().jobs(config, simulated=True)]

    def derive(self, config: Config, tables: Tables) -> Tables:
        from cdmagfa.report.comparison import compare_rows, extrapolation_rows

        both = tables.get("simulate", []), tables.get("theory", [])
        own = {"compare": compare_rows(*both), "extrapolation": extrapolation_rows(*both)}
        return own | super().derive(config, tables)

    def by_stage(self, tables: Tables, gmi: bool) -> str:
        if gmi:
            gaps = grouped(best_predictions(tables.get("compare", [])), *POINT, "chips", "stage")
            rows = [
                row | gaps.get(place, [{}])[0]
                for place, (row,) in grouped(tables["simulate"], *POINT, "chips", "stage").items()
            ]
            return text_table(
                self.name, with_gmi(rows), "chips stage gmi gmi_se llr_scale gmi_theory gmi_gap"
            )
        rows = _side_by_side(tables.get("simulate", []), tables.get("compare", []))
        return text_table(self.name, rows, self.shown)

    def summary(self, config: Config, tables: Tables) -> list[str]:
        blocks = super().summary(config, tables)
        if fits := tables.get("extrapolation"):
            rows = best_predictions(fits)
            shown = "method stage ber_limit ber_limit_se ber_theory z"
            title = "Extrapolated to infinite N, from BER = limit + slope / N:\n"
            blocks.append(title + text_table("extrapolation", rows, shown))
        return blocks

    def notes(self, config: Config, tables: Tables) -> list[str]:
        from cdmagfa.report.verdict import verdicts

        reacting = {
            p.detector
            for p in predictions(config)
            if "gfa" in p.system.predictions and p.system.rule.reaction != "cancelled"
        }
        exact = {each.name for each in config.detector} - reacting
        return Theory().notes(config, tables) + verdicts(
            tables.get("compare", []), tables.get("extrapolation", []), exact
        )

    def figures(self, tables: Tables, arrays: Arrays) -> Figures:
        from cdmagfa.report.plots import curves

        rows = tables.get("simulate", []) + tables.get("theory", [])
        yield from curves.figures(self.name, rows, tables)
        if fits := tables.get("extrapolation"):
            yield "extrapolation", curves.finite_size_gap(tables.get("compare", []), fits)

    def cannot_check(self, config: Config) -> str | None:
        if "gfa" not in config.theory.method:
            return "--check tests against the GFA; add gfa to theory.method"
        if not any(predictions(config).values()):
            return "--check tests against the theory, and none covers these detectors"
        return None

    def failed_check(self, tables: Tables) -> str | None:
        from cdmagfa.report.comparison import Z_LIMIT

        worst = max(
            (row["z"] for row in best_predictions(tables.get("compare", []))), key=abs, default=0
        )
        if abs(worst) > Z_LIMIT:
            return (
                f"the simulation is more than {Z_LIMIT:g} standard errors from the "
                f"theory (z = {worst:+.1f})"
            )
        return None


def _side_by_side(simulate: list[Row], compare: list[Row]) -> list[Row]:
    merged, keys = [], (*POINT, "chips", "stage")
    predicted = grouped(compare, *keys)
    # Baselines share a column with density evolution, for lack of room.
    other = "limit" if any(row["method"] == "baseline" for row in compare) else "de"
    for place, (found,) in grouped(simulate, *keys).items():
        row = found | {"simulation": found["ber"], "se": found["ber_se"]}
        for each in predicted.get(place, []):
            method, (kind, gap) = "gfa" if each["method"] == "gfa" else other, gap_cell(each)
            row |= {method: each["ber_theory"], f"{kind}_{method}": gap}
        merged.append(row)
    return merged
