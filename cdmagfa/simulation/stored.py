"""Chips as a stored matrix, which is the faster way for small frames."""

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.normals import Normals


def gaussian_matrices(
    normals: Normals, frames: int, chips: int, users: int, dimensions: int
) -> Array:
    """The triangular factor of S = QR, since Sᴴ drops all of a chip vector that is outside Q.

    It has normal entries above a χ-distributed diagonal (Bartlett's decomposition).
    """
    diagonal, deviation = np.arange(min(chips, users)), (dimensions * chips) ** -0.5
    matrix = normals((frames, len(diagonal), dimensions * users), deviation)
    matrix *= np.triu(np.ones((len(diagonal), users), np.float32), 1).repeat(dimensions, axis=1)
    squares = normals.rng.chisquare(dimensions * (chips - diagonal), matrix.shape[:2])
    matrix[:, diagonal, dimensions * diagonal] = deviation * np.sqrt(squares)
    return matrix.view(np.complex64 if dimensions == 2 else np.float32)


class DrawnCodes(DenseCodes):
    def __init__(self, matrices: Array, normals: Normals) -> None:
        super().__init__(matrices)
        self.matrices, self._normals = matrices, normals

    def noise(self) -> Array:
        return self._normals((len(self.matrices), (1 + self._is_complex) * self._chips))
