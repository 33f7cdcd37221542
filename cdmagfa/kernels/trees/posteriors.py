"""Each user's posterior given a path's other users, averaged over a list of paths."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cdmagfa.kernels.compiler import compile_kernel
from cdmagfa.kernels.functions import exp, log, maximum
from cdmagfa.kernels.trees.factor import combine_rows
from cdmagfa.kernels.values import WIDTH, Value, vector_code
from cdmagfa.model.arrays import Array


def _log_sum(count: Value, term: Callable[[Value], Value]) -> Value:
    """ln Σ exp. In logarithms, no LLR needs a limit."""
    largest = term(count.like(0)).variable()
    with count.times() as index:
        largest.store(maximum(largest.load(), term(index)))
    total = largest.load().like(0).variable()
    with count.times() as index:
        total.store(total.load() + exp(term(index) - largest.load()))
    return largest.load() + log(total.load())


@vector_code
def _average(out: Value, logs: Value, paths: list[Value], users: list[Value]) -> None:
    """ln Σ_p weight[p] P(b | p) as [level, user], where ln P(b | p) = b pull − b² G[k,k]/2 + c."""
    (pulls, weights, live), (diagonal, stride, levels, count) = paths, users

    def place(path: Value, level: Value) -> Value:
        return logs.at((path * count + level) * WIDTH)

    with stride.pieces(WIDTH) as (first, _):
        curvature = diagonal.at(first).load(WIDTH) * 0.5
        with live.times() as path:
            pull = pulls.at(path * stride + first).load(WIDTH)
            with count.times() as b:
                level = levels.at(b).load()
                place(path, b).store((pull - curvature * level) * level)
            shift = _log_sum(count, lambda b: place(path, b).load(WIDTH)) - weights.at(path).load()
            with count.times() as b:
                place(path, b).store(place(path, b).load(WIDTH) - shift)
        with count.times() as b:
            out.at(b * stride + first).store(_log_sum(live, lambda p: place(p, b).load(WIDTH)))


def _posteriors(
    grams: Array,
    which: Array,
    drives: Array,
    lists: Array,
    levels: Array,
    prior_field: float,
    evidence: Array,
) -> None:
    """The weights come from G itself, which is more exact than the costs where it is singular."""
    (frames, live, size), stride = lists.shape, grams.shape[2]
    pulls, weights = np.empty((live, stride)), np.empty(live)
    logs = np.empty(live * len(levels) * WIDTH)
    for frame in range(frames):
        gram = grams[which[frame]]
        for path in range(live):
            combine_rows(pulls, path * stride, gram, 0, (lists[frame, path], size, stride))
            weight = 0.0
            for user in range(size):
                own, b = drives[frame, user] + prior_field, lists[frame, path, user]
                weight += b * (own - (pulls[path, user] + gram[size, user] * b) / 2)
                pulls[path, user] = own - pulls[path, user]
            weights[path] = weight
        weights -= weights[0]
        users = gram[size], stride, levels, len(levels)
        _average(evidence[frame], logs, (pulls, weights, live), users)


@cache
def posteriors_kernel() -> Callable[..., None]:
    cube = "f8[:, :, ::1]"
    return compile_kernel(
        _posteriors, f"void({cube}, i8[::1], f8[:, ::1], {cube}, f8[::1], f8, {cube})"
    )
