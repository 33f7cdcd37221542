import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FULL_RULE, textbook
from support.mimo import DAMPED, GAINS, RAYLEIGH, system_for

from cdmagfa.errors import NumericalError
from cdmagfa.model.users import Users
from cdmagfa.simulation import trials
from cdmagfa.simulation.compiled.gram import GramCodes
from cdmagfa.simulation.frames import draw_frames
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.trials import FiniteSystem, count_errors


def matrices(codes, chips, users):
    bits = codes.bits[:, :, None] >> np.arange(16)[:, None] & 1
    return (1 - 2 * bits.reshape(len(bits), -1, bits.shape[-1]))[:, :chips, :users] / chips**0.5


@given(st.integers(1, 3), st.integers(1, 256), st.integers(1, 48), st.integers(0, 99))
def test_products_match_the_dense_matrix(frames, chips, users, seed):
    rng = np.random.default_rng(seed)
    codes = GramCodes(Normals(rng), frames, chips, users)
    S, x = matrices(codes, chips, users), rng.choice([-1, -0.3, 1], (frames, users))
    # Right to 1e-3 σ0 at the least noise that this method is chosen for.
    tolerance = 1e-3 * (1e-5 * (1 + users / chips)) ** 0.5
    error = codes.despread(codes.spread(x)) - np.matvec(S.mT @ S, x)
    assert np.mean(error**2) ** 0.5 < tolerance


@pytest.mark.parametrize(("chips", "users"), [(21, 5), (3, 4)])
def test_chips_are_fair_and_the_noise_has_passed_through_them(chips, users):
    count = 20_000
    codes = GramCodes(Normals(np.random.default_rng(1)), count, chips, users)
    S, noise = matrices(codes, chips, users), codes.noise()
    signs = S.reshape(count, -1) * chips**0.5
    np.testing.assert_allclose(signs.T @ signs / count, np.eye(chips * users), atol=5 / count**0.5)
    # Given S, the noise has the covariance W.
    W = S.mT @ S
    excess = noise[:, :, None] * noise[:, None] - W
    np.testing.assert_allclose(np.mean(excess * W, axis=0), 0, atol=5 / count**0.5)


@pytest.mark.parametrize(
    ("detector", "modulation", "users"),
    [
        ("soft-pic", "bpsk", Users()),
        ("soft-orc-pic", "bpsk", Users()),
        (DAMPED, "bpsk", Users()),
        (FULL_RULE, "bpsk", Users()),
        ("bp", "bpsk", Users(RAYLEIGH.amplitude, p_plus=0.7)),
        ("hard-orc-pic", "4-pam", RAYLEIGH),
    ],
)
def test_whole_frames_are_counted_as_stage_by_stage(monkeypatch, detector, modulation, users):
    finite = FiniteSystem(system_for(detector, modulation, 0.2, 5, users=users), 70, 4)
    assert finite.method == "gram"
    fused = count_errors(finite, 50, np.random.default_rng(1), GAINS)
    monkeypatch.setattr(trials, "_is_compiled", lambda *_: False)
    plain = count_errors(finite, 50, np.random.default_rng(1), GAINS)
    assert (fused.errors, fused.squares) == (plain.errors, plain.squares)
    assert fused.symbol_errors == plain.symbol_errors
    np.testing.assert_allclose(fused.overlaps, plain.overlaps, rtol=1e-5)


def test_whole_frames_are_counted_as_in_the_textbook():
    system = system_for("soft-pic", "bpsk", 0.7, 5)
    finite = FiniteSystem(system, 64, 4)
    frames = draw_frames(finite, Normals(np.random.default_rng(1), True), 50)
    errors = 0
    for S, h, b in zip(
        matrices(frames.codes, 64, 45), frames.received, frames.symbols, strict=True
    ):
        fields = textbook.pic(S, np.linalg.pinv(S.T) @ h, system.noise, 4)
        errors += np.sum(fields * b < 0, axis=1)
    assert count_errors(finite, 50, np.random.default_rng(1)).errors == tuple(errors)


def test_a_diverging_rule_is_stopped_at_the_same_stage(monkeypatch):
    finite = FiniteSystem(
        system_for({"transfer": "tanh", "field_memory": 2}, "bpsk", 0.5, 5), 14, 200
    )
    with pytest.raises(NumericalError, match="overflowed at stage") as fused:
        count_errors(finite, 9, np.random.default_rng(1))
    monkeypatch.setattr(trials, "_is_compiled", lambda *_: False)
    with pytest.raises(NumericalError, match=f"{fused.value}$"):
        count_errors(finite, 9, np.random.default_rng(1))
