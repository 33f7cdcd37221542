"""The baseline theory: soft PIC's GFA as printed, with plain pseudo-random sampling."""

import numpy as np
from numpy.typing import NDArray


def plain_gfa(beta: float, noise: float, stages: int, users: int, seed: int) -> NDArray[np.float64]:
    """The BER by stage, counted on `users` sample users."""
    rng = np.random.Generator(np.random.SFC64(seed))
    size = stages + 1
    normals = rng.standard_normal((size, users))
    estimates = np.zeros((size + 1, users))
    response, residuals = np.zeros((size, size)), np.zeros((size, size))
    errors, bers = np.ones((size + 1, users)), np.empty(size)
    for t in range(size):
        now = t + 1
        residuals[t, :now] = residuals[:now, t] = errors[:now] @ errors[t] / users
        inverse = np.linalg.inv(np.eye(now) + beta * response[:now, :now])
        covariance = inverse @ (noise + beta * residuals[:now, :now]) @ inverse.T
        # Σ turns singular as the detector converges.
        factor = np.linalg.cholesky(covariance + 1e-10 * np.eye(now))
        reaction = (np.eye(now) - inverse)[t] @ estimates[:now]
        fields = inverse[t].sum() + factor[t] @ normals[:now] + reaction
        bers[t] = np.count_nonzero(fields < 0) / users
        estimates[now] = np.tanh(fields / noise)
        errors[now] = 1 - estimates[now]
        if now < size:
            response[now, :now] = np.linalg.solve(factor.T, -normals[:now] @ errors[now] / users)
    return bers
