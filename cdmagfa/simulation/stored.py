"""Gaussian chips as a stored matrix, which is the faster way for small frames."""

import numpy as np

from cdmagfa.model.arrays import Array
from cdmagfa.simulation.codes import DenseCodes
from cdmagfa.simulation.normals import Normals


class StoredCodes(DenseCodes):
    """A new matrix of N(0, 1/N) or CN(0, 1/N) chips for each frame.

    If `compressed`, chip vectors are held in an orthonormal basis of S's own columns, since Sᴴ
    drops all else. S is then the triangular factor of its QR decomposition, with normal entries
    above a χ-distributed diagonal (Bartlett's decomposition).
    """

    def __init__(
        self,
        normals: Normals,
        frames: int,
        chips: int,
        users: int,
        dimensions: int,
        compressed: bool,
    ) -> None:
        axes, deviation = min(chips, users) if compressed else chips, (dimensions * chips) ** -0.5
        entries = np.complex64 if dimensions == 2 else np.float32
        self._normals, self._noise_shape = normals, (frames, dimensions * axes)
        matrix = normals((frames, axes, dimensions * users), deviation)
        if compressed:
            matrix *= np.triu(np.ones((axes, users), np.float32), 1).repeat(dimensions, axis=1)
            diagonal = np.arange(axes)
            squares = normals.rng.chisquare(dimensions * (chips - diagonal), (frames, axes))
            matrix[:, diagonal, dimensions * diagonal] = deviation * np.sqrt(squares)
        super().__init__(matrix.view(entries))

    def noise(self) -> Array:
        return self._normals(self._noise_shape)
