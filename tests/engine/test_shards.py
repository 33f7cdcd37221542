import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SMALL
from support.processes import stored_units

from cdmagfa import InputError
from cdmagfa.engine.shard import Shard, parse_shard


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
