"""The exact search for the cheapest path, depth first and pruned."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.kernels.trees.factor import TREES, Trees, add_scaled, combine_rows, zeros
from cdmagfa.model.arrays import Array
from cdmagfa.model.reception import Search

NODE_LIMIT = 50_000_000
"""Of one frame."""
_NODES_AT_ONCE = 1 << 21
"""Python then gets a turn, and so does an interrupt."""
_Settings = tuple[Array, Array, int, Array]


def _search(trees: Trees, which: Array, drives: Array, settings: _Settings, found: Array) -> int:
    """The number of frames done, which is 0 at the limit. No cost may be negative."""
    (_, columns, order, variances), (levels, costs, limit, paths) = trees, settings
    size, stride, count = order.shape[1], columns.shape[2], len(levels)
    offers, total = np.empty((size, count)), 0
    for frame in range(len(which)):
        tree, step, best, reached, nodes = which[frame], 0, np.inf, 0.0, 0
        combine_rows(
            paths, 0, columns, (2 * tree + 1) * size * stride, (drives[frame], size, stride)
        )
        entering = True
        while step >= 0:
            user = order[tree, step]
            mean = paths[step, user]
            if entering:
                nodes += 1
                if nodes > limit:
                    return 0
                precision = 1 / variances[tree, step]
                for b in range(count):
                    offers[step, b] = reached + (levels[b] - mean) ** 2 * precision + costs[b]
            choice, reached = 0, np.inf
            for b in range(count):
                if offers[step, b] < reached:
                    choice, reached = b, offers[step, b]
            entering = reached < best
            if entering:
                offers[step, choice], at = np.inf, step * stride
                column, level = 2 * tree * size * stride + at, levels[choice]
                add_scaled(paths, at + stride, at, columns, column, level - mean, size)
                if step == size - 1:
                    best, entering = reached, False
                    for other in range(size):
                        found[frame, other] = paths[size, other]
            step += 1 if entering else -1
        total += nodes
        if total > _NODES_AT_ONCE:
            return frame + 1
    return len(which)


@cache
def _kernel() -> Callable[..., int]:
    settings = "Tuple((f8[::1], f8[::1], i8, f8[:, ::1]))"
    return compile_kernel(_search, f"i8({TREES}, i8[::1], f8[:, ::1], {settings}, f8[:, ::1])")


def depth_first(trees: Trees, which: Array, drives: Array, search: Search) -> Array:
    found, first, paths = np.zeros(drives.shape), 0, zeros(trees.grams.shape[1:])
    settings = search.levels, search.costs - search.costs.min(), NODE_LIMIT, paths
    while first < len(found):
        done = _kernel()(tuple(trees), which[first:], drives[first:], settings, found[first:])
        if not done:
            raise NumericalError(
                f"the search for one frame passed the limit of {NODE_LIMIT:,} nodes; take fewer "
                "users or a higher Eb/N0, or use k-best"
            )
        first += done
    return found
