import os
from pathlib import Path

import pytest
from support import SMALL

from cdmagfa.engine import resources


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
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "700")
    assert "using 2 of 8 workers" in gfa(f"simulate {SMALL} --jobs 8").stderr
