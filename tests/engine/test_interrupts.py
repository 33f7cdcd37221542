"""Stopping in the middle of one long call."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import get_lapack_funcs
from support.processes import stored_units

import cdmagfa
from cdmagfa.kernels import lapack
from cdmagfa.kernels.lanes import program

POINT = {"beta": 0.5, "ebn0_db": 4, "stages": 3, "jobs": 1}
SIZES = {"chips": 16, "trials": 300, "spreading": "gaussian"}

# Its fifth unit sends the signal from inside native code, and would then stay there for an hour.
STUCK = """
import ctypes, itertools, os, runpy, sys
from cdmagfa.cli import interrupts
from cdmagfa.commands.jobs import compute
from cdmagfa.engine import runner
interrupts._GRACE_SECONDS, runner._SAVE_SECONDS = 0.05, 0
errors, calls, stop = compute.errors, itertools.count(), sys.argv.pop()
def stuck(*arguments):
    if next(calls) == 4:
        ctypes.CDLL(None).system(f"kill -{stop} {os.getpid()}; exec cat".encode())
    return errors(*arguments)
compute.errors = stuck
runpy.run_module("cdmagfa", run_name="__main__")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs the kill command")
def test_sigterm_ends_a_native_call_that_never_returns_and_keeps_the_work(gfa):
    line = "simulate --detector bp --beta 0.5 --ebn0-db 4 --chips 16 --trials 40 --no-plot --jobs 1"
    command = [sys.executable, "-c", STUCK, *line.split(), "--out", "o", "TERM"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        try:
            assert run.wait(60) == 1
        finally:
            run.kill()
        assert b"finished work is kept" in run.communicate()[1]
    assert stored_units("o") == 4
    for out in ("o", "whole"):
        gfa(f"{line} --out {out}")
    assert Path("o/simulate.csv").read_bytes() == Path("whole/simulate.csv").read_bytes()


@pytest.mark.parametrize("operations", [1 << 16, 1 << 20])
def test_a_tape_gives_the_same_in_pieces_of_any_size(monkeypatch, operations):
    def run():
        result = cdmagfa.simulate(detector="ep", gmi=True, simulation=SIZES, **POINT)
        return result.ber.tolist(), result.gmi.tolist()

    calls, machine = [], program.machine
    monkeypatch.setattr(program, "machine", lambda real: calls.append(real) or machine(real))
    expected, whole = run(), len(calls)
    calls.clear()
    monkeypatch.setattr(program, "_MOST_OPERATIONS", operations)
    assert run() == expected
    assert len(calls) > whole


def test_ctrl_c_in_a_users_function_leaves_python_usable():
    threads, calls = set(), [0]

    def transfer(fields):
        if armed:
            threads.add(threading.get_ident())
            calls[0] += 1
            if calls[0] == 20:
                signal.raise_signal(signal.SIGINT)
        return np.clip(fields, -1, 1)

    def run(**options):
        own = {"name": "own", "transfer": transfer}
        return cdmagfa.simulate(detector=own, simulation=SIZES, plot=False, **POINT, **options)

    armed = False
    expected = run().ber.tolist()
    armed = True
    with pytest.raises(KeyboardInterrupt):
        run(out="o")
    assert threads == {threading.get_ident()}
    assert not list(Path("o").rglob("running-*"))
    armed = False
    assert run(out="o").ber.tolist() == expected


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("lower", [True, False])
def test_lapack_without_the_lock_gives_scipys_bits(monkeypatch, dtype, lower):
    monkeypatch.setattr(lapack, "_LARGE_ORDER", 1)
    real, imaginary = np.random.default_rng(0).standard_normal((2, 90, 70))
    matrix = (real + 1j * imaginary if dtype is np.complex128 else real).astype(dtype)
    gram = matrix.conj().T @ matrix
    found = []
    for potrf, trtri in lapack.potrf_and_trtri(gram), get_lapack_funcs(("potrf", "trtri"), (gram,)):
        factor, failed = potrf(gram, lower=lower, overwrite_a=False)
        inverse, _ = trtri(factor, lower=lower, overwrite_c=False)
        negative = potrf(-gram, lower=lower, overwrite_a=True)[1]
        found.append((factor.tobytes(), inverse.tobytes(), failed, negative))
    assert found[0] == found[1]
    assert found[0][2:] == (0, 1)
