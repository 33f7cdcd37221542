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


def constellation(name):
    """The points of unit mean energy and their bits, by the formulas of 3GPP TS 38.211, 5.1."""
    size = {"bpsk": 2, "qpsk": 4}.get(name) or int(name.split("-")[0])
    bits = (np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)) & 1

    def level(bits):
        signs, value = 1 - 2 * bits, 0
        for place in range(bits.shape[1]):
            value = signs[:, -1 - place] * (2**place - value)
        return value

    is_complex = name == "qpsk" or name.endswith("qam")
    points = level(bits[:, ::2]) + 1j * level(bits[:, 1::2]) if is_complex else level(bits)
    return points / np.sqrt(np.mean(np.abs(points) ** 2)), bits


def correlation_factor(chips, rho):
    return np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(chips), range(chips))))


def posterior(u, gain, variance, points, a):
    """P(point) of each user, if u = gain · a · point + noise of this variance, real or complex."""
    distances = np.abs(u[:, None] - gain * a[:, None] * points) ** 2 / variance
    distances /= 1 if np.iscomplexobj(points) else 2
    odds = np.exp(distances.min(axis=1, keepdims=True) - distances)
    return odds / odds.sum(axis=1, keepdims=True)


def real_system(S, y):
    """I and Q as two real users of unit power."""
    if not np.iscomplexobj(y):
        return S, y
    return np.block([[S.real, -S.imag], [S.imag, S.real]]), 2**0.5 * np.r_[y.real, y.imag]


def _moments(u, tau, levels, a, prior):
    logs = np.log(prior) - (u[:, None] - a[:, None] * levels) ** 2 / (2 * np.reshape(tau, (-1, 1)))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    mean = chances @ levels
    return a * mean, a**2 * (chances @ levels**2 - mean**2)


def receiver(name, S, y, sigma2, stages, levels, a, prior):
    """Fields and estimates by stage of zf, lmmse, oamp, ep or a whitened rule, on a real system."""
    W, h, I, results = S.T @ S, S.T @ y, np.eye(S.shape[1]), []  # noqa: E741
    mean, spread = prior @ levels, prior @ levels**2 - (prior @ levels) ** 2
    precision, shift, x, v, u = (
        np.full(len(h), 1 / spread),
        mean / spread,
        0 * h,
        np.mean(a**2),
        0 * h,
    )
    for t in range(stages + 1):
        if name == "zf":
            u, tau = np.linalg.solve(W, h), sigma2 * np.diag(np.linalg.inv(W))
        elif name in ("lmmse", "ep"):
            C = np.linalg.inv(a[:, None] * W * a / sigma2 + np.diag(precision))
            noise = 1 / (1 / np.diag(C) - precision)
            cavity = noise * (C @ (a * h / sigma2 + shift) / np.diag(C) - shift)
            u, tau = a * cavity, a**2 * noise
        elif name == "oamp":
            g = np.mean(np.linalg.eigvalsh(W) / (sigma2 + v * np.linalg.eigvalsh(W)))
            u, tau = x + np.linalg.solve(sigma2 * I + v * W, h - W @ x) / g, 1 / g - v
        else:
            keys = "whitening", "cancellation", "field_cancellation", "field_memory"
            whitening, J, cancelled, memory = (
                name[key][min(t, len(name[key]) - 1)] for key in keys
            )
            inverse = np.linalg.inv(I + whitening / sigma2 * W)
            d = np.diag(inverse @ W)
            u = inverse @ (h - W @ (J * x + cancelled * u)) / d + J * x + memory * u
            tau = (1 - whitening / sigma2 * d) * sigma2 / d
        estimate, s = _moments(u, tau, levels, a, prior)
        results.append((u, estimate))
        if name == "ep":
            s = np.maximum(s / a**2, 1e-12)
            step = 0.1 * (1 / s > 1 / noise)
            shift = shift + step * (estimate / a / s - cavity / noise - shift)
            precision = precision + step * (1 / s - 1 / noise - precision)
        elif name == "oamp":
            alpha = min(s.mean() / tau, 0.99)
            x, v = (estimate - alpha * u) / (1 - alpha), tau * alpha / (1 - alpha)
        else:
            x = estimate
    return [np.array(each) for each in zip(*results, strict=True)]


def mimo(detector, S, y, beta, sigma2, stages, points, a, gains=()):
    """Fields, estimates and decided points, for a built-in name or a diagonal generic rule."""
    W, h = S.conj().T @ S, S.conj().T @ y
    x, V, z, u, reaction, kappa, results = [0 * h], np.mean(a**2), 0, 0, 0, 0, []
    for t in range(stages + 1):
        c = 1 / sigma2
        if detector == "bp":
            c, kappa = 1, 1 / (sigma2 + beta * V)
            z = kappa * (y - S @ x[t] + beta * V * z)
            u = S.conj().T @ z + kappa * x[t]
        elif isinstance(detector, str):
            carry = beta * gains[t] if "orc" in detector and t else 0
            reaction, kappa = carry * (x[t - 1] - reaction), 1 - carry * kappa
            u = h - W @ x[t] + x[t] - reaction
        else:
            R, J, memory = (
                detector[k][t] for k in ("matched_gain", "cancellation", "field_memory")
            )
            u = R * h - J * (W @ x[t] - x[t]) + memory * u
            kappa = detector["signal_gain"][t] if "signal_gain" in detector else R + memory * kappa
        chances = posterior(u, kappa, kappa / c, points, a)
        decided, mean = chances.argmax(axis=1), chances @ points
        V = np.mean(a**2 * (chances @ np.abs(points) ** 2 - np.abs(mean) ** 2))
        x.append(a * (points[decided] if "hard" in detector else mean))
        results.append((u, x[-1], decided))
    return [np.array(each) for each in zip(*results, strict=True)]
