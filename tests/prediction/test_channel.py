import numpy as np
import pytest
from support import FULL_RULE, noise_of, system_of

import cdmagfa
from cdmagfa.prediction.density_evolution import density_evolution


def channel(detector, beta, stages, chips=20_000, **settings):
    simulation = {"chips": chips, "trials": 32, "spreading": "gaussian"}
    result = cdmagfa.channel(
        detector=detector,
        beta=beta,
        ebn0_db=8,
        stages=stages,
        simulation=simulation,
        jobs=1,
        **settings,
    )
    return result, {key: by_point[0] for key, by_point in result.arrays.items()}


def test_soft_pic_noise_is_not_gaussian_and_is_predicted():
    result, _ = channel("soft-pic", 0.7, 6)
    assert np.abs([result.skewness[:2], result.excess_kurtosis[:2]]).max() < 0.01
    assert result.reaction_rms[:2].tolist() == [0, 0]
    assert result.skewness[2:].max() < -0.3
    assert result.ks_distance.max() < 0.006


@pytest.mark.parametrize("detector", ["soft-orc-pic", "hard-orc-pic"])
def test_the_reaction_vanishes_for_orc_pic(detector):
    result, arrays = channel(detector, 0.7, 6, chips=200)
    assert np.all(np.abs(arrays["Gamma"]) <= 4.5 * arrays["Gamma_se"] + 1e-12)
    assert np.abs(arrays["Gamma"]).max() < 0.01
    assert result.reaction_rms.max() < 0.02
    exact = [stage.response for stage in density_evolution(system_of(detector, 0.7, 8), 5)]
    np.testing.assert_allclose(np.diag(arrays["G"], -1), exact, rtol=0.01)


def test_the_reaction_vanishes_for_bp_through_30_stages():
    result, arrays = channel("bp", 1.2, 30, chips=200, theory={"tolerance": 0.05})
    assert arrays["Gamma"].shape == (31, 31)
    assert np.abs(arrays["Gamma"]).max() < 1e-10
    # A matched bp field is N(E, E).
    np.testing.assert_allclose(result.noise_variance, result.signal_gain, rtol=0.01)


@pytest.mark.parametrize("transfer", ["tanh", "sign"])
def test_the_arrays_satisfy_the_matrix_equations(transfer):
    result, arrays = channel(
        FULL_RULE | {"transfer": transfer}, 0.7, 3, users={"amplitude": "rayleigh", "p_plus": 0.7}
    )
    R, m = np.array(FULL_RULE["matched_gain"]), arrays["m"]
    J, feedback = (
        np.array([np.pad(row, (0, 4 - len(row))) for row in FULL_RULE[key]])
        for key in ("cancellation", "self_feedback")
    )
    inverse = np.linalg.inv(np.eye(4) + 0.7 * J @ arrays["G"])
    w = np.outer(R, R) - np.outer(R, J @ m) - np.outer(J @ m, R) + J @ arrays["C"] @ J.T
    D = noise_of(8) * np.outer(R, R) + 0.7 * w
    np.testing.assert_allclose(arrays["k_hat"], inverse @ R, atol=2e-3)
    np.testing.assert_allclose(arrays["Sigma"], inverse @ D @ inverse.T, atol=2e-3)
    np.testing.assert_allclose(arrays["Gamma"], -inverse @ J - feedback, atol=2e-3)
    reaction = np.diag(arrays["Gamma"] @ arrays["C"] @ arrays["Gamma"].T) ** 0.5
    np.testing.assert_allclose(result.reaction_rms, reaction, atol=2e-3)
    assert result.ks_distance.max() < 0.006


def test_a_singular_covariance_leaves_nan_only_in_the_matrices():
    result, arrays = channel("hard-pic", 0.3, 12)
    assert np.isfinite(arrays["G"][:4]).all()
    assert np.isnan(arrays["G"][-1, :-1]).all()
    numeric = set(result) - {"detector", "modulation", "channels", "mimo", "pilots", "error_db"}
    numeric -= {"code_rate", "code_bits", "fades"}
    assert all(np.isfinite(result[column]).all() for column in numeric)
    assert "undetermined" in str(result)


def test_the_noise_of_correlated_16_qam_is_predicted():
    users = {"amplitude": "rayleigh"}
    result, _ = channel("soft-pic", 0.3, 3, modulation="16-qam", correlation=0.5, users=users)
    assert result.reaction_rms[2:].min() > 0.1
    assert result.ks_distance.max() < 0.006
