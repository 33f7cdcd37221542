"""K-best and SIC, against textbook code and exhaustive search."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp
from support import textbook, uma
from support.mimo import own_frames

import cdmagfa
from cdmagfa.kernels.trees import breadth, factor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(
    st.sampled_from(
        [
            ("bpsk", 8, 0.8),
            ("4-pam", 4, 0.5),
            ("qpsk", 4, 0.5),
            ("16-qam", 2, 0.5),
            ("256-qam", 1, 0.5),
        ]
    ),
    st.integers(1, 8),
    st.sampled_from([1e-8, 1e-3, 0.1, 2.0]),
    st.sampled_from(["256-best", "4096-best"]),
    st.integers(0, 99),
)
def test_ml_and_a_whole_list_are_the_exhaustive_search(case, chips, sigma2, name, seed):
    modulation, users, p_plus = case
    S, y, a, points = own_frames(np.random.default_rng(seed), modulation, 4, chips, users, sigma2)
    settings = {"sigma2": sigma2, "modulation": modulation, "p_plus": p_plus, "stages": 0}
    ml, found = (cdmagfa.detect(S, y, each, amplitudes=a, **settings) for each in ("ml", name))
    indices = np.array([*itertools.product(range(len(points)), repeat=users)])
    vectors, bits = points[indices], textbook.constellation(modulation)[1][indices]
    prior = math.log(p_plus / (1 - p_plus)) / 2 * vectors.real.sum(axis=1)
    for frame in range(4):
        misses = np.sum(abs(y[frame] - (vectors * a[frame]) @ S[frame].T) ** 2, axis=1)
        logs = prior - misses / sigma2 / (1 if np.iscomplexobj(points) else 2)
        for each in (ml, found):
            np.testing.assert_allclose(each.estimates[0, frame], a[frame] * vectors[logs.argmax()])
        zero, one = (
            logsumexp(np.where(bits == bit, logs[:, None, None], -np.inf), 0) for bit in (0, 1)
        )
        np.testing.assert_allclose(found.llrs[0, frame].reshape(users, -1), zero - one, 1e-6, 1e-6)


def sic(S, y, sigma2, levels):
    """Ordered MMSE-SIC, with a new inverse for each user."""
    left, decided = list(range(S.shape[1])), np.zeros(S.shape[1])
    while left:
        C = np.linalg.inv(S[:, left].T @ S[:, left] / sigma2 + np.eye(len(left)))
        at = C.diagonal().round(12).argmin()
        unbiased = (C @ S[:, left].T @ (y - S @ decided) / sigma2)[at] / (1 - C[at, at])
        decided[left.pop(at)] = levels[np.abs(levels - unbiased).argmin()]
    return decided


def k_best(S, y, sigma2, levels, width):
    """Each partial vector is scored by its own Gaussian marginal."""
    C = np.linalg.inv(S.T @ S / sigma2 + np.eye(S.shape[1]))
    mean, order, rest, paths = C @ S.T @ y / sigma2, [], C, np.zeros((1, 0))
    for _ in mean:
        order.append(min({*range(len(C))} - {*order}, key=lambda k: (rest[k, k].round(12), k)))
        rest = rest - np.outer(rest[order[-1]], rest[order[-1]]) / rest[order[-1], order[-1]]
        paths = np.array([[*path, level] for path in paths for level in levels])
        misses = paths - mean[order]
        costs = np.sum(misses @ np.linalg.inv(C[np.ix_(order, order)]) * misses - paths**2, axis=1)
        paths = paths[costs.argsort()[:width]]
    return paths[0, np.argsort(order)]


@pytest.mark.parametrize("width", [1, 3, 20])
@pytest.mark.parametrize(
    ("modulation", "chips", "users"), [("bpsk", 14, 19), ("16-qam", 9, 9), ("8-pam", 7, 6)]
)
def test_decisions_are_the_textbooks(width, modulation, chips, users):
    S, y, a, points = own_frames(np.random.default_rng(1), modulation, 12, chips, users, 0.1)
    levels = np.unique(points.real.round(12)) * (2**0.5 if np.iscomplexobj(points) else 1)
    name = f"{width}-best".replace("1-best", "sic")
    found = cdmagfa.detect(S, y, name, amplitudes=a, sigma2=0.1, modulation=modulation)
    for frame in range(12):
        real = *textbook.real_system(S[frame] * a[frame], y[frame]), 0.1, levels
        own = textbook.real_system(S[frame], found.estimates[-1, frame] / a[frame])[1]
        np.testing.assert_allclose(own, sic(*real) if width == 1 else k_best(*real, width))


def test_equal_columns_and_a_silent_user_tie_and_still_fill_the_list():
    S, y, a, _ = own_frames(np.random.default_rng(2), "bpsk", 9, 6, 5, 0.01)
    S[0, :, 1], a[0, 1:3] = S[0, :, 0], (a[0, 0], 0)
    y = np.tile(S[0] @ a[0], (9, 1))
    found = cdmagfa.detect(sparse.csr_array(S[0]), y, "3-best", amplitudes=a[0], sigma2=0.01)
    np.testing.assert_allclose(found.estimates[-1], np.tile(a[0], (9, 1)))
    assert (found.llrs[-1, :, 2] == 0).all() and (found.llrs[-1, :, :2] > 50).all()


def test_a_matrix_is_factored_once_and_llrs_are_made_only_when_asked_for(monkeypatch):
    trees, soft, kernel, search = [], set(), factor._kernel(), breadth.breadth_first
    monkeypatch.setattr(factor, "_kernel", lambda: lambda *a: trees.append(len(a[1])) or kernel(*a))
    monkeypatch.setattr(breadth, "breadth_first", lambda *a: soft.add(a[-1]) or search(*a))
    settings = {"modulation": "qpsk", "ebn0_db": 8, "stages": 0, "jobs": 1}
    cdmagfa.simulate(detector="sic", channels=uma()[:2], simulation={"trials": 300}, **settings)
    assert max(trees) == 2 and soft == {False}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("4097-best", "1 to 4096 paths"),
        ("0-best", "1 to 4096"),
        ("k-best --chips 1e5", "s for a frame"),
    ],
)
def test_a_width_or_size_out_of_reach_is_refused_with_the_estimate(gfa, options, words):
    assert words in gfa(f"simulate --beta 0.5 --ebn0-db 8 --detector {options}", 2).stderr


def test_the_names_stand_for_their_widths():
    settings = {"beta": 1, "ebn0_db": 6, "stages": 0, "simulation": {"chips": 12}, "jobs": 1}
    found = cdmagfa.simulate(detector="V-BLAST, 1best, kbest, 16 best", **settings)
    assert found.detector.tolist() == ["sic", "1-best", "k-best", "16-best"]
    assert found.errors[0] == found.errors[1] > found.errors[2] == found.errors[3]
