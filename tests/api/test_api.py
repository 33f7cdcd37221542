import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import noise_of

import cdmagfa

QUICK = {
    "stages": 3,
    "simulation": {"chips": 8000, "trials": 32, "spreading": "gaussian"},
    "jobs": 1,
}


def test_results_are_arrays_and_files_come_only_on_request(gfa):
    result = cdmagfa.simulate(
        detector="bp",
        beta=np.array([0.25, 0.5]),
        ebn0_db=np.float32(4),
        stages=2,
        simulation={"chips": 64},
    )
    assert not list(Path().iterdir())
    assert result.select(beta=0.5).stage.tolist() == [0, 1, 2]
    assert (result.errors.dtype, result["ber"].dtype) == (np.int64, np.float64)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).ber, result.ber)
    result.save("api", plot=False)
    gfa(
        "simulate --detector bp --beta 0.25 --beta 0.5 --ebn0-db 4 "
        "--stages 2 --set simulation.chips=64 --no-plot --out cli"
    )
    assert Path("api/simulate.csv").read_bytes() == Path("cli/simulate.csv").read_bytes()


def test_select_forgives_rounding():
    assert (
        len(cdmagfa.baselines(beta=np.arange(0.1, 0.45, 0.1), ebn0_db=4).select(beta=0.3).ber) == 5
    )


def test_a_wrong_keyword_is_an_input_error():
    with pytest.raises(cdmagfa.InputError, match=r"simulation\.chips"):
        cdmagfa.simulate("fig3", chips=10)


def test_an_own_tanh_gives_soft_pic():
    rule = {"name": "own", "transfer": lambda u: np.tanh(u / noise_of(8))}
    result = cdmagfa.theory("fig3", detector=["soft-pic", rule], **QUICK)
    own, built_in = result.select(detector="own"), result.select(detector="soft-pic")
    assert np.all(
        np.abs(own.ber - built_in.ber) <= 4 * np.hypot(own.ber_se, built_in.ber_se) + 1e-6 * own.ber
    )


def test_an_own_function_with_a_dead_zone_is_predicted():
    def dead_zone(u):
        return np.sign(u) * (np.abs(u) > 0.2)

    result = cdmagfa.compare("fig3", detector={"transfer": dead_zone, "kinks": [0.2]}, **QUICK)
    assert np.abs(result.select(method="gfa").z).max() < 4
    with pytest.raises(cdmagfa.RunError, match="kinks"):
        cdmagfa.theory("fig3", detector={"transfer": dead_zone}, theory={"method": "de"})


@pytest.mark.filterwarnings("ignore:.*another experiment")
def test_an_edited_function_does_not_reuse_stored_work():
    first, second = (
        cdmagfa.simulate("fig3", detector={"transfer": f}, out="o", plot=False, force=True, **QUICK)
        for f in (lambda u: np.tanh(u), lambda u: np.tanh(2 * u))
    )
    assert first.ber[0] == second.ber[0]
    assert first.ber[1] != second.ber[1]


@pytest.mark.parametrize("function", [np.sin, np.log, lambda u: float(u), lambda u: -u])
def test_an_unusable_function_is_refused(function):
    with pytest.raises(cdmagfa.InputError, match=r"detector\.transfer: the function must"):
        cdmagfa.theory("fig3", detector={"transfer": function})


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "import cdmagfa, numpy as np, psutil\n"
        "print('started')\n"
        "def f(u): return np.tanh(5 * u)\n"
        "result = cdmagfa.simulate('fig1b', detector={'transfer': f}, jobs=2)\n"
        "print(result.trials[0], psutil.Process().cpu_times().children_user > 0)\n"
    )
    assert (
        subprocess.check_output([sys.executable, "script.py"], text=True) == "started\n100 True\n"
    )
