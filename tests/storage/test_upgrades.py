"""Tasks of a later release in an earlier one's folder, and damaged records."""

import json
import shutil
import time
from pathlib import Path

import pytest
from support import DATA, SMALL

import cdmagfa
from cdmagfa.commands.jobs import compute
from cdmagfa.storage import leases
from cdmagfa.version import NUMERICS


def snapshot(work):
    return {path.name: path.read_bytes() for path in Path(work).iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["format-1/shards-stopped", "format-2/mimo-shards"])
def test_a_late_task_leaves_the_old_work_as_it_was_and_it_merges(gfa, table, name):
    shutil.copytree(DATA / name / "work", "o/work")
    (plan,) = (json.loads(path.read_text()) for path in Path("o/work").glob("*.plan.json"))
    Path("same.yaml").write_text(json.dumps(plan["config"] | {"theory": {"method": "de"}}))
    if plan["command"] == "compare":
        Path("same.yaml").write_text(json.dumps(plan["config"]))
    before = snapshot("o/work")
    gfa(f"{plan['command']} same.yaml --shard 2/30 --out o --jobs 1")
    assert snapshot("o/work").items() >= before.items()
    assert {name for name in snapshot("o/work") if "units" in name or "plan" in name} <= {*before}
    assert "two releases" in gfa("merge o --no-plot").stderr
    old, new = table(DATA / name / "simulate.csv"), table("o/simulate.csv")
    assert [row["errors"] for row in new] == [row["errors"] for row in old]


def test_a_whole_new_array_takes_over_only_once_it_is_done(gfa, monkeypatch):
    def array(*shards):
        for shard in shards:
            gfa(f"simulate {SMALL} --shard {shard}/3 --out o")
        gfa("merge o --no-plot")
        return json.loads(Path("o/simulate.json").read_text())["numerics"]["simulation"]

    first = array(0, 1, 2)
    monkeypatch.setitem(NUMERICS, "simulation", first + 1)
    assert [array(0), array(1), array(2)] == [first, first, first + 1]


def test_an_unfinished_array_of_format_1_is_resubmitted_whole(gfa):
    shutil.copytree(DATA / "unfinished-1", "a")
    shutil.copytree(DATA / "unfinished-1", "b")
    next(Path("a/work").glob("units-*")).unlink()
    assert "--array=0-4 " in gfa("merge a b --no-plot", 1).stderr
    assert len(list(Path("a/work").glob("units-*"))) == 1  # The copies are out of its sight.


@pytest.mark.parametrize("name", ["format-1/channel", "format-2/rare-failures"])
def test_a_damaged_header_costs_no_unit(gfa, table, name, monkeypatch):
    monkeypatch.setattr(compute, "errors", None)
    shutil.copytree(DATA / name / "work", "o/work")
    for path in Path("o/work").glob("*.jsonl"):
        path.write_bytes(path.read_bytes().replace(b"format_version", b"format_versiom", 1))
    assert "damaged" in gfa("merge o --no-plot").stderr
    assert "damaged" not in gfa("merge o --no-plot").stderr
    stored = max((DATA / name).glob("*.csv"))
    for old, new in zip(table(stored), table(Path("o", stored.name)), strict=True):
        assert float(new["stage"]) == float(old["stage"])
        key = "ber" if "ber" in old else "ks_distance"
        assert float(new[key]) == pytest.approx(float(old[key]), rel=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"array": {"first": None, "step": 1}},
        {"array": {"first": 0, "step": 0}},
        {"shards": 0},
        {"subjects": {"simulate": None}},
        {"config": {"simulation": None}},
        {"kinds": 3},
        None,
    ],
)
def test_a_damaged_plan_is_restored_as_merge_advises(gfa, change):
    gfa(f"simulate {SMALL} --out o")
    before = Path("o/simulate.csv").read_bytes()
    for path in Path("o/work/simulate.plan.json"), Path("o/simulate.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | change) if change else "")
    assert "run any shard again" in gfa("merge o", 2).stderr
    gfa(f"simulate {SMALL} --seed 2 --out o", 2)
    gfa(f"simulate {SMALL} --shard 0/2 --out o")
    gfa("merge o --no-plot")
    assert Path("o/simulate.csv").read_bytes() == before


def test_a_fast_local_clock_does_not_end_a_live_lease(monkeypatch):
    result = cdmagfa.baselines(beta=0.5, ebn0_db=4)
    Path("o/work").mkdir(parents=True)
    record = {"command": "baselines", "config": {}, "subjects": {"baselines": ["other"]}}
    lease = leases.Lease(Path("o"), record, True)
    lease.path.write_text(json.dumps(json.loads(lease.path.read_text()) | {"machine": "node7"}))
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 130)
    with pytest.raises(cdmagfa.InputError, match="on node7"):
        result.save("o", force=True)
    lease.close()


@pytest.mark.parametrize("command", ["simulate --chips 16 --trials 8", "theory"])
@pytest.mark.parametrize("is_upgraded", [False, True])
@pytest.mark.parametrize(("first", "then"), [("", "--gmi"), ("--gmi", ""), ("--gmi", "--gmi")])
def test_only_work_that_an_upgrade_outdated_is_warned_of(
    gfa, monkeypatch, command, is_upgraded, first, then
):
    line = f"{command} --detector bp --beta 0.5 --ebn0-db 4 --stages 1 --set theory.method=de"
    line += " --jobs 1 --no-plot --out o"
    with monkeypatch.context() as earlier:
        if is_upgraded:  # Release 1.3.0 filed work with the GMI under the plain number.
            for name in [name for name in NUMERICS if name.endswith(".corrected")]:
                earlier.setitem(NUMERICS, name, NUMERICS[name.split(".")[0]])
        gfa(f"{line} {first}")
    is_outdated = is_upgraded and first == then == "--gmi"
    assert ("other numerics" in gfa(f"{line} {then}").stderr) == is_outdated
    assert "other numerics" not in gfa(f"{line} {then}").stderr
