import json
import re
import signal
import tempfile
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SMALL
from support.processes import stored_units

from cdmagfa import InputError
from cdmagfa.cli import console
from cdmagfa.commands.jobs import compute
from cdmagfa.commands.jobs.simulation import SimulationJob
from cdmagfa.engine.shard import Shard, array_list, parse_shard


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    homes=st.lists(st.sampled_from("abc"), min_size=2, max_size=4),
    trials=st.integers(2, 400),
    tolerance=st.sampled_from(["null", "0.1"]),
    data=st.data(),
)
def test_any_sharding_merges_to_the_same_bytes(gfa, homes, trials, tolerance, data):
    run = (
        f"simulate {SMALL} --set simulation.trials={trials} --set simulation.tolerance={tolerance}"
    )
    with tempfile.TemporaryDirectory() as root:
        gfa(f"{run} --out {root}/whole")
        for index in data.draw(st.permutations(range(len(homes)))):
            gfa(f"{run} --shard {index}/{len(homes)} --out {root}/{homes[index]}")
        given_twice = " ".join(f"{root}/{home}" for home in data.draw(st.permutations(homes * 2)))
        gfa(f"merge {given_twice} --out {root}/merged --no-plot")
        assert tables(f"{root}/merged") == tables(f"{root}/whole") != {}


@pytest.mark.parametrize("command", ["compare", "channel", "stationary", "critical"])
def test_every_command_can_be_sharded(gfa, command):
    gfa(f"{command} {SMALL} --jobs 1 --out whole")
    for index in (0, 1):
        gfa(f"{command} {SMALL} --jobs 1 --shard {index}/2 --out part{index}")
    gfa("merge part0 part1 --no-plot")
    assert tables("part0") == tables("whole") != {}


def test_shards_split_a_single_point_and_merge_names_the_missing(gfa):
    for index in (0, 2):
        gfa(f"simulate {SMALL} --shard {index}/4 --out o")
    assert stored_units("o") == 13  # of 25
    assert "missing shards: 1/4, 3/4" in gfa("merge o", 1).stderr
    assert tables("o") == {}


def test_merge_refuses_different_experiments(gfa):
    gfa(f"simulate {SMALL} --shard 0/2 --out a")
    gfa(f"simulate {SMALL} --shard 1/2 --out b --seed 2")
    assert "differ in seed" in gfa("merge a b --out c", 2).stderr
    assert not Path("c").exists()
    Path("empty").mkdir()
    assert "no stored work" in gfa("merge a empty", 2).stderr


def slurm(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))


@pytest.mark.parametrize(
    ("first", "last", "step", "count", "task", "index"),
    [
        (0, 3, 1, 4, 3, 3),
        (1, 4, 1, 4, 1, 0),
        (10, 16, 3, 3, 13, 1),
        (1, 5, 1, 3, 5, 2),
        (7, 7, 1, 1, 7, 0),
    ],
)
def test_auto_reads_any_even_array(monkeypatch, first, last, step, count, task, index):
    slurm(monkeypatch, ID=task, MIN=first, MAX=last, STEP=step, COUNT=count)
    assert parse_shard("auto") == Shard(index, count)


def test_auto_refuses_an_uneven_array_or_none(monkeypatch):
    slurm(monkeypatch, ID="")
    with pytest.raises(InputError, match="sbatch --array"):
        parse_shard("auto")
    slurm(monkeypatch, ID=2, MIN=1, MAX=7, STEP=1, COUNT=3)
    with pytest.raises(InputError, match="evenly"):
        parse_shard("auto")


def run_array(gfa, monkeypatch, tasks, step=1, only=None):
    """With the variables that Slurm sets. It reports a step of 1 for a list."""
    for task in tasks if only is None else only:
        slurm(monkeypatch, ID=task, MIN=min(tasks), MAX=max(tasks), STEP=step, COUNT=len(tasks))
        gfa(f"simulate {SMALL} --shard auto --out o")


