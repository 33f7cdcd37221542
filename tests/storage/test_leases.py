"""Runs that overlap in time in one folder, and what killed ones leave behind."""

import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support import SMALL
from support.processes import LONG, started, stored_units, wait_for

import cdmagfa
from cdmagfa import files
from cdmagfa.storage import leases
from cdmagfa.storage.folders import claimed


def experiment(*points, command="simulate"):
    config = {"beta": list(points)}
    record = {"format_version": 2, "numerics": {}, "command": command, "config": config}
    return record | {"shards": 1, "subjects": {command: list(points)}}


def test_a_running_experiment_keeps_its_folder_and_a_killed_one_does_not(gfa):
    with started(f"{LONG} --set simulation.trials=1e6 --jobs 1 --out o") as run:
        wait_for(lambda: stored_units("o"))
        for force in ("", "--force"):
            assert f"process {run.pid}" in gfa(f"simulate {SMALL} --out o {force}", 2).stderr
        with pytest.raises(cdmagfa.InputError, match="is running"):
            cdmagfa.simulate("fig3", stages=0, simulation={"chips": 50}).save("o", force=True)
        gfa(f"stationary {SMALL} --out o")
    gfa(f"simulate {SMALL} --out o")


def test_of_two_that_start_together_one_goes_on():
    start, end, inside = threading.Barrier(2), threading.Event(), []

    def run(point):
        start.wait()
        with suppress(cdmagfa.InputError), claimed(Path("o"), experiment(point), False, True):
            inside.append(point)
            end.wait(5)
        end.set()

    threads = [threading.Thread(target=run, args=(point,)) for point in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(inside) == 1


def test_a_wider_run_waits_for_one_that_would_write_over_its_table():
    with claimed(Path("o"), experiment("a"), False, True):
        with pytest.raises(cdmagfa.InputError, match="differ in beta"):
            claimed(Path("o"), experiment("a", "b"), False, True).__enter__()
        with claimed(Path("o"), experiment("a"), False, True):
            assert len(list(Path("o/work").glob("running-*"))) == 2


def test_a_run_on_another_machine_holds_the_folder_until_it_falls_silent(gfa):
    Path("o/work").mkdir(parents=True)
    lease = leases.Lease(Path("o"), experiment("a"), True)
    holder = json.loads(lease.path.read_text())
    lease.close()
    lease.path.write_text(json.dumps(holder | {"machine": "node7"}))
    assert "on node7" in gfa(f"simulate {SMALL} --out o", 2).stderr
    os.utime(lease.path, (time.time() - 200,) * 2)
    gfa(f"simulate {SMALL} --out o")
    assert not lease.path.exists()


@pytest.mark.parametrize("line", [f"simulate {SMALL} --out o", "merge o --no-plot"])
def test_a_killed_writers_files_are_removed_but_not_a_users(gfa, line):
    gfa(f"simulate {SMALL} --out o")
    for name in (f"o/.{'a' * 32}.tmp", f"o/work/.{'b' * 32}.tmp", "o/.mine.tmp"):
        Path(name).write_text("half")
    gfa(line)
    assert list(Path("o").rglob("*.tmp")) == [Path("o/.mine.tmp")]


def test_a_file_that_is_briefly_in_use_as_on_windows_is_tried_again(gfa, monkeypatch):
    def in_use_every_other_time(action):
        refused = set()

        def attempt(path, *arguments):
            refused.symmetric_difference_update([path])
            if path in refused:
                raise PermissionError(13, "Access is denied")
            return action(path, *arguments)

        return attempt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", in_use_every_other_time(Path.replace))
        gfa(f"simulate {SMALL} --shard 0/2 --out o")
        gfa(f"simulate {SMALL} --shard 1/2 --out o")
        patch.setattr(Path, "read_bytes", in_use_every_other_time(Path.read_bytes))
        assert "damaged" not in gfa("merge o --no-plot").stderr
    monkeypatch.setattr(files, "_PAUSES", ())
    monkeypatch.setattr(Path, "replace", in_use_every_other_time(Path.replace))
    assert "open in another program" in gfa("merge o --no-plot", 1).stderr
