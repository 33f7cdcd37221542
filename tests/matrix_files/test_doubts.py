"""Shapes and entries that suggest other matrices than the user means."""

import numpy as np
import pytest
import scipy.io
from support import uma
from support.codes import gold, sparse_signatures

from cdmagfa.config.channels import parse_channels
from cdmagfa.matrix_files.load import load_channels


def normal(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j]


def read(file, **settings):
    channels, warnings = load_channels(parse_channels({"file": file} | settings))
    return channels.content.shape, " ".join(warnings)


@pytest.mark.parametrize(
    ("shape", "is_matlab", "reading", "advice"),
    [
        ((100, 4, 32), True, (32, 100, 4), "[frame, user, chip] for 100 matrices of 32 chips"),
        ((1000, 1, 2, 4), True, (4, 1000, 2), "[frame, user, chip] for 1,000 matrices of 4 chips"),
        ((8, 1, 32, 16), False, (8, 32, 16), "[user, user, chip, frame]"),
        ((5000, 4, 1), False, (5000, 4, 1), "for one matrix of 5000 chips"),
    ],
)
def test_a_doubtful_shape_is_read_with_the_other_choices(shape, is_matlab, reading, advice):
    scipy.io.savemat("h.mat", {"H": normal(*shape)})
    found, warned = read("h.mat" if is_matlab else normal(*shape))
    assert found == reading and advice in warned


def test_subcarriers_taken_for_users_show_as_parallel_columns():
    turns = np.exp(0.1j * np.arange(16))
    channels = normal(40, 1, 32, 1) * turns + 0.2 * normal(40, 1, 32, 16)
    assert "nearly parallel" in read(channels)[1]
    assert read(channels, axes="user,user,chip,frame") == ((16, 32, 40), "")


def test_the_advice_for_0_and_1_works_on_bytes():
    S = (normal(32, 8).real > 0).astype(np.uint8)
    assert "save 1 - 2.0 * S" in read(S)[1]
    assert read(1 - 2.0 * S)[1] == ""
    assert "share an offset" in read(1 - 2 * S)[1]


@pytest.mark.parametrize("offset", [1, -1, 1 - 1j])
def test_a_common_offset_is_warned_of(offset):
    assert "share an offset" in read(1e-6 * (normal(50, 8, 4) + offset))[1]


@pytest.mark.parametrize(
    "build",
    [
        uma,
        lambda: uma()[0],
        lambda: uma()[:1],
        lambda: uma()[:, :2, :2],
        lambda: normal(500, 64, 16),
        lambda: normal(500, 2, 2).real,
        lambda: gold(20),
        lambda: abs(sparse_signatures(128, 64)),
        lambda: np.eye(8),
        lambda: np.array([[1, 2], [3, 4], [5, 7]]),
    ],
)
def test_a_usual_set_is_silent(build):
    assert read(build())[1] == ""
