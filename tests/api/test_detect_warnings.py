"""On ordinary input, `detect` is calibrated or it warns, and its advice helps."""

import warnings

import numpy as np
import pytest
from scipy.special import expit
from support import WHITENED, uma

import cdmagfa


def normals(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def send(H, sigma2, gain=1):
    """y, and the signs of the bits."""
    rng = np.random.default_rng(1)
    s = rng.choice([-1, 1], (4, len(H), H.shape[2]))
    x = (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5
    return np.matvec(H, gain * x) + sigma2**0.5 * normals(rng, *H.shape[:2]), np.moveaxis(s, 0, -1)


def detect(*arguments, **settings):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = cdmagfa.detect(*arguments, modulation="16-qam", **settings)
    return found, " ".join(str(each.message) for each in said)


def rayleigh(*shape):
    return normals(np.random.default_rng(2), *shape)


def line_of_sight():
    angles = np.random.default_rng(3).uniform(-1, 1, (300, 1, 16))
    direct = np.exp(1j * np.pi * np.arange(64)[:, None] * np.sin(angles))
    return (10 / 11) ** 0.5 * direct + rayleigh(300, 64, 16) / 11**0.5


@pytest.mark.parametrize("detector", ["bp", "soft-pic", "zf", "lmmse", "oamp", "ep"])
def test_a_lone_user_gets_the_exact_llrs(detector):
    found = cdmagfa.detect([[1]], [0.5 + 0.5j], detector, sigma2=1, modulation="qpsk")
    np.testing.assert_allclose(found.llrs[-1], 2**0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "sigma2"), [(lambda: rayleigh(3000, 4, 4), 1e-3), (line_of_sight, 0.05), (uma, 0.64)]
)
def test_where_bp_fails_it_warns_and_what_it_advises_is_better(build, sigma2):
    H = build()
    y, signs = send(H, sigma2)
    found, said = detect(H, y, sigma2=sigma2)
    assert "do not fit" in said
    assert "use ep or lmmse" in said
    wrong = found.bits[-1] != signs
    sure_and_wrong = (wrong & (abs(found.llrs[-1]) > 20)).any(axis=(1, 2))
    assert found.misfit[sure_and_wrong].mean() > 0.6
    for advised in ("ep", "lmmse"):
        assert np.mean(detect(H, y, advised, sigma2=sigma2)[0].bits[-1] != signs) < wrong.mean() / 3


@pytest.mark.parametrize("detector", ["bp", "lmmse", "ep", "hard-pic"])
def test_symbols_of_the_wrong_scale_are_noticed(detector):
    H = rayleigh(5, 64, 16)
    found, said = detect(H, send(H, 1, 10**0.5)[0], detector, sigma2=1)
    assert found.misfit.all()
    assert found.residual.min() > 20
    assert "unit mean energy" in said


def test_a_square_y_that_is_not_transposed_is_noticed():
    H = rayleigh(64, 16)
    y, _ = send(np.broadcast_to(H, (64, 64, 16)), 0.5)
    assert not detect(H, y, sigma2=0.5)[1]
    assert "a frame in each row" in detect(H, y.T, sigma2=0.5)[1]


def test_a_rule_on_channels_that_it_does_not_suit_warns():
    rule = {"transfer": "tanh", "cancellation": 0.3, "matched_gain": 0.3, "self_feedback": -0.7}
    assert "do not fit" in detect(uma(), send(uma(), 0.64)[0], rule, sigma2=0.64)[1]


def test_a_rule_with_its_own_number_of_stages_says_so():
    rule = {"transfer": "tanh"} | {
        key: [1, 1, 1] for key in ("matched_gain", "cancellation", "self_feedback")
    }
    H = rayleigh(2, 256, 4)
    assert "pass stages=2" in detect(H, send(H, 1)[0], rule, sigma2=1)[1]
    assert "stages=" not in detect(H, send(H, 1)[0], rule, sigma2=1, stages=2)[1]


@pytest.mark.parametrize("ebn0_db", [4, 11, 20])
@pytest.mark.parametrize("detector", ["bp", "zf", "lmmse", "oamp", "ep"])
def test_large_random_frames_pass_in_silence_with_calibrated_llrs(detector, ebn0_db):
    H, sigma2 = rayleigh(150, 128, 48), 32 / 10 ** (ebn0_db / 10)
    y, signs = send(H, sigma2)
    found, said = detect(H, y, detector, sigma2=sigma2)
    assert not said
    surplus = np.sum((found.llrs[-1] * signs < 0) - expit(-abs(found.llrs[-1])), axis=(1, 2))
    assert abs(surplus.mean()) <= 4 * surplus.std() / 150**0.5 + 1e-3


def test_matlabs_own_types_are_taken():
    H = rayleigh(1, 64, 8)
    y, _ = send(H, 0.5)
    parts = [np.rec.fromarrays([each.real, each.imag], names="real,imag") for each in (H[0], y.T)]
    found, said = detect(*parts, sigma2=np.array([[0.5]]), stages=np.array([[3]]))
    np.testing.assert_array_equal(found.llrs, detect(H[0], y[0], sigma2=0.5, stages=3)[0].llrs)
    assert not said


@pytest.mark.parametrize("detector", ["lmmse", "ep", WHITENED["whitened-soft"]])
def test_coloured_noise_is_whitened(detector):
    H, mixing = rayleigh(40, 24, 6), np.eye(24) + 0.4 * rayleigh(24, 24)
    y, _ = send(H, 1)
    white, _ = detect(H, y, detector, sigma2=1)
    coloured, _ = detect(
        mixing @ H, y @ mixing.T, detector, noise_covariance=mixing @ mixing.conj().T
    )
    np.testing.assert_allclose(coloured.llrs, white.llrs, rtol=1e-6, atol=1e-6)
    with pytest.raises(cdmagfa.InputError, match="positive definite"):
        detect(H, y, noise_covariance=mixing)


def test_the_error_of_an_estimated_channel_counts_as_noise():
    estimate, error = rayleigh(2, 200, 64, 16)
    y, _ = send(estimate + 0.05**0.5 * error, 0.2)
    assert "any error in S" in detect(estimate, y, "ep", sigma2=0.2)[1]
    assert not detect(estimate, y, "ep", sigma2=0.2 + 16 * 0.05)[1]
