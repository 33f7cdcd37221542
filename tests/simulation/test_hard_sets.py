"""Singular matrices, rare ones, and users of very different powers."""

import numpy as np
import pytest
from scipy import sparse
from support.mimo import own_frames

import cdmagfa
from cdmagfa.measures.intervals import Trial, undrawn_share

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("copies", [1, 40])
def test_rounding_does_not_lift_a_singular_matrix(copies):
    rng, S = np.random.default_rng(1), np.array([[1, 2, 3], [2, -1, 1], [3, 4, 7], [-1, 5, 4]])
    unit, norms = S / np.linalg.norm(S, axis=0), np.linalg.norm(S, axis=0)
    b = rng.choice([-1, 1], (100_000, 3))
    y = b @ S.T / np.mean(norms**2) ** 0.5 + 0.05**0.5 * rng.standard_normal((100_000, 4))
    expected = np.mean(np.sign(y @ np.linalg.pinv(unit).T) != b)
    for matrix in (S, S / np.pi, (S / np.pi).astype(np.float32)):
        channels = {"file": np.tile(matrix, (copies, 1, 1)), "axes": ["frame", "chip", "user"]}
        result = cdmagfa.simulate(
            detector="zf",
            channels=channels,
            ebn0_db=10,
            stages=0,
            simulation={"trials": 20_000},
            jobs=1,
        )
        assert abs(result.ber[0] - expected) < 4.5 * result.ber_se[0] < 0.01
    found = cdmagfa.detect(matrix, y[:5000] * np.mean(norms**2) ** 0.5 / np.pi, "zf", ebn0_db=10)
    assert (found.bits[-1] == np.sign(y[:5000] @ np.linalg.pinv(unit).T)).all()


@pytest.mark.parametrize("stop", [{"min_ber": 5e-4}, {"tolerance": 0.5}])
def test_no_stop_or_bound_rests_on_matrices_that_were_never_drawn(stop):
    matrices = np.tile(np.eye(16), (300, 1, 1))
    matrices[7] += 1e3  # Nearly singular, with a BER of about a half.
    settings = {"detector": "zf", "ebn0_db": 9, "stages": 0, "jobs": 1}
    settings["channels"] = {"file": matrices, "power_control": True}
    for seed in range(8):
        result = cdmagfa.simulate(seed=seed, simulation={"trials": 4000} | stop, **settings)
        assert result.stopped_by[0] != "floor" and result.ber_high[0] > 0.45 / 300


def test_the_allowance_ends_once_all_are_surely_drawn():
    def undrawn_allowance(trials, matrices):
        return undrawn_share(trials, Trial(1, 1, 1, 1, set_size=matrices)) / 2

    assert undrawn_allowance(100, 1) == undrawn_allowance(100, 0) == 0
    assert undrawn_allowance(100, 1000) == pytest.approx(-np.log(0.025) / 200)
    assert 0 < undrawn_allowance(10_000, 1000) < 2e-4 and undrawn_allowance(11_000, 1000) == 0


def test_ep_cancels_users_80_db_stronger():
    settings = {"modulation": "16-qam", "beta": 0.5, "ebn0_db": 87, "stages": 9, "jobs": 1}
    settings["simulation"] = {"chips": 8, "spreading": "gaussian", "trials": 20_000}
    users = {"amplitude": {"values": [1, 1e4]}}
    result = cdmagfa.simulate(detector=["ep", "ml"], users=users, **settings)
    ep, ml = result.select(stage=9).ber
    assert 1e-3 < ml < ep < 1.15 * ml


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.real])
def test_real_symbols_on_complex_chips_are_a_real_system_of_twice_the_chips(form):
    S, y, _, _ = own_frames(np.random.default_rng(1), "qpsk", 1, 6, 8, 0.1)
    S = S[0].real if form is np.real else S[0]
    with pytest.warns(UserWarning, match="real system of 12 chips"):
        found = cdmagfa.detect(form(S), y[0], "lmmse", sigma2=0.1, modulation="4-pam")
    stacked = np.vstack([S.real, S.imag]), np.append(y.real, y.imag)
    expected = cdmagfa.detect(*stacked, "lmmse", sigma2=0.05, modulation="4-pam")
    np.testing.assert_allclose(found.llrs, expected.llrs)
