import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import hadamard
from scipy.special import expit
from support import DETECTORS, noise_of, system_of, textbook

import cdmagfa
from cdmagfa.prediction.density_evolution import responses

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def frame():
    rng = np.random.default_rng(3)
    S, b = rng.choice([-1, 1], (200, 60)) / 200**0.5, rng.choice([-1, 1], 60)
    return S, b, S @ b + noise_of(10) ** 0.5 * rng.standard_normal(200)


def test_detect_runs_on_a_users_own_frame(frame):
    S, b, y = frame
    found = cdmagfa.detect(S, y, "bp", ebn0_db=10, stages=5)
    np.testing.assert_allclose(found.fields, textbook.belief_propagation(S, y, 0.05, 5), atol=1e-9)
    np.testing.assert_array_equal(found.bits[-1], b)
    both = cdmagfa.detect(S, [y, -y], "bp", sigma2=0.05, stages=5)
    np.testing.assert_allclose(
        both.estimates, np.stack([found.estimates, -found.estimates], axis=1)
    )


def test_detect_takes_amplitudes_of_any_power(frame):
    S, _, y = frame
    found = cdmagfa.detect(
        S, 2 * y, "soft-orc-pic", sigma2=0.2, amplitudes=np.full(60, 2), stages=4
    )
    gains = responses(system_of("soft-orc-pic", 0.3, 10), 4)
    np.testing.assert_allclose(
        found.fields, 2 * textbook.pic(S, y, 0.05, 4, gains=gains), atol=1e-8
    )


def test_detect_names_what_is_wrong(frame):
    S, _, y = frame
    for arguments, words in (
        ((S.T, y), "N × K"),
        ((np.zeros((15, 4)), y[:15]), "column 0 of S is zero"),
        ((sparse.csr_array((15, 4)), y[:15]), "column 0 of S is zero"),
        ((np.stack([S, S]), np.stack([y, y, y])), "first axis"),
        ((S, np.stack([y, y], axis=1)), "first axis"),
        ((1j * S, y), "S is complex, but y is real"),
        ((S, y * np.nan), "finite"),
    ):
        with pytest.raises(cdmagfa.InputError, match=words):
            cdmagfa.detect(*arguments, ebn0_db=8)
    with pytest.raises(cdmagfa.InputError, match="ebn0_db or sigma2"):
        cdmagfa.detect(S, y)
    with pytest.raises(cdmagfa.InputError, match="y is real"):
        cdmagfa.detect(S, y, ebn0_db=8, modulation="qpsk")
    for noise in ({"ebn0_db": np.array([8, 9])}, {"sigma2": np.array([0.1, 0.2])}):
        with pytest.raises(cdmagfa.InputError, match="one noise level"):
            cdmagfa.detect(2 * S, y, **noise)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("gain", [1, 16, 1e-8])
def test_column_scales_are_amplitudes_in_any_units(detector, gain):
    rng, scales = np.random.default_rng(1), np.repeat([0.58, 1.29], 64)
    S, b = rng.choice([-1, 1], (256, 128)) / 16, rng.choice([-1, 1], 128)
    y = S @ (scales * b) + 0.02**0.5 * rng.standard_normal(256)
    told = cdmagfa.detect(S, y, detector, sigma2=0.02, amplitudes=scales)
    found = cdmagfa.detect(gain * S * scales, gain * y, detector, sigma2=0.02 * gain**2)
    np.testing.assert_array_equal(found.bits[-1], b)
    np.testing.assert_allclose(found.estimates, told.estimates / scales, atol=1e-6)
    np.testing.assert_allclose(found.llrs, told.llrs, atol=1e-5)
    unit = 1 / gain if detector == "bp" else gain
    np.testing.assert_allclose(found.fields / unit, told.fields, atol=1e-5)


def test_clip_acts_on_each_users_own_symbol(frame):
    S, b, _ = frame
    S = S * np.geomspace(3, 30, 60)
    found = cdmagfa.detect(S, S @ b, {"transfer": "clip"}, sigma2=1, stages=60)
    np.testing.assert_allclose(found.estimates[-1], b, atol=1e-6)


def test_ebn0_is_against_the_columns_energy(frame):
    S, _, y = frame
    plain, integer = (cdmagfa.detect(c * S, c * y, ebn0_db=10) for c in (1, 200**0.5))
    np.testing.assert_allclose(integer.llrs, plain.llrs)


