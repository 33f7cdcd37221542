"""A sparse signal, which takes the place of the users' symbols in compressed sensing."""

from dataclasses import dataclass

import numpy as np

from cdmagfa.model.arrays import Array


@dataclass(frozen=True)
class SparseSignal:
    """Each entry of x is N(0, 1) with the probability ε, and is 0 otherwise."""

    sparsity: float
    """ε, which is also E x²."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        x = np.zeros(shape, np.float32)
        support = rng.random(shape, np.float32) < self.sparsity
        x[support] = rng.standard_normal(np.count_nonzero(support), np.float32)
        return x
