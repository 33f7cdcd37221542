from types import SimpleNamespace

import numpy as np
import pytest
from support import DETECTORS, noise_of, q_function, reference

import cdmagfa
from cdmagfa.prediction.states import root_search, roots


def states(detector, beta, ebn0_db, **settings):
    return cdmagfa.stationary(detector=detector, beta=beta, ebn0_db=ebn0_db, jobs=1, **settings)


@pytest.mark.parametrize(
    ("point", "rows"), reference("stationary", "detector", "beta", "ebn0_db").items()
)
def test_matches_the_reference(point, rows):
    result = states(*point)
    for column in ("ber", "m", "c", "chi", "E", "F", "G", "at_value"):
        np.testing.assert_allclose(result[column][::2], [row[column] for row in rows], rtol=1e-5)


# A belief that is all but matched takes the general search instead of the optimal detector's curve.
@pytest.mark.parametrize("sigma2", ["matched", noise_of(6) * (1 + 1e-6)])
@pytest.mark.parametrize("beta", [1.6163, 1.7, 1.9466])
def test_the_middle_branch_is_found_even_next_to_a_spinodal(beta, sigma2):
    result = states("bp", beta, 6, sigma2=sigma2)
    assert result.branch.tolist() == [0, 1, 2]
    assert result.stable.tolist() == [True, False, True]
    assert np.all(np.diff(result.ber) > 0)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    ("beta", "ebn0_db", "sigma2"), [(1.7, 6, "matched"), (3, 8, 0.2), (0.4, 0, 0.3)]
)
def test_every_state_solves_the_equations(detector, beta, ebn0_db, sigma2):
    result = states(detector, beta, ebn0_db, sigma2=sigma2)
    assert len(result.ber) > 0
    for E, F, G, belief in zip(result.E, result.F, result.G, result.sigma2, strict=True):
        # A midpoint rule with the jump of g on a cell's edge.
        drive = (np.arange(-15_000, 15_000) + 0.5) * (E + 8 * F**0.5) / 15_000
        z = (drive - E) / F**0.5
        weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        g = np.sign(drive)
        for _ in range(0 if "hard" in detector else 300):
            g, before = np.tanh((drive + G * g) / belief), g
            if np.array_equal(g, before):
                break
        chi = weights @ (z * g) / F**0.5
        assert pytest.approx(1 / (1 + beta * chi), rel=1e-4) == E
        assert (
            pytest.approx(E**2 * (noise_of(ebn0_db) + beta * weights @ (1 - g) ** 2), rel=1e-4) == F
        )
        assert (
            pytest.approx(beta * chi * E if detector in ("hard-pic", "soft-pic") else 0, rel=1e-4)
            == G
        )


def test_the_two_stability_tests():
    result = states("soft-pic", 0.4, 2)
    assert (round(result.at_value[0], 2), round(result.flip_radius[0], 2)) == (0.43, 1.15)
    assert not result.stable[0]
    assert not result.multivalued[0]
    hard = states("hard-pic", 0.5, 8)
    assert (hard.at_value[0], hard.stable[0], hard.multivalued[0]) == (np.inf, False, True)
    assert np.isnan(hard.flip_radius[0])


def test_high_ebn0_reaches_the_single_user_bound():
    assert states("soft-pic", 0.5, 20).ber[0] == pytest.approx(
        q_function(200**0.5), rel=1e-9, abs=0
    )


def test_no_state_is_said_so(gfa, table):
    assert (
        "no stationary state"
        in gfa("stationary --detector hard-pic --beta 50 --ebn0-db 8 --out o").stdout
    )
    assert table("o/stationary.csv") == []


@pytest.mark.parametrize("detector", ["bp", "soft-pic"])
def test_a_solver_that_does_not_converge_says_so(gfa, monkeypatch, tmp_path, detector):
    brentq = roots.brentq
    monkeypatch.setattr(root_search, "root", lambda f, start, **_: SimpleNamespace(x=start))
    monkeypatch.setattr(roots, "brentq", lambda *a, **k: brentq(*a, **k | {"maxiter": 1}))
    assert (
        "did not converge"
        in gfa(f"stationary fig3 --detector {detector} --out o --jobs 1", 1).stderr
    )
    assert not (tmp_path / "o/stationary.csv").exists()


@pytest.mark.parametrize(("ebn0_db", "sigma2"), [(6, 1e-12), (15, 1e-8)])
def test_a_very_sharp_tanh_has_the_states_of_hard_decisions(ebn0_db, sigma2):
    sharp, hard = (
        states("soft-orc-pic", 1.7, ebn0_db, sigma2=sigma2),
        states("hard-orc-pic", 1.7, ebn0_db),
    )
    np.testing.assert_allclose(sharp.ber, hard.ber, rtol=1e-6)
