import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import noise_of, q_function
from support.systems import matched

import cdmagfa
from cdmagfa.prediction.states.optimal import cusps, load_curve


def critical(detector, ebn0_db, **settings):
    return cdmagfa.critical(detector=detector, ebn0_db=ebn0_db, jobs=1, **settings)


def load(result, kind, **where):
    (beta,) = result.select(kind=kind, **where).beta
    return beta


@pytest.mark.parametrize(
    ("detector", "stages", "expected"),
    [
        ("soft-pic", 60, 0.635),
        ("hard-pic", 60, 0.620),
        ("soft-orc-pic", 30, 0.633),
        ("hard-orc-pic", 30, 0.609),
    ],
)
def test_dynamic_thresholds_match_the_reference(detector, stages, expected):
    row = critical(detector, 8, stages=stages).select(kind="dynamic")
    # The reference has three decimals and no error; one unit of the last is allowed for it.
    assert row.beta_low[0] - 0.001 <= expected <= row.beta_high[0] + 0.001
    assert row.beta_high[0] - row.beta_low[0] < 0.006
    assert row.stages[0] == stages


def test_spinodals_match_the_reference_and_bp_fails_at_the_lower():
    result = critical("bp", [6, 8], stages=1000)
    for ebn0_db, low, high in ((6, 1.6162, 1.9467), (8, 1.8134, 8.706)):
        assert load(result, "spinodal-low", ebn0_db=ebn0_db) == pytest.approx(low, rel=1e-4)
        assert load(result, "spinodal-high", ebn0_db=ebn0_db) == pytest.approx(high, rel=1e-4)
        assert load(result, "dynamic", ebn0_db=ebn0_db) == pytest.approx(low, rel=3e-4)


def test_published_thresholds():
    # Jeon, Ghods, Maleki and Studer, arXiv:1811.01917.
    (cusp,) = cusps(load_curve(matched("bp", "bpsk", 0.0, 8)).channel)
    assert (round(cusp.beta, 3), round(cusp.noise, 3)) == (1.475, 0.150)
    noiseless = critical("bp", 80, stages=1000)
    assert load(noiseless, "spinodal-low") == pytest.approx(2.0854, abs=1e-4)
    assert load(noiseless, "dynamic") == pytest.approx(2.086, abs=1e-3)


def test_the_optimal_threshold_obeys_the_equal_area_rule():
    beta = load(critical("bp", 6, stages=5), "optimal")
    branches = cdmagfa.stationary(detector="bp", beta=beta, ebn0_db=6)
    noises = branches.F / branches.E**2

    def slope(snr):
        mmse, _ = quad(lambda z: (1 - np.tanh(snr + snr**0.5 * z)) * norm.pdf(z), -9, 9)
        return beta * mmse + noise_of(6) - 1 / snr

    first, second = (quad(slope, 1 / noises[i], 1 / noises[i + 1])[0] for i in (0, 1))
    assert first == pytest.approx(-second, rel=1e-5)
    around = cdmagfa.baselines(beta=[beta - 1e-4, beta + 1e-4], ebn0_db=6).select(
        detector="optimal"
    )
    np.testing.assert_allclose(around.ber, branches.ber[[0, 2]], rtol=1e-3)


def test_stability_lines_are_where_the_tests_reach_one():
    result = critical("soft-pic", 2, stages=10)
    for kind, column in (("flip", "flip_radius"), ("at", "at_value")):
        state = cdmagfa.stationary(detector="soft-pic", beta=load(result, kind), ebn0_db=2)
        assert state[column][0] == pytest.approx(1, abs=1e-5)
    assert result.select(kind="dynamic").beta_low[0] <= load(result, "flip")


def test_a_threshold_that_does_not_exist_has_no_row(gfa, table):
    output = gfa("critical --detector bp --ebn0-db 3 --out o").stdout
    assert table("o/critical.csv") == []
    assert "no dynamic threshold" in output
    assert "no spinodal-low, spinodal-high or optimal threshold" in output


def test_linear_baselines_match_random_matrices():
    S = np.random.default_rng(1).choice([-1, 1], (1600, 800)) / 40
    W, noise = S.T @ S, noise_of(4)
    ratios = {
        "single-user": 1 / noise,
        "matched-filter": 1 / (noise + np.mean(np.sum(W**2, axis=1) - 1)),
        "decorrelator": np.mean(1 / (noise * np.diag(np.linalg.inv(W)))),
        "lmmse": np.mean(1 / np.diag(np.linalg.inv(np.eye(800) + W / noise)) - 1),
    }
    result = cdmagfa.baselines(beta=[0.5, 1.5], ebn0_db=4)
    for name, ratio in ratios.items():
        assert result.select(detector=name, beta=0.5).ber[0] == pytest.approx(
            q_function(ratio**0.5), rel=0.01
        )
    assert "decorrelator" not in result.select(beta=1.5).detector
