"""Stopping at a floor, the Eb/N0 for a target, and the summary of a sweep."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.optimize import brentq
from scipy.stats import beta
from support import q_function

import cdmagfa
from cdmagfa.report.required import crossing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SWEEP = (
    "--detector lmmse,bp --beta 0.25 --chips 64 --ebn0-db 2:3:14 --stages 2 --trials 40000 "
    "--set simulation.tolerance=0.1 --set simulation.tolerance_at=last "
    "--set simulation.min_ber=1e-4 --set target_ber=[1e-2,0.4] --jobs 1"
)
CLOSED_FORMS = {
    "white noise": lambda db: q_function((2 * 10 ** (db / 10)) ** 0.5),
    "fading": lambda db: (1 - (1 + 10 ** (-db / 10)) ** -0.5) / 2,
    "floor": lambda db: q_function((0.08 + 0.5 * 10 ** (-db / 10)) ** -0.5),
}


def counted(db, errors, bits):
    low = beta.ppf(0.025, errors, bits - errors + 1) if errors else 0
    high = beta.ppf(0.975, errors + 1, bits - errors)
    return {"ebn0_db": db, "ber": errors / bits, "ber_low": low, "ber_high": high}


@pytest.mark.parametrize(("step", "bits"), [(0.5, 3e4), (2, 1e5), (4, 1e5), (4, 1e9)])
@pytest.mark.parametrize("ber", CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_the_interval_covers_the_closed_form(ber, step, bits):
    rng, exact = np.random.default_rng(1), brentq(lambda db: ber(db) - 2e-3, 0, 40)
    covered = []
    for _ in range(100):
        grid = exact + step * (np.arange(-5, 5) + rng.random())
        found = crossing([counted(db, rng.binomial(bits, ber(db)), bits) for db in grid], 2e-3)
        if found["ebn0_db_low"] is not None and found["ebn0_db_high"] is not None:
            covered.append(found["ebn0_db_low"] <= exact <= found["ebn0_db_high"])
            assert found["ebn0_db_low"] <= found["ebn0_db"] <= found["ebn0_db_high"]
    assert len(covered) > 30
    assert np.mean(covered) > 0.93


def test_simulated_intervals_cover_and_are_narrow(monkeypatch):
    monkeypatch.setattr("cdmagfa.commands.jobs.simulation._SMALLEST_UNIT", 1024)
    settings = {"detector": "soft-pic", "beta": 1, "ebn0_db": "0:3:9", "stages": 0, "jobs": 1}
    settings["simulation"] = {"chips": 1, "trials": 100_000, "tolerance": 0.05, "min_ber": 1e-3}
    exact = brentq(lambda db: CLOSED_FORMS["white noise"](db) - 1e-2, 0, 9)
    ends = []
    for seed in range(20):
        table = cdmagfa.simulate(target_ber=1e-2, seed=seed, **settings).tables["required"]
        own = table.select(method="simulation")
        ends.append((own.ebn0_db_low[0], own.ebn0_db_high[0]))
    assert sum(low <= exact <= high for low, high in ends) >= 18
    assert np.diff(ends).max() < 0.6


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ([900, 500, 200], "above"),
        ([90, 50, 20], "below"),
        ([900, 50, 200, 10], "more than once"),
        ([10, 50, 200], "rises"),
    ],
)
def test_a_target_that_is_not_crossed_once_gets_a_reason_and_no_number(errors, words):
    found = crossing([counted(db, count, 100_000) for db, count in enumerate(errors)], 1e-3)
    assert words in found.pop("reason")
    assert set(found.values()) == {None}


def test_a_floor_stops_a_point_in_any_sharding(gfa, table):
    gfa(f"simulate {SWEEP} --no-plot --out whole")
    for shard in (2, 0, 1):
        gfa(f"simulate {SWEEP} --shard {shard}/3 --out parts")
    gfa("merge parts --no-plot")
    for name in ("simulate.csv", "required.csv"):
        assert Path("parts", name).read_bytes() == Path("whole", name).read_bytes()
    last = [row for row in table("whole/simulate.csv") if row["stage"] == "2"]
    assert [row["stopped_by"] for row in last[:5:2]] == ["tolerance", "tolerance", "floor"]
    assert float(last[4]["ber_high"]) < 1e-4
    assert int(last[4]["trials"]) < 40_000


def test_the_floor_seldom_stops_a_point_above_it():
    simulation = {"chips": 1, "trials": 50_000, "min_ber": 0.99 * CLOSED_FORMS["white noise"](6)}
    settings = {"detector": "soft-pic", "beta": 1, "ebn0_db": 6, "stages": 0, "jobs": 1}
    runs = [cdmagfa.simulate(simulation=simulation, seed=seed, **settings) for seed in range(40)]
    assert sum(run.stopped_by[0] == "floor" for run in runs) <= 2


def test_the_tolerance_at_the_last_stage_ignores_better_earlier_ones():
    settings = {"beta": 0.2, "ebn0_db": 8, "stages": 1, "jobs": 1}
    settings["detector"] = {"transfer": "sign", "matched_gain": [1, 0.05]}
    simulation = {"chips": 100, "trials": 100_000, "tolerance": 0.02}
    every, last = (
        cdmagfa.simulate(simulation=simulation | {"tolerance_at": word}, **settings)
        for word in ("all", "last")
    )
    assert last.trials[0] < every.trials[0] / 2
    assert last.ber_se[-1] < 0.02 * last.ber[-1]


def test_a_sweep_fits_on_a_screen_and_warns_once(gfa):
    done = gfa(f"compare {SWEEP} --detector ep --trials 300 --set theory.method=de --no-plot")
    lines = done.stdout.splitlines()
    assert max(map(len, lines)) <= 100
    assert done.stdout.count("K/N = 0.25") == 1
    assert "z =" not in done.stdout
    assert "no prediction for ep" in " ".join(lines)
    assert done.stdout.split("\n\n")[1].startswith("Required Eb/N0") and len(lines) <= 37
    assert done.stderr.count("did not reach") == 1


def test_a_plot_draws_bounds_and_names_large_system_lines_once():
    simulation = {"chips": 64, "trials": 20_000, "min_ber": 1e-3}
    result = cdmagfa.compare(
        detector=["lmmse", "bp"],
        beta=0.25,
        ebn0_db=[4, 9],
        stages=3,
        simulation=simulation,
        jobs=1,
    )
    _, figure = result.plot()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"upper bound", "theory, large-system"} <= set(labels)
    assert sum("lmmse" in label.lower() for label in labels) == 1
    arrows = [line for line in figure.axes[0].lines if isinstance(line.get_marker(), Outline)]
    bounds = [line.get_ydata()[0] for line in arrows]
    assert bounds == list(result.tables["simulate"].select(ebn0_db=9, stage=3).ber_high)
