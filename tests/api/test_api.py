import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import KernelManager
from support import noise_of, rare_failures

import cdmagfa

QUICK = {
    "stages": 3,
    "simulation": {"chips": 8000, "trials": 32, "spreading": "gaussian"},
    "jobs": 1,
}


def test_results_are_arrays_and_files_come_only_on_request(gfa):
    with rare_failures():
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


def test_select_takes_the_spellings_of_a_config_and_warns_of_no_match():
    result = cdmagfa.theory(
        "fig3",
        detector=["soft_pic", "AMP"],
        modulation="QAM16",
        sigma2=["matched", 1],
        stages=0,
        theory={"method": "de"},
    )
    chosen = {"modulation": "16QAM", "beta": "32/64", "ebn0_db": "8 dB", "sigma2": "matched"}
    for spelling, name in (("Soft_PIC", "soft-pic"), ("lama", "bp")):
        assert result.select(detector=spelling, method="DE", **chosen).detector.tolist() == [name]
    with pytest.warns(UserWarning, match="no row has detector='hard-pic'.* soft-pic, bp"):
        assert len(result.select(detector="hard-pic").ber) == 0


def test_a_result_shows_and_draws_itself_in_a_notebook():
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel()
    client, shown = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(120)
        for cell in (
            "import cdmagfa; r = cdmagfa.theory('fig3', beta=[0.4, 0.5], theory={'method': 'de'},"
            "detector={'name': '<b>', 'transfer': 'sign'}); r",
            "r.plot()",
            "figure = r.plot()[0]; figure.axes[0].set_title('mine'); figure",
        ):
            reply = client.execute_interactive(cell, timeout=120, output_hook=shown.append)
            assert reply["content"]["status"] == "ok", reply
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    table, *images = (each["content"]["data"] for each in shown if "data" in each["content"])
    assert table["text/html"].count("<td>&lt;b&gt;</td>") == 22
    assert len({image["image/png"] for image in images}) == 3
    assert not list(Path().glob("**/*.png"))


def test_a_wrong_keyword_is_an_input_error():
    with pytest.raises(cdmagfa.InputError, match=r"simulation\.spreading"):
        cdmagfa.simulate("fig3", spreading="gaussian")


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
        "settings = {'detector': {'transfer': f}, 'simulation': {'trials': 100}}\n"
        "result = cdmagfa.simulate('fig1b', jobs=2, **settings)\n"
        "print(result.trials[0], psutil.Process().cpu_times().children_user > 0)\n"
    )
    assert (
        subprocess.check_output([sys.executable, "script.py"], text=True) == "started\n100 True\n"
    )
