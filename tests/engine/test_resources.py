import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support import SMALL

from cdmagfa.commands.jobs.gfa import GfaJob
from cdmagfa.engine import resources
from cdmagfa.engine.backends import LocalBackend


@pytest.fixture(autouse=True)
def _a_large_node(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def fake_root(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    return Path.cwd()


def test_affinity_and_slurm_limit_the_cores(monkeypatch, tmp_path):
    assert resources.allotted_cores(tmp_path) == 16
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert resources.allotted_cores(tmp_path) == 4
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert resources.allotted_cores(tmp_path) == 1


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/job/cpu.max": "350000 100000",
            "sys/fs/cgroup/job/memory.max": "12345678",
        },
        {
            "proc/self/cgroup": "4:memory:/job\n3:cpu,cpuacct:/job",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
            "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "12345678",
        },
    ],
)
def test_both_versions_of_cgroups_set_limits(files):
    root = fake_root(files)
    assert (resources.allotted_cores(root), resources.allotted_memory(root)) == (3, 12345678)


def test_a_run_too_large_for_memory_is_refused_with_its_estimate(gfa):
    assert "GB of memory" in gfa("simulate fig3 --set simulation.chips=1e7 --out o", 2).stderr
    assert not Path("o").exists()


def test_little_memory_means_fewer_workers(gfa, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "800")
    assert "using 2 of 8 workers" in gfa(f"simulate {SMALL} --jobs 8").stderr


@pytest.mark.parametrize(
    ("group", "files"),
    [
        ("0::/job", {"memory.max": "max", "memory.high": 9e9, "memory.current": 8e9}),
        ("4:memory:/job", {"memory.limit_in_bytes": 9e9, "memory.usage_in_bytes": 8e9}),
    ],
)
def test_what_others_use_of_a_cgroup_is_not_available(group, files, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**12))
    own = SimpleNamespace(rss=300_000_000, shared=100_000_000)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda process: own)
    folder = "sys/fs/cgroup/" + ("memory/job" if "memory" in group else "job")
    files = {name: size if size == "max" else f"{size:.0f}" for name, size in files.items()}
    files["memory.stat"] = (
        "active_file 1000000000\ninactive_file 1500000000\nslab_reclaimable 500000000"
    )
    root = fake_root({"proc/self/cgroup": group} | {f"{folder}/{k}": v for k, v in files.items()})
    assert resources.allotted_memory(root) == 9e9 - (8e9 - 3e9 - 2e8)


def test_a_later_round_that_does_not_fit_fails_its_point_and_keeps_its_work(gfa, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    monkeypatch.setattr(GfaJob, "_next_round", lambda *arguments: (1 << 23, 32))
    error = gfa(f"theory {SMALL} --stages 1 --jobs 1 --out o", 1).stderr
    assert "(gfa): to go on it needs about" in error
    assert "315 MB is available" in error
    assert b"replicate 0" in b"".join(map(Path.read_bytes, Path("o/work").glob("units-*")))


def test_fewer_units_run_at_once_as_they_grow():
    backend = LocalBackend(workers=4, memory=2000 << 20)
    backend.expect(100)
    assert [backend.capacity(size << 20) for size in (100, 300, 600, 1500)] == [8, 3, 2, 1]


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_set_counts_for_each_dask_worker_and_once_for_the_local_ones(gfa, monkeypatch, order):
    def dry_run(count):
        matrices = np.random.default_rng(1).standard_normal((count, 64, 16), np.float32)
        np.save("H.npy", np.asarray(matrices, order=order))
        line = "simulate --channels H.npy --detector bp --ebn0-db 4 --jobs 8 --dry-run"
        found = re.search(r"per worker: (\d+) MB.*workers: +(\d+)", gfa(line).stdout, re.S)
        return int(found[1]), int(found[2])

    worker, _ = dry_run(100)
    for spare, workers in (20e6, 2), (60e6, 3):
        room = resources.INTERPRETER_BYTES + 3 * worker * 10**6 + int(spare)
        monkeypatch.setattr(resources, "allotted_memory", lambda room=room: room)
        assert dry_run(10_000) == (pytest.approx(worker + 41, abs=1), workers)