def test_every_form_of_s_and_y_gives_the_same(frame):
    S, b, y = frame
    S, y = S * np.linspace(1, 2, 60), y + S * np.linspace(0, 1, 60) @ b
    expected = cdmagfa.detect(S, y, sigma2=0.1).llrs
    for form in (sparse.csr_array, sparse.coo_matrix, sparse.lil_array, np.ndarray.tolist):
        np.testing.assert_allclose(cdmagfa.detect(form(S), y[:, None], sigma2=0.1).llrs, expected)
    stack, frames = np.stack([S, -S[:, ::-1]]), np.stack([y, y])
    other = cdmagfa.detect(stack[1], y, sigma2=0.1).llrs
    for received in (frames, frames[..., None]):
        found = cdmagfa.detect(stack, received, sigma2=0.1).llrs
        np.testing.assert_allclose(found, np.stack([expected, other], axis=1))


@pytest.mark.parametrize("shape", [(15, 4), (31, 16), (256, 128)])
def test_chips_with_a_common_mean_are_refused(shape):
    chips = np.random.default_rng(1).integers(0, 2, shape)
    forms = [chips, chips > 0, chips / (shape[0] / 2) ** 0.5, sparse.csr_array(chips)]
    if shape[1] > 4:
        forms += [chips + 1, (1 + 1j) * chips]
    for S in forms:
        with pytest.raises(cdmagfa.InputError, match=r"1 - 2\.0 \* S"):
            cdmagfa.detect(S, S @ np.ones(shape[1]), sigma2=0.1)


@pytest.mark.parametrize("shape", [(2, 2), (4, 2), (8, 4), (8, 8), (32, 16), (64, 96)])
def test_random_matrices_pass_in_silence(shape):
    rng = np.random.default_rng(1)
    for _ in range(40):
        for S in (rng.choice([-1, 1], shape), rng.standard_normal(shape)):
            assert cdmagfa.detect(S, S[:, 0], sigma2=1, stages=0).bits[0, 0] == 1


def test_a_detector_that_assumes_random_codes_warns_of_others():
    mixing = np.linalg.cholesky(0.9 ** np.abs(np.subtract.outer(range(64), range(64))))
    correlated = mixing @ np.random.default_rng(1).standard_normal((64, 32))
    for S in (hadamard(32), hadamard(64)[:, :8], np.eye(16), correlated):
        for detector in ("soft-orc-pic", "bp"):
            with pytest.warns(UserWarning, match="far from a random code.*ep and lmmse"):
                cdmagfa.detect(S, S.sum(axis=1), detector, sigma2=1e3)
        for detector in ("ep", "lmmse"):
            assert cdmagfa.detect(S, S.sum(axis=1), detector, sigma2=1e-3).bits[-1].min() == 1


def mimo_frames(modulation, sigma2):
    """CN(0, 1) channels, with the mapping of 3GPP TS 38.211, sections 5.1.3 and 5.1.4."""
    rng = np.random.default_rng(2)
    signs = rng.choice([-1, 1], (300, 64, 2 if modulation == "qpsk" else 4))
    s = np.moveaxis(signs, -1, 0)
    if modulation == "qpsk":
        x = (s[0] + 1j * s[1]) / 2**0.5
    else:
        x = (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5
    H, noise = (rng.standard_normal((300, 128, k, 2)) @ [1, 1j] / 2**0.5 for k in (64, 1))
    return H, H @ x[..., None] + sigma2**0.5 * noise, x, signs


@pytest.mark.parametrize(("modulation", "sigma2"), [("qpsk", 35), ("16-qam", 8), ("bpsk", 70)])
def test_bps_llrs_are_calibrated(modulation, sigma2):
    H, y, x, signs = mimo_frames(modulation.replace("bpsk", "qpsk"), sigma2)
    if modulation == "bpsk":
        x = signs = signs[..., 0]
        H = H.real * 2**0.5
        y = np.matvec(H, x) + sigma2**0.5 * np.random.default_rng(3).standard_normal((300, 128))
    found = cdmagfa.detect(H, y, sigma2=sigma2, modulation=modulation)
    assert found.llrs.shape == found.bits.shape == (11, *signs.shape)
    believed, plus = expit(found.llrs[-1]), signs > 0
    groups = np.digitize(believed, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    for group in range(8):
        # Frames are independent, and a frame's bits are not.
        surplus = np.sum(((plus - believed) * (groups == group)).reshape(300, -1), axis=1)
        assert abs(surplus.mean()) < 4 * surplus.std() / 300**0.5
    assert np.mean(found.bits[-1] != signs) < 0.15
    # A posterior mean is uncorrelated with its own error.
    power = np.mean(np.abs(found.estimates[-1]) ** 2)
    assert np.mean(found.estimates[-1] * x.conj()).real == pytest.approx(power, rel=0.01)
