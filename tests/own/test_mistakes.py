"""What a user is told of a function that is wrong, and stored work that must not go stale."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.own import lmmse, lmmse_llrs, matched_filter

import cdmagfa
from cdmagfa.config.fingerprint import fingerprint
from cdmagfa.config.functions import with_functions
from cdmagfa.engine import backends

SYSTEM = {"mimo": "8x2", "modulation": "16-qam", "snr_db": 10, "stages": 2, "trials": 64, "jobs": 1}
LINE = "--beta 0.5 --chips 16 --ebn0-db 4 --stages 1 --trials 40 --no-plot"
MINE = """
import numpy as np
from dataclasses import dataclass

@dataclass
class Setting:
    ridge: float

SETTING, TAGS = Setting(0.5), {"a", "b", "c"}

def helper(S):
    return S.T @ S + SETTING.ridge * np.eye(S.shape[1]) * (len(TAGS) / 3)

def mine(S, y, sigma2):
    return np.linalg.solve(helper(S), S.T @ y)

def broken(S, y, sigma2):
    return np.linalg.solve(S, y)
"""


def too_short(S, y, sigma2):
    yield matched_filter(S, y, sigma2)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda S, y, sigma2: y, r"shape \(8,\).*must be.*\(2,\)"),
        (lambda S, y, sigma2: None, "returned None"),
        (lambda S, y, sigma2: np.ones((2, 4)), 'returns="llrs"'),
        (lambda S, y, sigma2: np.nan * S[0], "a NaN"),
        (too_short, "yielded 1 results, and stages 0 to 2 need 3"),
        (lambda S, y, sigma2: S @ y, r"ValueError.*test_mistakes.py, line \d+"),
    ],
)
def test_a_mistake_is_named_and_the_other_detectors_are_kept(function, words):
    with pytest.raises(cdmagfa.RunError, match=words) as raised:
        cdmagfa.simulate(detector=[function, "zf"], **SYSTEM)
    assert set(raised.value.result.detector) == {"zf"}


def test_a_function_that_cannot_be_called_is_refused():
    with pytest.raises(cdmagfa.InputError, match=r"must take S, y and sigma2"):
        cdmagfa.simulate(detector=lambda S, y: y, **SYSTEM)


def test_the_opposite_sign_and_another_scale_are_warned_of(recwarn):
    cdmagfa.simulate(detector=[lmmse, lmmse_llrs, matched_filter], **SYSTEM | {"snr_db": [-5, 10]})
    assert not recwarn.list

    @cdmagfa.detector(returns="llrs", batched=True)
    def opposite(S, y, sigma2, points):
        return -lmmse_llrs(S, y, sigma2, points)

    with pytest.warns(UserWarning, match="wrong sign.*Sionna"):
        cdmagfa.simulate(detector=opposite, **SYSTEM)
    for factor in (10**0.5, 0.5**0.5):
        with pytest.warns(UserWarning, match="another scale"):
            cdmagfa.simulate(
                detector=lambda *frame, factor=factor: factor * lmmse(*frame),
                **SYSTEM | {"trials": 300},
            )


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("absent.py:mine", 2, "absent.py: no such file"),
        ("mine.py:mien", 2, "did you mean mine?"),
        ("mine.py", 2, "mine.py:my_detector"),
        ("no_such.module:f", 2, "there is no module no_such.module"),
        ("mine.py:broken", 1, "mine.py, line 18"),
    ],
)
def test_the_command_line_names_what_is_missing(gfa, name, status, words):
    Path("mine.py").write_text(MINE)
    assert words in gfa(f"simulate --detector {name} {LINE}", status).stderr


def test_a_config_never_runs_code(gfa):
    Path("mine.py").write_text("open('ran', 'w')")
    Path("c.yaml").write_text("detector: mine.py:mine")
    assert "never runs code" in gfa(f"simulate c.yaml {LINE}", 2).stderr
    assert not Path("ran").exists()


def test_workers_and_shards_agree_and_a_merge_needs_no_code(gfa, monkeypatch):
    Path("mine.py").write_text(MINE)
    run = f"simulate --detector mine.py:mine,lmmse {LINE}"
    gfa(f"{run} --out whole --jobs 1")
    monkeypatch.setattr(backends, "_WORTH_A_POOL_SECONDS", 0)
    assert "cannot be sent" not in gfa(f"{run} --out first --shard 0/2 --jobs 2").stderr
    Path("elsewhere").mkdir()
    shutil.move("mine.py", "elsewhere")
    command = [sys.executable, "-m", "cdmagfa", *f"{run} --out ../second --shard 1/2".split()]
    subprocess.run(command, cwd="elsewhere", env=os.environ | {"PYTHONHASHSEED": "7"}, check=True)
    shutil.rmtree("elsewhere")
    gfa("merge first second --out merged --no-plot")
    for name in ("simulate.csv", "versus.csv"):
        assert Path("merged", name).read_bytes() == Path("whole", name).read_bytes()


@pytest.mark.parametrize(
    "edit", [("Setting(0.5)", "Setting(9.0)"), ("/ 3", "* 6"), ("@ y", "@ -y")]
)
def test_an_edit_starts_afresh(gfa, table, edit):
    def errors(text, out=""):
        Path("mine.py").write_text(text)
        gfa(f"simulate --detector mine.py:mine {LINE} --jobs 1 {out}")
        (path,) = Path().glob("fresh/simulate.csv" if out else "results/*/simulate.csv")
        return table(path)[-1]["overlap"]

    assert errors(MINE) != errors(MINE.replace(*edit)) == errors(MINE.replace(*edit), "--out fresh")


def test_the_values_that_a_function_holds_are_part_of_its_name():
    class Model:
        def __init__(self, weights):
            self.layers = [{"weights": weights, "owner": self}]

        def __call__(self, S, y, sigma2):
            return self.layers[0]["weights"]

    def closure(value):
        return lambda S, y, sigma2: value

    def variants(x):
        wrapped = functools.cache(closure(x))
        return Model(np.full(3, x)), closure(x), functools.partial(lmmse, sigma2=x), wrapped

    same, again, other = ([*map(fingerprint, variants(x))] for x in (1.0, 1 + 2e-16, 1.001))
    assert same == again and len({*same, *other}) == 8


@pytest.mark.parametrize(
    "source",
    [
        "def mine(S, y, sigma2):\n    import own_helper\n    return own_helper.gain() * y",
        "def mine(S, y, sigma2):\n    from own_helper import gain\n    return gain() * y",
        "import own_helper\ndef mine(S, y, sigma2, tools=own_helper): return tools.gain() * y",
        "class Net(dict):\n    def __call__(self, S, y, sigma2): return VALUE * y\nmine = Net()",
        "import collections\nq = collections.deque([VALUE])\ndef mine(S, y, sigma2): return q[0]",
        "import pathlib\nfile = pathlib.Path('runVALUE/w.npy')\ndef mine(S, y, s): return file",
        "import cmath, math\nf = [0, math.tanh, cmath.tanh][VALUE]\ndef mine(S, y, s): return f(y)",
    ],
)
def test_an_edit_is_seen_wherever_the_function_keeps_it(source, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def named(value):
        Path("mine.py").write_text(source.replace("VALUE", value))
        Path("own_helper.py").write_text(f"def gain(): return {value}")
        found = fingerprint(*with_functions("mine.py:mine"))
        sys.modules.pop("own_helper", None)
        return found

    assert named("1") == named("1") != named("2")


def test_a_method_can_be_marked():
    class Network:
        @cdmagfa.detector(name="net", returns="llrs", batched=True)
        def forward(self, S, y, sigma2, points):
            return lmmse_llrs(S, y, sigma2, points)

        def __call__(self, *arguments, **keywords):
            return self.forward(*arguments, **keywords)

    expected = cdmagfa.simulate(detector=lmmse_llrs, gmi=True, **SYSTEM).gmi
    for detector in (Network(), Network().forward):
        result = cdmagfa.simulate(detector=detector, gmi=True, **SYSTEM)
        assert set(result.detector) == {"net"} and (result.gmi == expected).all()


def test_llrs_that_are_too_small_for_every_scale_are_warned_of():
    @cdmagfa.detector(returns="llrs", batched=True)
    def tiny(S, y, sigma2, points):
        return 1e-60 * lmmse_llrs(S, y, sigma2, points)

    with pytest.warns(UserWarning, match="only a lower bound"):
        cdmagfa.simulate(detector=tiny, gmi=True, **SYSTEM)


def test_a_change_that_cannot_be_seen_stops_a_resumed_run_until_there_is_a_new_version():
    def from_disk(S, y, sigma2):
        return lmmse(S, y, np.load("weights.npy"))

    def jittery(S, y, sigma2):
        return lmmse(S, y, sigma2) + 0.05 * np.random.default_rng().normal(size=2)

    def run(version, **more):
        detectors = [cdmagfa.detector(from_disk, version=version), jittery]
        return cdmagfa.simulate(detector=detectors, out="o", plot=False, **SYSTEM | more)

    np.save("weights.npy", 0.02)
    before = run(1).errors[0]
    assert run(1).errors[0] == before
    np.save("weights.npy", 5.0)
    with pytest.raises(cdmagfa.InputError, match=r"from_disk.*no longer gives.*version"):
        run(1, trials=100)
    with pytest.warns(UserWarning, match="replaced the tables"):
        assert run(2, force=True).errors[0] > before
