"""What `stationary`, `critical` and `baselines` cover, and what they say of the rest."""

import numpy as np
import pytest
from support import DETECTORS

import cdmagfa

NEAR_FAR = {"amplitude": {"values": [1, 10], "weights": [0.8, 0.2]}}
FADING = "--set users.amplitude=rayleigh"


@pytest.mark.parametrize("command", ["stationary --beta 0.5", "critical"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--detector soft-pic --set modulation=16-qam", "soft-pic with 16-qam"),
        ("--detector bp --detector hard-orc-pic --set modulation=4-pam", "hard-orc-pic with 4-pam"),
        (f"--detector hard-pic {FADING}", "hard-pic with unequal amplitudes"),
        ("--detector bp --set modulation=64-qam --set sigma2=0.1", "mismatched sigma2 with 64-qam"),
        (f"--detector bp {FADING} --set users.known=false", "does not know the amplitudes"),
        ("--detector bp --set correlation=[0,0.3]", "take correlation"),
    ],
)
def test_what_is_not_covered_is_refused(gfa, tmp_path, command, options, cause):
    message = " ".join(gfa(f"{command} --ebn0-db 8 {options} --out o", 2).stderr.split())
    assert cause in message
    assert "covers bp and soft-orc-pic" in message
    assert not (tmp_path / "o").exists()


def test_qpsk_has_the_states_of_bpsk():
    real, complex_ = (
        cdmagfa.stationary(detector=DETECTORS, beta=0.5, ebn0_db=8, modulation=name, jobs=1)
        for name in ("bpsk", "qpsk")
    )
    assert set(complex_.detector) == set(DETECTORS)
    np.testing.assert_array_equal(real.ber, complex_.ber)


def test_a_receiver_that_does_not_know_its_users_has_no_optimal_baseline(gfa, table):
    point = f"--beta 0.5 --ebn0-db 8 {FADING} --set users.known=false --out o --no-plot"
    assert "knows its users" in " ".join(gfa(f"baselines {point}", 2).stderr.split())
    output = gfa(f"theory --detector bp --stages 1 --set theory.method=de {point}").stdout
    assert "leave out the optimal detector" in output
    receivers = [row["detector"] for row in table("o/baselines.csv")]
    assert receivers == ["single-user", "matched-filter", "decorrelator", "lmmse"]


def test_baselines_follow_the_modulation_and_the_correlation():
    result = cdmagfa.baselines(beta=0.5, ebn0_db=12, modulation="16-qam", correlation=[0, 0.5])
    plain, correlated = result.select(detector="lmmse").ber
    assert plain < correlated == pytest.approx(1.0e-2, rel=0.05)


def test_the_cusp_is_given_in_the_modulations_own_ebn0(gfa):
    output = gfa(
        "critical --detector bp --set modulation=16-qam --ebn0-db 9 --out o --no-plot"
    ).stdout
    assert "unique at every load" in " ".join(output.split())
    assert "beta 0.9830, 9.208 dB (noise variance 0.03000)" in " ".join(output.split())


def test_further_thresholds_are_numbered():
    result = cdmagfa.critical(detector="bp", ebn0_db=22, users=NEAR_FAR, stages=300, jobs=1)
    loads = dict(zip(result.kind, result.beta, strict=True))
    assert loads["dynamic"] == pytest.approx(loads["spinodal-low"], rel=2e-3)
    for suffix in ("", "-2"):
        low, jump, high = (loads[k + suffix] for k in ("spinodal-low", "optimal", "spinodal-high"))
        assert low < jump < high


def test_density_evolution_has_the_symbol_error_rate():
    result = cdmagfa.theory(
        detector="soft-pic", modulation="qpsk", beta=0.5, ebn0_db=4, theory={"method": "de"}, jobs=1
    )
    np.testing.assert_allclose(result.ser, 1 - (1 - result.ber) ** 2, rtol=1e-12)