@pytest.mark.parametrize(
    ("first_array", "lost", "second_array"),
    [
        (range(8), [2, 5, 6], [2, 5, 6]),
        (range(8), [1, 4, 7], [1, 4, 7]),
        (range(8), [3, 4], [3, 4]),
        (range(1, 9), [8], [8]),
        (range(10, 70, 10), [10, 20, 60], [10, 20, 60]),
        (range(8), [2, 5, 6], range(4)),
        (range(4), [0, 3], range(1, 7)),
    ],
)
def test_the_list_that_merge_prints_or_a_new_array_finishes_a_run(
    gfa, monkeypatch, first_array, lost, second_array
):
    ended = [task for task in first_array if task not in lost]
    run_array(gfa, monkeypatch, first_array, first_array.step, ended)
    assert f"--array={','.join(map(str, lost))} " in gfa("merge o", 1).stderr
    run_array(gfa, monkeypatch, second_array)
    gfa("merge o --no-plot")
    gfa(f"simulate {SMALL} --out whole")
    assert tables("o") == tables("whole") != {}
    assert stored_units("o") == stored_units("whole")


def test_a_long_list_of_tasks_is_written_in_ranges():
    assert array_list([0, 2, 3, *range(10, 100)]) == "0,2,3,10-99"


def stored_trials(folder):
    lines = (
        line for path in Path(folder).glob("work/units-*") for line in path.read_text().splitlines()
    )
    return sum(json.loads(line).get("result", {}).get("trials", 0) for line in lines)


@pytest.mark.parametrize("homes", ["oooo", "abcd"])
def test_a_lone_shard_stops_at_the_tolerance(gfa, table, homes):
    run = f"simulate {SMALL} --set simulation.trials=4e6 --set simulation.tolerance=0.02 --jobs 1"
    gfa(f"{run} --out whole")
    needed = int(table("whole/simulate.csv")[0]["trials"])
    for index, home in enumerate(homes):
        gfa(f"{run} --shard {index}/4 --out {home}")
        assert stored_trials(home) < 1.5 * needed < 1e4
    gfa(f"merge {' '.join(homes)} --no-plot")
    assert tables(homes[0]) == tables("whole")


@pytest.mark.parametrize("run", [f"simulate {SMALL} --shard 1/3", f"channel {SMALL} --stages 0"])
def test_progress_counts_the_units_of_the_dry_run(gfa, monkeypatch, run):
    planned = int(re.search(r"units of work: +(\d+)", gfa(f"{run} --dry-run").stdout)[1])
    heard = []
    monkeypatch.setattr(
        console, "progress", lambda *_: nullcontext(lambda *pair: heard.append(pair))
    )
    gfa(f"{run} --jobs 1 --out o")
    assert (heard[0], heard[-1]) == ((0, planned), (planned, planned))
    assert stored_units("o") == planned
    gfa(f"{run} --jobs 1 --out o")
    assert heard[-1] == (planned, planned)


def test_units_are_made_only_as_they_are_needed(gfa, monkeypatch):
    made, unit = [], SimulationJob.unit
    monkeypatch.setattr(SimulationJob, "unit", lambda *given: made.append(1) or unit(*given))
    monkeypatch.setattr(compute, "errors", lambda *_: signal.raise_signal(signal.SIGINT))
    gfa("simulate fig3 --detector bp --beta 0.01:0.01:1 --trials 1e9 --jobs 1", 1)
    assert 100 < len(made) < 1000


def test_detectors_share_their_frames_and_get_what_they_would_alone(gfa, table, monkeypatch):
    shared, together = [], compute.errors_together

    def counting(calls):
        results = together(calls)
        shared.append(len(results))
        return results

    monkeypatch.setattr(compute, "errors_together", counting)
    run = "simulate --beta 0.5 --ebn0-db 4 --stages 3 --chips 128 --trials 40 --jobs 1 --no-plot"
    for index in range(2):
        gfa(f"{run} --detector bp,hard-pic,soft-orc-pic --shard {index}/2 --out all")
    gfa("merge all --no-plot")
    assert shared == [3] * 10
    for name in ("bp", "hard-pic", "soft-orc-pic"):
        gfa(f"{run} --detector {name} --out {name}")
        rows = [row for row in table("all/simulate.csv") if row["detector"] == name]
        assert rows == table(f"{name}/simulate.csv")
