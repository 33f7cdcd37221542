import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from support import SMALL
from support.processes import LONG, is_gone, started, stored_units, wait_for
from threadpoolctl import threadpool_info, threadpool_limits

import cdmagfa
from cdmagfa.engine import backends, call
from cdmagfa.engine.work import Unit


@pytest.fixture
def undisturbed(gfa):
    gfa(f"{LONG} --jobs 1 --out undisturbed")
    return Path("undisturbed/simulate.csv").read_bytes()


def test_a_run_survives_every_kind_of_stop(undisturbed):
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        before = stored_units("o")
        with started(f"{LONG} --jobs 2 --out o --set simulation.trials=1e6") as run:
            wait_for(lambda before=before: stored_units("o") > before)
            children = psutil.Process(run.pid).children()
            if psutil.LINUX:  # A named semaphore would outlive a kill.
                assert "/dev/shm/" not in Path(f"/proc/{run.pid}/maps").read_text()
            # Ctrl-C reaches the workers too.
            (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
            error = run.communicate(timeout=60)[1]
        assert children
        wait_for(lambda children=children: all(map(is_gone, children)))
        assert not Path("o/simulate.csv").exists()
        if stop != signal.SIGKILL:
            assert run.returncode == 1
            assert "again to continue" in error
            assert "Traceback" not in error
    with started(f"{LONG} --jobs 2 --out o") as run:
        assert run.wait(120) == 0
    assert Path("o/simulate.csv").read_bytes() == undisturbed
    assert not [*Path("o").rglob("*.tmp"), *Path("o").rglob("running-*")]


@pytest.mark.parametrize("module", ["click", "numpy"])
@pytest.mark.parametrize("reaction", ["raise", "pass", "raise ImportError"])
def test_ctrl_c_while_a_library_loads_is_neither_lost_nor_a_traceback(module, reaction):
    script = f"""
import runpy, signal, sys
class Hook:
    def find_spec(self, name, *rest):
        if name == "{module}":
            try: signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt: {reaction}
sys.meta_path.insert(0, Hook())
runpy.run_module("cdmagfa", run_name="__main__")
"""
    command = [sys.executable, "-c", script, "baselines", "fig3"]
    run = subprocess.run(command, capture_output=True, text=True)
    (message,) = run.stderr.splitlines()
    assert (run.returncode, message.split(";")[0]) == (1, "interrupted")


def test_a_killed_worker_is_replaced(undisturbed):
    with started(f"{LONG} --jobs 2 --out o") as run:
        wait_for(lambda: stored_units("o"))
        psutil.Process(run.pid).children()[0].kill()
        assert "worker process died" in run.communicate(timeout=120)[1]
    assert run.returncode == 0
    assert Path("o/simulate.csv").read_bytes() == undisturbed


def test_a_point_that_always_kills_its_worker_fails_alone(monkeypatch):
    monkeypatch.setattr(backends, "_WORTH_A_POOL_SECONDS", 0)
    parent = os.getpid()
    fatal = {"name": "fatal", "transfer": lambda u: u if os.getpid() == parent else os._exit(1)}
    simulation = {"chips": 50, "trials": 8, "spreading": "gaussian"}
    with (
        pytest.warns(UserWarning, match="died"),
        pytest.raises(cdmagfa.RunError, match=r"fatal.* died") as caught,
    ):
        cdmagfa.simulate("fig3", detector=[fatal, "bp"], simulation=simulation, jobs=2)
    assert set(caught.value.result.detector) == {"bp"}


def test_worker_processes_give_the_same_theory(gfa, monkeypatch):
    monkeypatch.setattr(backends, "_WORTH_A_POOL_SECONDS", 0)
    for jobs in (1, 3):
        gfa(f"compare {SMALL} --set simulation.tolerance=0.08 --jobs {jobs} --out {jobs}")
    assert Path("1/compare.csv").read_bytes() == Path("3/compare.csv").read_bytes()


def test_shards_that_start_together_share_a_folder(gfa):
    with ExitStack() as stack:
        runs = [
            stack.enter_context(started(f"simulate {SMALL} --shard {i}/4 --out o"))
            for i in range(4)
        ]
        assert [run.wait(120) for run in runs] == [0] * 4
    gfa("merge o --no-plot")
    gfa(f"simulate {SMALL} --out whole")
    assert Path("o/simulate.csv").read_bytes() == Path("whole/simulate.csv").read_bytes()


def test_a_unit_has_one_thread_whatever_its_caller_has():
    def threads():
        return {"most": max(pool["num_threads"] for pool in threadpool_info())}

    call._prepare_process.cache_clear()  # It knows only the libraries that were loaded by then.
    with threadpool_limits(2):
        answer = call.run_here(call.Call((Unit("all", threads, (), 0),), "any", 1, ()))
    assert answer["results"] == [{"most": 1}]
