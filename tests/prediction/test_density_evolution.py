import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, rice
from support import noise_of, q_function, reference, system_of

import cdmagfa
from cdmagfa.model.transfer import TRANSFERS
from cdmagfa.prediction.density_evolution import density_evolution, evolve
from cdmagfa.prediction.integrals.quadrature import smoothed

EXACT = {
    point: rows
    for point, rows in reference("theory", "detector", "beta", "ebn0_db").items()
    if not any(row["ber_se"] for row in rows)
}


def bers(stages):
    return [moments.ber for moments in stages]


@pytest.mark.parametrize(("point", "rows"), EXACT.items())
def test_matches_the_reference_quadrature(point, rows):
    found = bers(density_evolution(system_of(*point), 10))
    np.testing.assert_allclose(found, [row["ber"] for row in rows], rtol=1e-6)


@pytest.mark.parametrize("name", TRANSFERS)
@pytest.mark.parametrize(("mean", "deviation"), [(0.3, 0.01), (-2.0, 1.5), (9.0, 30.0)])
def test_smoothing_matches_adaptive_quadrature(name, mean, deviation):
    shape = TRANSFERS[name].shape
    corners = [z for bend in (-1, 0, 1) if abs(z := (bend - mean) / deviation) < 10]
    expected, _ = quad(
        lambda z: shape(mean + deviation * z) * norm.pdf(z), -10, 10, points=corners, epsabs=1e-12
    )
    found = smoothed(TRANSFERS[name], np.array([mean]), np.array([deviation]), 8)
    assert found[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("detector", ["hard-pic", "soft-pic", "bp", {"transfer": "clip"}])
@pytest.mark.parametrize(
    ("point", "users"),
    [
        ((0.5, 14), {}),
        ((2.5, 0), {}),
        ((0.68, 20, 0.3), {}),
        ((0.6, 15), {"amplitude": "rayleigh", "p_plus": 0.8}),
    ],
)
def test_a_finer_quadrature_changes_nothing(detector, point, users):
    system = system_of(detector, *point, **users)
    np.testing.assert_allclose(
        bers(evolve(system, 6)), bers(evolve(system, 6, order=16)), rtol=1e-7
    )


def test_bp_through_the_general_equations_is_its_scalar_recursion(monkeypatch):
    system = system_of("bp", 1.2, 7, 0.2, amplitude={"values": [1, 2]}, p_plus=0.6)
    scalar = bers(evolve(system, 8))
    monkeypatch.setattr(type(system.rule), "markov", False)
    np.testing.assert_allclose(bers(evolve(system, 8)), scalar, rtol=1e-7)


def single_user(ebn0_db, **users):
    result = cdmagfa.theory(
        detector="bp", beta=1, ebn0_db=ebn0_db, stages=0, users=users, theory={"method": "de"}
    )
    return result.tables["baselines"].select(detector="single-user").ber[0]


@pytest.mark.parametrize("ebn0_db", [-10, 10, 30, 60])
def test_rayleigh_fading_matches_its_closed_form(ebn0_db):
    snr = 10 ** (ebn0_db / 10)
    assert single_user(ebn0_db, amplitude="rayleigh") == pytest.approx(
        (1 - (snr / (1 + snr)) ** 0.5) / 2, rel=1e-7
    )


@pytest.mark.parametrize("ebn0_db", [0, 12, 25])
@pytest.mark.parametrize(
    "law", [{"rician": 3}, {"rician": 100}, {"lognormal_db": 1}, {"lognormal_db": 8}]
)
def test_other_fading_matches_adaptive_quadrature(law, ebn0_db):
    def integrand(log_a):
        a = np.exp(log_a)
        if K := law.get("rician"):
            density = a * rice.pdf(a, (2 * K) ** 0.5, scale=(2 * K + 2) ** -0.5)
        else:
            spread = law["lognormal_db"] * np.log(10) / 20
            density = norm.pdf(log_a, -(spread**2), spread)
        return density * q_function(a / noise_of(ebn0_db) ** 0.5)

    expected, _ = quad(
        integrand, -16, 4, points=np.arange(-4, 1, 0.25), epsabs=0, epsrel=1e-10, limit=200
    )
    assert single_user(ebn0_db, amplitude=law) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_known_prior_moves_the_threshold():
    sigma, shift = noise_of(2) ** 0.5, np.log(9) / 2
    expected = 0.9 * q_function(1 / sigma + shift * sigma) + 0.1 * q_function(
        1 / sigma - shift * sigma
    )
    assert single_user(2, p_plus=0.9) == pytest.approx(expected)
    assert single_user(2, p_plus=0.9, known=False) == pytest.approx(q_function(1 / sigma))
