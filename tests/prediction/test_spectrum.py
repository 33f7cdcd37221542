import numpy as np
import pytest

from cdmagfa.prediction import spectrum

CORRELATIONS = [0, 0.3, 0.9, 0.99]


def eigenvalues(rho):
    angles = np.pi * (np.arange(20_000) + 0.5) / 20_000
    return (1 - rho**2) / (1 - 2 * rho * np.cos(angles) + rho**2)


@pytest.mark.parametrize("rho", CORRELATIONS)
@pytest.mark.parametrize("stages", [0, 1, 6, 35, 100, 1000])
def test_the_nodes_integrate_a_long_linear_iteration(rho, stages):
    def error_power(values):
        return (1 - 1.99 * values * (1 - rho) / (1 + rho)) ** (2 * stages) * values

    nodes = spectrum.eigenvalue_nodes(rho, spectrum.node_count(rho, stages))
    exact = np.mean(eigenvalues(rho) * error_power(eigenvalues(rho)))
    assert np.mean(error_power(nodes)) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("rho", CORRELATIONS)
@pytest.mark.parametrize("scale", [0, 1e-12, 0.3, 1e4])
def test_the_closed_forms_match_direct_averages(rho, scale):
    values = eigenvalues(rho)
    expected = np.mean(values**2), np.mean(values / (0.1 + scale * values))
    found = spectrum.mean_square_eigenvalue(rho), 1 / spectrum.effective_noise(rho, 0.1, scale)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    np.testing.assert_allclose(spectrum.mean_log(rho, scale), np.log1p(scale * values).mean(), 1e-9)


def test_the_limit_describes_a_finite_correlation_matrix():
    lags = np.abs(np.subtract.outer(np.arange(400), np.arange(400)))
    finite = np.log1p(2 * np.linalg.eigvalsh(0.7**lags)).mean()
    assert spectrum.mean_log(0.7, 2) == pytest.approx(finite, rel=2e-3)
