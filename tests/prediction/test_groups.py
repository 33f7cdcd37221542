"""The theories' BER of each group of users."""

import numpy as np
import pytest
from support import noise_of, q_function

import cdmagfa

USERS = {"amplitude": {"values": [1, 5, 2, 1], "weights": [1, 0, 2, 1]}}
AMPLITUDES = np.array([1, 2, 1]) / 2.5**0.5
RUN = {"beta": 0.5, "ebn0_db": 4, "stages": 2, "by_user": True, "users": USERS, "jobs": 1}


def by_group(table, column="ber", **where):
    """[group, stage]"""
    return table.select(**where)[column].reshape(len(set(table.group)), -1)


def test_the_groups_have_their_closed_forms():
    result = cdmagfa.theory(detector=["soft-pic", "zf", "single-user"], **RUN)
    users, noise = result.tables["users"], noise_of(4)
    assert set(users.group) == {0, 2, 3}
    cases = [("soft-pic", "gfa", noise + 0.5), ("soft-pic", "de", noise + 0.5)]
    cases += [("zf", "baseline", noise / 0.5), ("single-user", "baseline", noise)]
    for detector, method, variance in cases:
        bers = by_group(users, detector=detector, method=method)
        np.testing.assert_allclose(bers[:, 0], q_function(AMPLITUDES / variance**0.5))
        assert (bers[0] == bers[2]).all()
        means = result.select(detector=detector, method=method).ber
        np.testing.assert_allclose([0.25, 0.5, 0.25] @ bers, means)


@pytest.mark.parametrize(
    ("detector", "method", "chips"),
    [
        ("soft-pic", "gfa", 2000),
        ("bp", "de", 2000),
        ("oamp", "de", 64),
        ("lmmse", "baseline", 64),
    ],
)
def test_the_groups_are_those_of_a_simulation(detector, method, chips):
    simulation = {"chips": chips, "trials": 30_000 // chips, "spreading": "gaussian"}
    settings = {"detector": detector, "modulation": "4-pam"}
    users = cdmagfa.compare(simulation=simulation, **RUN | settings).tables["users"]
    found, predicted = (users.select(method=each) for each in ("simulation", method))
    assert list(found.group) == list(predicted.group)
    assert (abs(found.ber - predicted.ber) < 4 * np.hypot(found.ber_se, predicted.ber_se)).all()


def test_the_gfa_finds_the_rare_errors_of_a_strong_group():
    settings = RUN | {"detector": "bp", "ebn0_db": 9}
    users = cdmagfa.theory(**settings).tables["users"]
    sampled, exact = (users.select(method=each) for each in ("gfa", "de"))
    assert exact.ber.min() < 1e-3 * exact.select(stage=2).ber.max()
    assert (abs(sampled.ber - exact.ber) < 4 * sampled.ber_se).all()
    assert (sampled.ber_se < 0.05 * sampled.ber).all()


def test_a_rough_group_gets_a_warning():
    users = {"amplitude": {"values": [1, 30], "weights": [1000, 1]}}
    with pytest.warns(UserWarning, match="the BER of group 1 is only rough"):
        cdmagfa.theory(**RUN | {"detector": "hard-pic", "ebn0_db": 8, "users": users})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_columns_of_a_file_get_no_theory():
    matrix = np.random.default_rng(1).choice([-1.0, 1.0], (16, 8))
    settings = {"detector": "lmmse", "ebn0_db": 4, "stages": 0, "by_user": True, "jobs": 1}
    result = cdmagfa.compare(channels=matrix, **settings)
    assert set(result.tables["users"].method) == {"simulation"}
