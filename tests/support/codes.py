"""Families of spreading codes, as [chip, user] with unit columns."""

import numpy as np
from scipy.linalg import circulant, hadamard


def multipath_walsh(chips, users, taps=(1, 0.7, 0, -0.5, 0, 0, 0, 0.3), scrambled=True):
    rng = np.random.default_rng(1)
    signs = rng.choice([-1, 1], (chips, 1)) if scrambled else 1
    codes = signs * hadamard(chips)[:, rng.permutation(chips)[:users]]
    received = circulant(np.pad(taps, (0, chips - len(taps)))) @ codes
    return received / np.linalg.norm(received, axis=0)


def gold(users):
    """Of length 1023, from the preferred pair of GPS, each at a random shift."""

    def sequence(*taps):
        bits = [1] * 10
        while len(bits) < 1023:
            bits.append(sum(bits[-tap] for tap in taps) % 2)
        return 1 - 2 * np.array(bits)

    first, second = sequence(3, 10), sequence(2, 3, 6, 8, 9, 10)
    shifts = np.random.default_rng(1).integers(1023, size=users)
    codes = [np.roll(first * np.roll(second, user), shift) for user, shift in enumerate(shifts)]
    return np.transpose(codes) / 1023**0.5


def banded(chips, users, width):
    """Each user has this many neighbouring chips."""
    signs = np.random.default_rng(1).choice([-1, 1], (chips, users))
    offsets = (np.arange(chips)[:, None] - np.arange(users) * chips // users) % chips
    return signs * (offsets < width) / width**0.5


def sparse_signatures(chips, users):
    rng = np.random.default_rng(1)
    return (rng.random((chips, users)).argsort(axis=0) < 4) * rng.choice(
        [-0.5, 0.5], (chips, users)
    )
