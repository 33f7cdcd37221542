"""`detect` on sparse signals, against optimality conditions and textbook iterations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import cdmagfa

EPSILON, VARIANCE, SIGMA2 = 0.1, 25.0, 0.3


def problem(chips=40, users=80, spread=0.4, frames=3):
    """Neither the columns nor the non-zeros have the model's scale."""
    rng = np.random.default_rng(1)
    S = rng.standard_normal((frames, chips, users)) * np.exp(spread * rng.standard_normal(users))
    x = VARIANCE**0.5 * rng.standard_normal(users) * (rng.random(users) < EPSILON)
    return S, S @ x + SIGMA2**0.5 * rng.standard_normal((frames, chips))


def assert_minimises_the_lasso(S, y, x, penalty):
    gradient, used = S.T @ (y - S @ x), x != 0
    assert 3 < used.sum() < len(y)
    np.testing.assert_allclose(gradient[used], penalty * np.sign(x[used]), rtol=1e-6)
    assert abs(gradient[~used]).max() < penalty


@pytest.mark.parametrize("detector", ["ista", "fista"])
def test_a_converged_run_minimises_the_stated_objective(detector):
    S, y = problem()
    found = cdmagfa.detect(S, y, detector, penalty=20, stages=2000, nonzero_variance=7)
    for own in zip(S, y, found.estimates[-1], strict=True):
        assert_minimises_the_lasso(*own, 20)
    assert found.bits.size == found.llrs.size == found.residual.size == 0


def test_a_large_scipy_matrix_gives_the_same_iterates():
    S, y = problem(210, 260, frames=1)
    dense, own = (
        cdmagfa.detect(form(S[0]), y[0], "fista", penalty=50, stages=400, sigma2=SIGMA2)
        for form in (np.asarray, sparse.csr_array)
    )
    np.testing.assert_allclose(own.estimates, dense.estimates, atol=1e-9)
    assert_minimises_the_lasso(S[0], y[0], own.estimates[-1], 50)
    assert own.residual == pytest.approx(np.mean((y[0] - S[0] @ own.estimates[-1]) ** 2) / SIGMA2)


def soft(u, threshold):
    return np.sign(u) * np.maximum(abs(u) - threshold, 0)


def posterior(u, tau, powers):
    gamma = powers / (powers + tau)
    logit = np.log(EPSILON / (1 - EPSILON)) + np.log(1 - gamma) / 2 + gamma * u**2 / (2 * tau)
    mean = expit(logit) * gamma * u
    return mean, expit(logit) * (tau * gamma + (gamma * u) ** 2) - mean**2


def textbook(name, S, y, stages):
    """The estimates by stage. The algorithms run on unit columns."""
    norms, (chips, users) = np.linalg.norm(S, axis=0), S.shape
    A, powers = S / norms, VARIANCE * norms**2
    x = before = means = np.zeros(users)
    z, v, step = y, EPSILON * powers.mean(), 1 / np.linalg.norm(A, 2) ** 2
    for t in range(stages + 1):
        if name == "fista":
            ahead = x + max(t - 1, 0) / (t + 2) * (x - before)
            before, x = x, soft(ahead + step * A.T @ (y - A @ ahead), step * 20 / norms)
        elif name == "lmmse":
            x = np.linalg.solve(A.T @ A + np.diag(SIGMA2 / (EPSILON * powers)), A.T @ y)
        elif name == "oamp":
            filters = np.linalg.solve(SIGMA2 * np.eye(users) + v * A.T @ A, A.T)
            gain = np.trace(filters @ A) / users
            u, tau = means + filters @ (y - A @ means) / gain, 1 / gain - v
            x, variances = posterior(u, tau, powers)
            slope = variances.mean() / tau
            means, v = (x - slope * u) / (1 - slope), tau * slope / (1 - slope)
        else:
            u, tau = x + A.T @ z, z @ z / chips
            x, variances = posterior(u, tau, powers)
            if name == "l1-amp":
                x = soft(u, 1.140171 * tau**0.5)
            slopes = x != 0 if name == "l1-amp" else variances / tau
            z = y - A @ x + slopes.sum() / chips * z
        yield x / norms


@pytest.mark.parametrize("shape", [(40, 80), (50, 30)])
@pytest.mark.parametrize("name", ["fista", "l1-amp", "bp", "oamp", "lmmse"])
def test_the_iterates_are_the_textbooks(name, shape):
    S, y = problem(*shape)
    settings = {"sparsity": EPSILON, "nonzero_variance": VARIANCE, "sigma2": SIGMA2, "stages": 4}
    found = cdmagfa.detect(S[0], y[0], name, penalty=20 if name == "fista" else None, **settings)
    np.testing.assert_allclose(found.estimates, list(textbook(name, S[0], y[0], 4)), atol=1e-4)


def test_a_generic_rules_threshold_is_in_the_units_of_x():
    S, y = problem(spread=0, frames=1)
    S = 3 * S[0] / np.linalg.norm(S[0], axis=0)
    rule = {"transfer": "soft-threshold", "threshold": 2}
    found = cdmagfa.detect(S, y[0], rule, nonzero_variance=VARIANCE, stages=0)
    np.testing.assert_allclose(found.estimates[0], soft(S.T @ y[0] / 9, 2))


@pytest.mark.parametrize("name", ["l1-amp", "bp", "oamp"])
def test_a_measurement_of_zero_gives_an_estimate_of_zero(name):
    S, y = problem(frames=1)
    assert not cdmagfa.detect(S, 0 * y, name, sparsity=EPSILON, sigma2=SIGMA2).estimates.any()


def test_amp_warns_of_a_matrix_whose_entries_are_not_independent():
    S, y = problem(frames=1)
    with pytest.warns(UserWarning, match="far from a matrix of independent entries"):
        cdmagfa.detect(S[0] * np.geomspace(1, 30, 40)[:, None], y[0], sparsity=EPSILON, stages=1)


@pytest.mark.parametrize(
    ("detector", "settings", "words"),
    [
        ("fista", {}, "give the penalty"),
        ("fista", {"penalty": -1}, "penalty: "),
        ("fista", {"penalty": 1, "stages": -1}, "stages: "),
        ("fista", {"penalty": 1, "ebn0_db": 8}, "give the noise as sigma2"),
        ("fista", {"penalty": 1, "modulation": "4-pam"}, "leave out modulation"),
        ("bp", {"penalty": 1, "sparsity": 0.1}, "has no penalty"),
        ("l1-amp", {}, "needs sparsity"),
        ("l1-amp", {"sparsity": 2}, "sparsity: "),
        ("oamp", {"sparsity": 0.1}, "needs the noise"),
        ("ep", {"sparsity": 0.1, "sigma2": 1}, "decides the symbols"),
        (lambda S, y, sigma2: S.T @ y, {"sigma2": 1}, "call it directly"),
    ],
)
def test_bad_arguments_are_refused(detector, settings, words):
    with pytest.raises(cdmagfa.InputError, match=words):
        cdmagfa.detect(*problem(), detector, **settings)


def test_a_complex_signal_is_refused():
    S, y = problem()
    with pytest.raises(cdmagfa.InputError, match="complex sparse signals"):
        cdmagfa.detect(S, 1j * y, "fista", penalty=1)
