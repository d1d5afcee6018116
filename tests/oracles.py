"""Dense multivariate normals over all readings of a unit or rig, straight from the definitions."""

import numpy as np
from scipy import stats


def clock(params, time, signal):
    return time ** params["power"][signal] if "power" in params else time


def wiener_law(params, time, signal):
    """The mean and covariance of readings, and their covariance with (levels, rates)."""
    tau, pick = clock(params, time, signal), np.eye(len(params["mu_a"]))[signal]
    design = np.hstack([pick, pick * tau[:, None]])
    noise = (signal[:, None] == signal) * params["sigma2"][signal] * np.minimum.outer(tau, tau)
    link = design @ params["cov"]
    return design @ np.append(params["mu_a"], params["mu_b"]), link @ design.T + noise, link


def wiener_log_likelihood(params, data, conditional=False):
    total = 0.0
    for unit in range(len(data.units)):
        rows = data.unit == unit
        mean, cov, _ = wiener_law(params, data.time[rows], data.signal[rows])
        keep = np.eye(rows.sum())
        if conditional:
            keep = np.diff(keep, axis=0)[np.diff(data.signal[rows]) == 0]
        total += stats.multivariate_normal(keep @ mean, keep @ cov @ keep.T).logpdf(
            keep @ data.value[rows]
        )
    return total


def block_law(params, data, rows):
    time, signal, unit = data.time[rows], data.signal[rows], data.unit[rows]
    values, vectors = np.linalg.eigh(params["cov"])
    root, signals = vectors * np.sqrt(np.abs(values)) @ vectors.T, np.arange(len(params["mu"]))
    mean = clock(params, time, signal) * params["mu"][signal]
    own = np.array(
        [
            (root * clock(params, t, signals) @ root)[j, signal]
            for t, j in zip(time, signal, strict=True)
        ]
    )
    together = time[:, None] == time
    cov = (
        params.get("omega", 0) ** 2 * np.outer(mean, mean) + params.get("kappa", 0) ** 2 * together
    )
    return mean, cov + own * (together & (unit[:, None] == unit))


def block_log_likelihood(params, data, per_specimen=False):
    group = data.unit if per_specimen else data.block
    rigs = [group == g for g in np.unique(group)]
    return sum(
        stats.multivariate_normal(*block_law(params, data, rows)).logpdf(data.value[rows])
        for rows in rigs
    )


def dense_information(law, x, step=1e-5):
    """The Fisher information of N(*law(x)), by differences."""
    inverse = np.linalg.inv(law(x)[1])
    moves = [
        [(a - b) / (2 * step) for a, b in zip(law(x + h), law(x - h), strict=True)]
        for h in np.eye(len(x)) * step
    ]
    return np.array(
        [
            [np.trace(inverse @ c @ inverse @ d) / 2 + m @ inverse @ n for n, d in moves]
            for m, c in moves
        ]
    )


def surviving_share(start, drift, root, gaps, times, steps, rng):
    """Simulate paths on a fine grid, with each barrier moved in by Siegmund's 0.5826·σ·√dt."""
    dt = times[-1] / steps
    barrier = gaps - 0.5826 * np.sqrt((root**2).sum(1) * dt)
    level, alive, shares = start.copy(), (start < gaps).all(1), []
    for _ in range(steps):
        level += drift * dt + rng.standard_normal(level.shape) @ root.T * np.sqrt(dt)
        alive &= (level < barrier).all(1)
        shares.append(alive.mean())
    return np.array(shares)[np.round(np.asarray(times) / dt).astype(int) - 1]
