"""Loading a user's own estimates beside the true matrices."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from cdmagfa.config.channels import parse_channels
from cdmagfa.config.values import Problem
from cdmagfa.errors import InputError
from cdmagfa.matrix_files.load import load_channels
from cdmagfa.runs.plan import load_config

RNG = np.random.default_rng(1)
H = 1e-5 * (RNG.standard_normal((20, 6, 4, 2)) @ [1, 1j]) * [1, 2, 3, 4]
ESTIMATES = H * (1 + 0.1j)
RUN = {"detector": "zf", "modulation": "qpsk", "ebn0_db": 4}


def read(estimate, file=H, real_symbols=False, **settings):
    given = {"file": file, "estimate": estimate} | settings
    channels, warnings = load_channels(parse_channels(given), real_symbols)
    return channels.content, channels.reading, warnings


@pytest.mark.parametrize("power_control", [False, True])
def test_estimates_take_the_true_scale(power_control):
    content, reading, warnings = read(ESTIMATES, power_control=power_control)
    alone = read(None, power_control=power_control)[0]
    assert (alone.estimates, alone.error_power) == (None, 0)
    np.testing.assert_array_equal(content.entries, alone.entries)
    np.testing.assert_allclose(content.estimates, alone.entries * (1 + 0.1j))
    assert content.error_power == pytest.approx(0.01)
    assert "error is -20.0 dB" in reading and not warnings
    np.testing.assert_array_equal(content.part(range(3, 7)).estimates, content.estimates[3:7])


def test_real_symbols_stack_both():
    content = read(ESTIMATES, H.astype(np.complex64), real_symbols=True)[0]
    expected = read(ESTIMATES)[0].estimates
    np.testing.assert_allclose(content.estimates, np.hstack([expected.real, expected.imag]), 1e-6)
    assert content.estimates.dtype == content.entries.dtype
    assert content.error_power == pytest.approx(0.01, rel=1e-5)


def test_both_contents_identify_the_run():
    digests = [read(each)[0].digest for each in (None, H, ESTIMATES, 1.1 * H)]
    assert len(set(digests)) == 4
    assert (
        read(None, np.array([[1, 2], [-3, 4], [5, -7]]))[0].digest
        == "6b790f7bcb7ccfef9d84ab0b02fe8f64"
    )


def test_estimates_are_read_like_a_true_array_of_their_shape():
    scipy.io.savemat("e.mat", {"E": ESTIMATES.transpose(1, 2, 0)})
    for estimate in (ESTIMATES.mT, "e.mat", {"file": ESTIMATES, "axes": "frame,chip,user"}):
        content, _, warnings = read(estimate, H.mT, axes="frame,user,chip")
        assert (content.digest, warnings) == (read(ESTIMATES)[0].digest, [])


@pytest.mark.parametrize("estimate", [H[::-1], H.conj(), 1e5 * H, H / 10])
def test_another_order_or_scale_is_warned_of(estimate):
    (warning,) = read(estimate)[2]
    assert "as large as the channel" in warning


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (H[:19], "true matrices' shape.*20 matrices.*19 matrices"),
        (H.reshape(4, 5, 6, 4), "set channels.estimate.axes"),
        (H * np.nan, "holds NaN"),
        ({"file": H, "power_control": True}, "unknown key"),
    ],
)
def test_bad_estimates_are_refused(estimate, words):
    with pytest.raises(Problem, match=words):
        read(estimate)


def test_estimates_are_found_beside_the_config_and_their_record_needs_no_file():
    Path("sub").mkdir()
    np.save("sub/H.npy", H)
    np.save("sub/E.npy", ESTIMATES)
    Path("sub/run.yaml").write_text(
        json.dumps(RUN | {"channels": {"file": "H.npy", "estimate": "E.npy"}})
    )
    config = load_config("simulate", "sub/run.yaml").config
    record = json.loads(json.dumps(config.resolved()))
    Path("sub/E.npy").unlink()
    stored = load_config("simulate", record, stored=True).config
    assert stored.channel(0) == config.channel(0) and stored.resolved() == record
    assert stored.channel(0).error_power == pytest.approx(0.01)
    with pytest.raises(InputError, match=r"cannot read.*E\.npy"):
        load_config("simulate", record)
