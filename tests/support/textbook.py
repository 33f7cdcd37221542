"""The detectors in dense float64, written from their equations with no code from the package."""

import numpy as np


def unpack(tiles, chips, users):
    """The matrices that a batch of tiles stands for."""
    bits = (tiles[..., None] >> np.arange(32, dtype=np.uint32)) & 1
    frames, rows, columns = tiles.shape[:3]
    signs = 1.0 - 2 * bits.transpose(0, 1, 3, 2, 4).reshape(frames, 32 * rows, 32 * columns)
    return signs[:, :chips, :users] / np.sqrt(chips)


def pic(S, y, sigma2, stages, hard=False, gains=None, a=1.0, prior=0.0):
    """Fields of PIC, or of ORC-PIC when given its gains."""
    W, h, beta = S.T @ S, S.T @ y, S.shape[1] / S.shape[0]
    x, reaction, fields = [np.zeros_like(h)], 0.0, []
    for t in range(stages + 1):
        if gains is not None and t > 0:
            reaction = beta * gains[t] * (x[t - 1] - reaction)
        fields.append(h - W @ x[t] + x[t] - reaction)
        argument = a * fields[t] / sigma2 + prior
        x.append(a * (np.where(argument >= 0, 1.0, -1.0) if hard else np.tanh(argument)))
    return np.array(fields)


def belief_propagation(S, y, sigma2, stages, a=1.0, prior=0.0):
    """Fields of bp in the paper's form: R h − U + A x, with U the accumulated W x."""
    W, h, beta = S.T @ S, S.T @ y, S.shape[1] / S.shape[0]
    x, U, R, fields = np.zeros_like(h), 0.0, 0.0, []
    for _ in range(stages + 1):
        V = np.mean(a**2 - x**2)
        A = 1 / (sigma2 + beta * V)
        R = A + A * beta * V * R
        U = A * (W @ x) + A * beta * V * U
        fields.append(R * h - U + A * x)
        x = a * np.tanh(a * fields[-1] + prior)
    return np.array(fields)


def generic(S, y, f, R, J, feedback):
    W, h = S.T @ S, S.T @ y
    x, fields = [np.zeros_like(h)], []
    for t in range(len(R)):
        fields.append(
            R[t] * h - sum(J[t][s] * W @ x[s] + feedback[t][s] * x[s] for s in range(t + 1))
        )
        x.append(f(fields[t]))
    return np.array(fields)
