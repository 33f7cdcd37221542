"""The cores and memory that this process may really use."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

INTERPRETER_BYTES = 200 << 20
"""A worker with NumPy, SciPy and Numba loaded."""


def _environment_count(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() and int(text) > 0 else None


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's cgroup and its ancestors, in either version. Any of them may set a limit."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for ancestor in (relative, *relative.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / ancestor


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _slurm_cores() -> int | None:
    return _environment_count("SLURM_CPUS_PER_TASK") or _environment_count("SLURM_CPUS_ON_NODE")


def allotted_cores(root: Path = Path("/")) -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, _slurm_cores()]
    for group in _control_groups("cpu", root):
        words = _read(group / "cpu.max").split() or [
            _read(group / name).strip() for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        if len(words) == 2 and all(word.isdecimal() for word in words):
            limits.append(max(1, int(words[0]) // int(words[1])))
    return min(limit for limit in limits if limit)


def allotted_memory(root: Path = Path("/")) -> int:
    limits = [psutil.virtual_memory().available]
    if megabytes := _environment_count("SLURM_MEM_PER_NODE"):
        limits.append(megabytes << 20)
    elif megabytes := _environment_count("SLURM_MEM_PER_CPU"):
        limits.append(megabytes * (_slurm_cores() or 1) << 20)
    for group in _control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (text := _read(group / name).strip()).isdecimal():
                limits.append(max(0, int(text) - _used_by_others(group)))
    return min(limits)


def _used_by_others(group: Path) -> int:
    """Without the kernel's caches, which give way, and this process, which estimates include."""
    used = _read(group / "memory.current") or _read(group / "memory.usage_in_bytes")
    if not used.strip().isdecimal():
        return 0
    counts = dict(line.split()[:2] for line in _read(group / "memory.stat").splitlines())
    cache = sum(
        int(counts.get(f"total_{name}", counts.get(name, 0)))
        for name in ("active_file", "inactive_file", "slab_reclaimable")
    )
    # Version 1 has only the kernel's total, which is nearly all such cache.
    cache += int(_read(group / "memory.kmem.usage_in_bytes") or 0)
    own = psutil.Process().memory_info()
    return max(0, int(used) - cache - (own.rss - getattr(own, "shared", 0)))


def workers_that_fit(unit_bytes: int, memory: int) -> int:
    """How many such units can run at once. One needs no second process."""
    separate = (memory - INTERPRETER_BYTES) // (unit_bytes + INTERPRETER_BYTES)
    return max(separate, int(unit_bytes + INTERPRETER_BYTES <= memory))


def format_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
