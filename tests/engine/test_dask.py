import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import SMALL, rare_failures, uma
from support.processes import LONG, started, stored_units, wait_for

import cdmagfa
from cdmagfa.engine import dask_backend


def scheduler_address():
    try:
        return json.loads(Path("scheduler.json").read_text())["address"]
    except (OSError, ValueError):
        return None


@pytest.fixture
def dask():
    with ExitStack() as stack:

        def start(line, **options):
            line += " --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
            return stack.enter_context(started(line, "dask", stderr=subprocess.DEVNULL, **options))

        yield start


@pytest.fixture
def no_cdmagfa():
    Path("bare").mkdir()
    Path("bare/cdmagfa.py").write_text("raise ModuleNotFoundError('No module named cdmagfa')")
    return os.environ | {"PYTHONPATH": str(Path("bare").resolve())}


@pytest.fixture
def cluster(dask, no_cdmagfa):
    """A real scheduler and two real workers, on loopback, in a folder of their own."""
    Path("elsewhere").mkdir()
    scheduler = dask("scheduler --port 0 --scheduler-file scheduler.json", env=no_cdmagfa)
    address = wait_for(scheduler_address)
    workers = [dask(f"worker {address} --nthreads 1 --no-nanny", cwd="elsewhere") for _ in range(2)]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=90)
    return address, scheduler, workers


def test_dask_gives_the_same_bytes_though_a_worker_dies(gfa, cluster):
    address, scheduler, workers = cluster
    with started(f"{LONG} --scheduler scheduler.json --out dask") as run:
        wait_for(lambda: stored_units("dask"))
        workers[0].kill()
        assert run.poll() is None
        assert run.wait(120) == 0
    gfa(f"{LONG} --jobs 1 --out local")
    assert Path("dask/simulate.csv").read_bytes() == Path("local/simulate.csv").read_bytes()

    rule = {"transfer": lambda u: u / (0.2 + abs(u))}
    settings = {"detector": rule, "stages": 2, "simulation": {"chips": 200}}
    with Client(address) as client, rare_failures():
        remote = cdmagfa.compare("fig3", client=client, **settings)
        assert client.status == "running"
    with rare_failures():
        np.testing.assert_array_equal(remote.z, cdmagfa.compare("fig3", jobs=1, **settings).z)

    # The workers have no copy of this file.
    Path("mine.py").write_text("def mine(S, y, sigma2):\n    return S.T @ y")
    line = "simulate --detector mine.py:mine,zf --beta 0.5 --chips 8 --ebn0-db 4 --no-plot"
    gfa(f"{line} --jobs 1 --out own")
    gfa(f"{line} --scheduler {address} --out sent")
    assert Path("sent/versus.csv").read_bytes() == Path("own/versus.csv").read_bytes()

    # Once the run has read the file, nobody can.
    np.save("H.npy", uma())
    line = "simulate --detector ep --modulation qpsk --ebn0-db 4 --trials 6e4 --channels H.npy"
    gfa(f"{line} --no-plot --jobs 1 --out here")
    with started(f"{line} --no-plot --scheduler {address} --out there") as run:
        wait_for(lambda: Path("there/work").exists())
        Path("H.npy").unlink()
        assert run.wait(120) == 0
    assert Path("there/simulate.csv").read_bytes() == Path("here/simulate.csv").read_bytes()

    with started(f"{LONG} --set simulation.trials=1e6 --scheduler {address} --out lost") as run:
        wait_for(lambda: stored_units("lost"))
        scheduler.kill()
        error = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert "again to continue" in error
    assert "Traceback" not in error


def test_a_bare_worker_and_a_stopped_scheduler_are_errors(gfa, dask, no_cdmagfa, monkeypatch):
    scheduler = dask("scheduler --port 0 --scheduler-file scheduler.json", env=no_cdmagfa)
    dask(f"worker {wait_for(scheduler_address)} --nthreads 1 --no-nanny", env=no_cdmagfa)
    run = f"simulate {SMALL} --scheduler scheduler.json"
    assert "install this release of cdmagfa" in gfa(run, 1).stderr

    for name in ("_ANSWER_SECONDS", "_RECOUNT_SECONDS", "_CLOSE_SECONDS"):
        monkeypatch.setattr(dask_backend, name, 0.2)
    monkeypatch.setattr(
        dask_backend.DaskBackend, "expect", lambda *_: scheduler.send_signal(signal.SIGSTOP)
    )
    warning, error = gfa(run, 1).stderr.splitlines()[-2:]
    assert "has not answered" in warning
    assert "again to continue" in error
    monkeypatch.setattr(dask_backend, "_CONNECT_SECONDS", 0.5)
    assert "cannot reach" in gfa(run, 1).stderr


@pytest.mark.parametrize("text", ["", "{", "[]", "{}", '{"address": null}', '{"address": ""}'])
def test_a_scheduler_file_without_an_address_is_refused(gfa, monkeypatch, text):
    monkeypatch.setattr(dask_backend, "_WRITING_SECONDS", 0.01)
    Path("s.json").write_text(text)
    assert "holds no address" in gfa(f"simulate {SMALL} --scheduler s.json", 2).stderr


def test_an_unreachable_scheduler_is_an_error(gfa, monkeypatch):
    monkeypatch.setattr(dask_backend, "_CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "cannot reach" in gfa(f"simulate {SMALL} --scheduler {address}", 1).stderr
    assert "no such scheduler file" in gfa(f"simulate {SMALL} --scheduler absent.json", 2).stderr


def test_a_missing_extra_says_what_to_install(gfa, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in gfa(f"simulate {SMALL} --scheduler absent.json", 2).stderr


def test_a_cluster_serves_as_a_client():
    local = {
        "processes": False,
        "n_workers": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(protocol="tcp://", **local) as cluster:
        assert len(cdmagfa.baselines(beta=0.5, ebn0_db=4, client=cluster).ber) == 5
