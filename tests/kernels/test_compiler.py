import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from cdmagfa.kernels import compiler


def adder(step):
    def add(value):
        return value + step

    return add


def answer_and_hits(function):
    kernel = compiler.compile_kernel(function, "i8(i8)")
    return kernel(1), sum(kernel.stats.cache_hits.values())


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_the_cache_is_reused_by_other_processes_and_kept_apart_by_cpu(tmp_path):
    (tmp_path / "script.py").write_text(
        "from cdmagfa.kernels.compiler import compile_kernel\n"
        "kernel = compile_kernel(lambda value: value + 1, 'i8(i8)')\n"
        "print(kernel(1), sum(kernel.stats.cache_hits.values()))"
    )
    for cpu, expected in [({}, "2 0"), ({}, "2 1"), ({"NUMBA_CPU_NAME": "generic"}, "2 0")]:
        command = [sys.executable, tmp_path / "script.py"]
        assert subprocess.check_output(command, env=os.environ | cpu, text=True).strip() == expected
    assert len(list((tmp_path / "cdmagfa").iterdir())) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"broken",
        lambda data: data[: len(data) // 2],
        lambda data: data[:200] + bytes(400) + data[600:],
        lambda data: data[:-50] + bytes([data[-50] ^ 1]) + data[-49:],
    ],
)
def test_a_damaged_kernel_is_compiled_again_and_mended(damage):
    assert answer_and_hits(adder(1)) == (2, 0)
    (path,) = compiler.cache_folder().iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert answer_and_hits(adder(1)) == (2, 0)
    assert answer_and_hits(adder(1)) == (2, 1)


def test_closures_of_one_function_are_kept_apart():
    answers = [answer_and_hits(adder(step)) for step in (1, 2, 1, 2)]
    assert answers == [(2, 0), (3, 0), (2, 1), (3, 1)]


def test_a_change_to_the_source_compiles_anew_though_a_live_process_has_the_old():
    shutil.copytree(compiler._PACKAGE, "copy/cdmagfa", ignore=shutil.ignore_patterns("*.pyc"))
    Path("copy/cdmagfa/model/step.py").write_text("STEP = 1")
    Path("copy/script.py").write_text(
        "import sys, pathlib\n"
        "from cdmagfa.model import step\n"
        "if sys.argv[1:]: pathlib.Path(step.__file__).write_text(f'STEP = {sys.argv[1]}')\n"
        "from cdmagfa.kernels.compiler import compile_kernel\n"
        "kernel = compile_kernel(lambda value: value + step.STEP, 'i8(i8)')\n"
        "print(kernel(1), sum(kernel.stats.cache_hits.values()))"
    )
    for pulled, expected in [([], "2 0"), (["10"], "2 0"), ([], "11 0")]:
        command = [sys.executable, "-B", "copy/script.py", *pulled]
        assert subprocess.check_output(command, text=True).strip() == expected


def test_kernels_run_with_nowhere_to_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert [answer_and_hits(adder(1)) for _ in range(2)] == [(2, 0), (2, 0)]


@pytest.mark.parametrize(
    ("triple", "listed", "expected"),
    [
        ("arm64-apple-darwin23.0.0", "", {"neon"}),
        ("aarch64-unknown-linux-gnu", "+aes,-sve", {"aes", "neon"}),
        ("x86_64-unknown-linux-gnu", "+avx2,-avx512bw", {"avx2"}),
    ],
)
def test_arm_has_neon_whether_or_not_it_is_listed(monkeypatch, triple, listed, expected):
    monkeypatch.setattr(compiler, "_target", lambda: (triple, "generic", listed))
    assert compiler.cpu_features() == expected


@pytest.mark.parametrize("call", ["_rebuild", "_reduce"])
def test_a_changed_private_call_is_a_miss(monkeypatch, call):
    assert answer_and_hits(adder(1)) == (2, 0)
    monkeypatch.delattr(numba.core.compiler.CompileResult, call)
    assert [answer_and_hits(adder(step))[0] for step in (1, 2, 2)] == [2, 3, 3]


def test_a_second_simulation_compiles_nothing(monkeypatch):
    """The cache's faults are silent, so only this shows one."""
    monkeypatch.undo()  # The usual cache spares most of the first run's work.
    script = (
        "import cdmagfa, numba.core.event as event\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    for chips in 16, 1000:\n"
        "        sizes = {'chips': chips, 'trials': 64_000 // chips}\n"
        "        cdmagfa.simulate('fig3', detector='bp', simulation=sizes, stages=1, jobs=1)\n"
        "    sizes = {'chips': 2, 'trials': 64_000, 'spreading': 'gaussian'}\n"
        "    cdmagfa.simulate('fig3', detector='ml', simulation=sizes, jobs=1)\n"
        "print(len(compiled.buffer))"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert runs[1].strip() == "0"
