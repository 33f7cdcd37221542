"""The simulation that the theory of a file is held against."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import DATA, uma
from support.codes import banded, gold, multipath_walsh

import cdmagfa
from cdmagfa.commands.jobs import check, compute
from cdmagfa.errors import NumericalError
from cdmagfa.simulation.costs import Costs

SOFT = {"detector": "soft-pic", "stages": 5, "jobs": 1}
ON_FILE = "--channels H.npy --detector soft-pic --modulation qpsk --stages 5 --jobs 1 --no-plot"


@pytest.fixture(autouse=True)
def _shorter(monkeypatch):
    monkeypatch.setattr(check, "_MOST_BITS", 400_000)
    np.save("H.npy", uma()[:100])


def said(folder, command="theory"):
    return json.loads(Path(folder, f"{command}.json").read_text())["warnings"]


def test_a_banded_code_is_warned_of_with_both_numbers():
    with pytest.warns(UserWarning, match="far off.*soft-pic.*stage 5") as heard:
        result = cdmagfa.theory(channels=banded(1024, 512, 160), ebn0_db=6, **SOFT)
    predicted, simulated = map(float, re.findall(r"\d\.\d\de-\d+", str(heard[0].message)))
    assert predicted == pytest.approx(result.ber[-1], rel=0.01)
    assert simulated == pytest.approx(1.14e-2, rel=0.15)
    assert set(result.tables) == {"theory", "baselines"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("build", [lambda: multipath_walsh(1024, 768), lambda: gold(700)])
def test_walsh_and_gold_codes_pass_in_silence(build):
    cdmagfa.theory(channels=build(), ebn0_db=7, theory={"tolerance": 0.05}, **SOFT)


@pytest.mark.parametrize("command", ["theory", "compare", "baselines", "channel"])
def test_every_command_checks_in_shards_and_merges_with_no_file(gfa, monkeypatch, command):
    line = f"{command} {ON_FILE} --ebn0-db [8,12] --set simulation.trials=2000"
    line += " --set theory.tolerance=0.1"
    assert gfa(f"{line} --out whole").stderr.count("far off") == 1
    for index in (0, 1):
        gfa(f"{line} --shard {index}/2 --out parts")
    Path("H.npy").unlink()
    monkeypatch.setattr(Costs, "seconds_per_trial", 0.01)
    gfa("merge parts --no-plot")
    assert said("parts", command) == said("whole", command)


def test_compare_quotes_its_own_simulation(gfa, table):
    error = gfa(f"compare {ON_FILE} --ebn0-db 8 --trials 500 --out o").stderr
    assert any(f"simulation {float(row['ber']):.2e}" in error for row in table("o/simulate.csv"))


def test_a_ber_too_low_to_count_is_said_to_be_unchecked():
    with pytest.warns(UserWarning, match="14, 20 dB.*unchecked.*too few errors") as heard:
        cdmagfa.theory(channels=np.eye(8)[:, :4], detector="lmmse", ebn0_db=[4, 14, 20], jobs=1)
    assert len(heard) == 1


def test_a_simulation_out_of_reach_is_not_run_then_or_in_a_merge(gfa, monkeypatch):
    with monkeypatch.context() as slow:
        slow.setattr(Costs, "seconds_per_trial", 0.3)
        slow.setattr(compute, "errors", None)
        assert "out of reach" in gfa(f"theory {ON_FILE} --ebn0-db 8 --out o").stderr
    assert "out of reach" in gfa("merge o --no-plot").stderr


def test_a_simulation_that_fails_leaves_the_theory(gfa, monkeypatch, table):
    def overflow(*arguments):
        raise NumericalError("it overflowed")

    monkeypatch.setattr(compute, "errors", overflow)
    monkeypatch.setattr(compute, "errors_together", overflow)
    assert "unchecked" in gfa(f"theory {ON_FILE} --ebn0-db 8 --out o").stderr
    assert len(table("o/theory.csv")) == 6


def test_a_wider_sweep_is_still_the_same_experiment(gfa):
    for line in ("theory --ebn0-db 8", "theory --ebn0-db [8,9]", "baselines --ebn0-db [8,9]"):
        assert "another experiment" not in gfa(f"{line} {ON_FILE} --out o").stderr


def test_work_from_before_the_check_merges_without_it(gfa):
    shutil.copytree(DATA / "format-2/own-channels/work", "old/work")
    assert "unchecked" not in gfa("merge old --no-plot").stderr


def test_baselines_are_checked_though_the_detector_has_no_theory(gfa):
    line = "compare --channels H.npy --detector ep --modulation 16-qam --ebn0-db 14 --trials 50"
    assert "the baselines, which are large-system theory, are far off" in gfa(line).stderr
