"""The exact search for the nearest vector of a finite grid, depth first and pruned."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.model.arrays import Array


def _search(
    grams: Array,
    matched: Array,
    points: Array,
    costs: Array,
    ridge: float,
    limit: int,
    found: Array,
) -> bool:
    """Minimise xᵀWx − 2hᵀx + Σ costs[level], over x[k] in points[frame, k]. False at the limit.

    With L Lᵀ = W + ridge, that is |L⁻¹h − Lᵀx|² + Σ (costs − ridge · x²) and a constant.
    """
    frames, size, levels = points.shape
    factor, extra = np.empty((size, size)), np.empty((size, levels))
    target, x, reached = np.empty(size), np.empty(size), np.zeros(size + 1)
    order, offers = np.empty(size, np.int64), np.empty((size, levels))
    pivots = np.empty(size)
    for frame in range(frames):
        gram = grams[min(frame, len(grams) - 1)]
        for user in range(size):
            order[user], pivots[user] = user, gram[user, user] + ridge
        # The weakest user first, so that the search starts from the surest. Rows go by user.
        for step in range(size):
            for other in range(step + 1, size):
                a, b = order[other], order[step]
                if pivots[a] * points[frame, a, 0] ** 2 < pivots[b] * points[frame, b, 0] ** 2:
                    order[step], order[other] = a, b
            user = order[step]
            factor[user, step] = root = np.sqrt(max(pivots[user], ridge))
            for other in order[step + 1 :]:
                rest = gram[other, user]
                for before in range(step):
                    rest -= factor[other, before] * factor[user, before]
                factor[other, step] = rest / root
                pivots[other] -= (rest / root) ** 2
            rest, least = matched[frame, user], np.inf
            for before in range(step):
                rest -= factor[user, before] * target[before]
            target[step] = rest / root
            for level in range(levels):
                extra[step, level] = costs[level] - ridge * points[frame, user, level] ** 2
                least = min(least, extra[step, level])
            for level in range(levels):
                extra[step, level] -= least
        best, step, entering, nodes = np.inf, size - 1, True, 0
        while step < size:
            user = order[step]
            if entering:
                if (nodes := nodes + 1) > limit:
                    return False
                rest = target[step]
                for later in range(step + 1, size):
                    rest -= factor[order[later], step] * x[later]
                for level in range(levels):
                    miss = rest - factor[user, step] * points[frame, user, level]
                    offers[step, level] = reached[step + 1] + miss * miss + extra[step, level]
            choice = 0
            for level in range(1, levels):
                if offers[step, level] < offers[step, choice]:
                    choice = level
            reached[step], x[step] = offers[step, choice], points[frame, user, choice]
            offers[step, choice] = np.inf
            entering = reached[step] < best and step > 0
            if reached[step] < best and step == 0:
                best = reached[0]
                for place in range(size):
                    found[frame, order[place]] = x[place]
            step += -1 if entering else 1
    return True


@cache
def sphere_search() -> Callable[..., bool]:
    arrays = "f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[::1]"
    return compile_kernel(_search, f"b1({arrays}, f8, i8, f8[:, ::1])")
