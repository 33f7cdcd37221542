"""What a user's environment, or another version of a library, must not break."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from support import SMALL, rare_failures

import cdmagfa
from cdmagfa.engine import backends


@pytest.mark.parametrize(
    "variables",
    [
        {"MPLBACKEND": "module://absent_inline.backend_inline"},
        {"MPLBACKEND": "absent", "NUMBA_DISABLE_JIT": "1"},
    ],
)
def test_inherited_variables_do_no_harm(variables):
    line = f"simulate {SMALL.replace('--no-plot', '')} --out o".split()
    subprocess.run([sys.executable, "-m", "cdmagfa", *line], env=os.environ | variables, check=True)
    assert Path("o/simulate.png").exists()


def test_a_users_plot_settings_leave_the_layout_alone(gfa):
    line = "theory fig3 --beta 0.2:0.2:0.8 --set theory.method=de --out"
    gfa(f"{line} plain")
    with matplotlib.rc_context({"figure.autolayout": True, "legend.borderpad": 4}):
        gfa(f"{line} own")
    assert Path("own/theory.png").read_bytes() == Path("plain/theory.png").read_bytes()


def test_a_function_that_cannot_be_pickled_works_in_a_long_run(monkeypatch):
    lock = threading.Lock()
    settings = {"detector": {"transfer": lambda u: lock and np.tanh(u)}, "stages": 1, "jobs": 2}
    with rare_failures():
        short = cdmagfa.simulate("fig3", simulation={"chips": 32}, **settings)
    monkeypatch.setattr(backends, "_WORTH_A_POOL_SECONDS", 0)
    with rare_failures(), pytest.warns(UserWarning, match="runs on one core"):
        long = cdmagfa.simulate("fig3", simulation={"chips": 32}, **settings)
    assert long.errors.tolist() == short.errors.tolist()


def test_a_client_of_the_wrong_kind_is_refused():
    with pytest.raises(cdmagfa.InputError, match="client or cluster"):
        cdmagfa.baselines(beta=0.5, ebn0_db=4, client=object())


def test_jax_works_without_its_private_client(monkeypatch):
    autodiff = pytest.importorskip("cdmagfa.optimisation.autodiff")
    monkeypatch.setitem(sys.modules, "jaxlib.xla_client", None)
    with pytest.warns(UserWarning, match="number of cores"):
        assert autodiff._device.__wrapped__().platform == "cpu"


def test_messages_read_well(gfa):
    assert all("  gfa " in line for line in gfa("configs").stdout.splitlines())
    assert "--detector: unknown detector" in gfa("theory fig3 --detector pb", 2).stderr
    assert "modulation: it is empty" in gfa("theory fig3 --set modulation=", 2).stderr
