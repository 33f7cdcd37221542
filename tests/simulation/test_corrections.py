"""The GMI where the LLRs are far from calibrated, and a set with its own estimates."""

import numpy as np
import pytest
from support import ROOT

import cdmagfa
from cdmagfa.measures.scales import ByScale


def bpsk_capacity(snr):
    normals, weights = np.polynomial.hermite_e.hermegauss(100)
    return 1 - np.average(
        np.logaddexp(0, -2 * snr - 2 * snr**0.5 * normals), weights=weights
    ) / np.log(2)


@pytest.mark.parametrize("ebn0_db", [40, 100])
def test_the_matched_filter_has_its_capacity_though_pic_is_far_too_sure(ebn0_db):
    noise = 0.5 * 10 ** (-ebn0_db / 10)
    system = {"detector": "soft-pic", "beta": 0.5, "ebn0_db": ebn0_db, "stages": 0, "gmi": True}
    found = cdmagfa.compare(chips=200, trials=400, jobs=1, **system).tables
    exact = bpsk_capacity(1 / (0.5 + noise))
    np.testing.assert_allclose(found["theory"].gmi, exact, atol=2e-4)
    np.testing.assert_allclose(found["theory"].llr_scale, noise / (0.5 + noise), rtol=0.01)
    assert abs(found["simulate"].gmi - exact) < 4 * found["simulate"].gmi_se + 0.003


def test_a_wrong_belief_that_only_scales_the_llrs_leaves_the_gmi():
    system = {"detector": "zf", "mimo": "8x4", "modulation": "qpsk", "ebn0_db": 0, "stages": 0}
    found = cdmagfa.compare(sigma2=["matched", 20, 1e-6], gmi=True, trials=3000, jobs=1, **system)
    for table in (found.tables["simulate"], found.tables["theory"]):
        np.testing.assert_allclose(table.gmi, table.gmi[0], atol=3e-5)
    assert found.tables["simulate"].gmi[0] == pytest.approx(0.530, abs=0.02)


def test_units_that_placed_their_scales_apart_keep_the_shared_ones():
    octaves = np.log2([2.0**k * f for k in range(15) for f in (1, 1.5)][:-1])
    first, second = (ByScale("losses", (octaves + shift)[None], (shift,)) for shift in (0, 2))
    total = (first + second).values[0]
    assert np.isnan(total[:4]).all() and total[4:] == pytest.approx(2 * octaves[4:])


@pytest.mark.filterwarnings("ignore:.*a rare one may fail")
def test_lmmse_takes_each_matrixs_own_error_power():
    rng = np.random.default_rng(1)
    gains = 10 ** np.linspace(-1.5, 0, 200)[:, None, None]
    true, error = gains * (rng.standard_normal((2, 200, 16, 8, 2)) @ [1, 1j])
    channels = {"file": true, "estimate": true + 0.1 * error}
    settings = {"modulation": "16-qam", "ebn0_db": 60, "stages": 0, "trials": 20_000, "jobs": 1}
    found = cdmagfa.simulate(detector=["lmmse", "zf"], channels=channels, gmi=True, **settings)
    assert found.ber[0] < 3e-4 and found.ber[0] < 2 * found.ber[1]
    assert 0.6 < found.llr_scale[0] < 1.5


def test_the_bundled_matrices_are_found_by_the_option_and_the_keyword(gfa):
    line = "--detector zf --modulation qpsk --ebn0-db 4 --stages 0 --trials 8 --no-plot"
    assert "240 matrices" in gfa(f"simulate --channels uma-64x16.npy {line}").stdout
    found = cdmagfa.frames(channels="uma-64x16.npy", modulation="qpsk", ebn0_db=4, trials=1)
    assert np.isclose(np.load(ROOT / "configs/uma-64x16.npy")[:, 0, 0] / 8, found.S[0, 0, 0]).any()
    np.save("uma-64x16.npy", np.eye(4))
    assert cdmagfa.frames(channels="uma-64x16.npy", ebn0_db=4, trials=1).S.shape == (1, 4, 4)
