"""The large-system limit of a user's function."""

import numpy as np
import pytest
from support.own import lmmse, lmmse_llrs, matched_filter, soft_pic

import cdmagfa
from cdmagfa.commands.jobs import limit, simulation

LOOSE = {"theory": {"tolerance": 0.05}, "jobs": 1}


@pytest.fixture
def _smaller(monkeypatch):
    monkeypatch.setattr(limit, "_USERS", 1 << 14)


def test_a_copy_of_soft_pic_follows_the_gfa_where_density_evolution_fails():
    result = cdmagfa.theory(detector=[soft_pic, "soft-pic"], beta=0.7, ebn0_db=8, stages=3, jobs=1)
    own, gfa, de = (result.select(method=method) for method in ("large-n", "gfa", "de"))
    assert own.converged.all() and own.samples.min() >= 12 << 18
    assert (abs(own.ber - gfa.ber) < 4 * np.hypot(own.ber_se, gfa.ber_se)).all()
    assert abs(own.ber - de.ber)[-1] > 10 * own.ber_se[-1]


@pytest.mark.usefixtures("_smaller")
def test_complex_symbols_correlation_and_amplitudes():
    def unbiased(S, y, sigma2):
        assert np.allclose(np.vdot(S @ (x := S.H @ y), y), np.vdot(x, S.conj().T @ y), rtol=1e-4)
        return (S.T @ y.conj()).conj()

    users = {"amplitude": {"values": [1, 2]}}
    system = {"modulation": "qpsk", "beta": 0.3, "ebn0_db": 6, "correlation": 0.6, "users": users}
    result = cdmagfa.theory(detector=unbiased, stages=0, by_user=True, **system, **LOOSE)
    exact = result.tables["baselines"].select(detector="matched-filter")
    assert abs(result.ber - exact.ber) < 4 * result.ber_se < 0.03 * exact.ber
    groups = result.tables["users"]
    assert groups.ber[0] > 2 * groups.ber[1] and set(groups.method) == {"large-n"}


@pytest.mark.usefixtures("_smaller")
def test_errors_too_rare_to_count_are_marked():
    with pytest.warns(UserWarning, match="did not reach theory.tolerance"):
        result = cdmagfa.theory(detector=soft_pic, beta=0.3, ebn0_db=14, stages=3, **LOOSE)
    assert result.converged[0] and not result.converged[-1]


@pytest.mark.parametrize("function", [lmmse, lmmse_llrs, lambda S, y, sigma2: S[:, :].T @ y])
def test_a_function_that_needs_entries_has_no_prediction_and_is_still_simulated(function):
    system = {"detector": function, "beta": 0.5, "ebn0_db": 4, "stages": 0, "jobs": 1}
    result = cdmagfa.compare(chips=16, **system)
    assert "no prediction" in str(result) and result.tables["simulate"].errors > 0
    with pytest.raises(cdmagfa.InputError, match=r"no prediction.*entries of S"):
        cdmagfa.theory(**system)


@pytest.mark.parametrize("spreading", ["binary", "gaussian"])
def test_a_large_simulation_gives_an_operator(monkeypatch, spreading):
    def checked(S, y, sigma2):
        assert not isinstance(S, np.ndarray)
        return 1e6 * matched_filter(S, 1e-6 * y, sigma2)

    monkeypatch.setattr(simulation, "_MOST_ENTRIES", 1000)
    sizes = {"chips": 400, "trials": 40, "spreading": spreading}
    system = {"modulation": "qpsk", "beta": 0.5, "ebn0_db": 4, "stages": 0, "jobs": 1}
    result = cdmagfa.simulate(detector=[checked, "soft-pic"], simulation=sizes, **system)
    allowed = 2 / result.bits[0] if spreading == "binary" else 4 * np.hypot(*result.ber_se)
    assert abs(result.ber[0] - result.ber[1]) <= allowed
