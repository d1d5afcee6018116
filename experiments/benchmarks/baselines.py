"""What a careful user would write without jaxdeg: a vectorised NumPy likelihood under BFGS.

Each function simulates one data set, fits it from the true values, and returns the maximum.
"""

import numpy as np
from scipy.optimize import minimize


def inverse_gaussian(rng: np.random.Generator, *, shared: bool) -> float:
    units, time = 30, np.arange(21.0)
    usage = np.pad(rng.wald(10, 100, (1 if shared else units, 20)).cumsum(1), ((0, 0), (1, 0)))
    steps = np.diff(4 * time**1.2) + np.diff(usage**0.8)
    rises = rng.wald(steps / rng.normal(5, 0.5**0.5, (units, 1)), steps**2)
    total, constant = rises.sum(1), -0.5 * np.log(2 * np.pi * rises**3).sum()

    def loss(x: np.ndarray) -> float:
        alpha_t, beta_t, alpha_u, beta_u, kappa, sigma2 = np.exp(x)
        steps = np.diff(beta_t * time**alpha_t) + np.diff(beta_u * usage**alpha_u)
        own = steps.sum(1) / total
        within = np.log(steps) - (steps - own[:, None] * rises) ** 2 / (2 * rises)
        between = np.log1p(sigma2 * total) + total * (own - kappa) ** 2 / (1 + sigma2 * total)
        return between.sum() / 2 - within.sum() - constant

    return -minimize(loss, np.log([1.2, 4, 0.8, 1, 5, 0.5]), method="BFGS").fun


WIENER_COV = np.block(
    [[0.5 + 0.5 * np.eye(3), 0.1 + 0.2 * np.eye(3)], [0.1 + 0.2 * np.eye(3), 0.5 + 0.5 * np.eye(3)]]
)
BLOCK_COV = np.outer([1, 1.2, 1.4], [1, 1.2, 1.4]) * [[1, 0.5, 0.6], [0.5, 1, 0.7], [0.6, 0.7, 1]]


def _square(lower: np.ndarray, size: int) -> np.ndarray:
    factor = np.zeros((size, size))
    factor[np.tri(size, dtype=bool)] = lower
    return factor @ factor.T


def wiener(rng: np.random.Generator) -> float:
    units, steps = 30, 30
    mean, sigma2 = np.array([3.0, 4, 5, 5, 4, 3]), np.array([4.0, 5, 6])
    effects = rng.multivariate_normal(mean, WIENER_COV, units)
    rises = effects[:, 3:, None] + np.sqrt(sigma2)[:, None] * rng.normal(size=(units, 3, steps))
    lines = np.hstack([effects[:, :3], rises.mean(2)])
    squares = ((rises - lines[:, 3:, None]) ** 2).sum((0, 2))

    def loss(x: np.ndarray) -> float:
        sigma2, off = np.exp(x[27:]), lines - x[:6]
        cov = _square(x[6:27], 6) + np.diag(np.append(np.zeros(3), sigma2 / steps))
        between = (
            units * np.linalg.slogdet(2 * np.pi * cov)[1]
            + (off.T * np.linalg.solve(cov, off.T)).sum()
        )
        within = (
            units * ((steps - 1) * np.log(2 * np.pi * sigma2) + np.log(steps)) + squares / sigma2
        )
        return (between + within.sum()) / 2

    lower = np.linalg.cholesky(WIENER_COV)[np.tril_indices(6)]
    return -minimize(loss, np.concatenate([mean, lower, np.log(sigma2)]), method="BFGS").fun


def blocked(rng: np.random.Generator) -> float:
    rigs, count, time, mu = 10, 5, np.arange(1.0, 11), np.array([5.0, 8, 10])
    y = (
        rng.multivariate_normal(np.zeros(3), BLOCK_COV, (rigs, 10, count))
        * np.sqrt(time)[:, None, None]
    )
    y += rng.normal(1, 0.2, (rigs, 1, 1, 1)) * time[:, None, None] * mu + rng.normal(
        0, 0.7, (rigs, 10, 1, 1)
    )
    mean = y.mean(2)
    scatter = np.einsum("ijkl,ijkm,j->lm", y - mean[:, :, None], y - mean[:, :, None], 1 / time)

    def loss(x: np.ndarray) -> float:
        line, cov, omega2 = time[:, None] * x[:3], _square(x[3:9], 3), x[9] ** 2
        spread = time[:, None, None] * cov / count + x[10] ** 2
        precision, off = np.linalg.inv(spread), mean - line
        pull = np.einsum("jlm,jm->jl", precision, line)
        a, b = (pull * line).sum(), (pull * off).sum((1, 2))
        volume = np.linalg.slogdet(2 * np.pi * spread)[1] + 3 * np.log(count)
        volume += (count - 1) * (np.linalg.slogdet(2 * np.pi * cov)[1] + 3 * np.log(time))
        squares = np.einsum("ijl,jlm,ijm->", off, precision, off) + np.trace(
            np.linalg.solve(cov, scatter)
        )
        squares -= omega2 * (b**2).sum() / (1 + omega2 * a)
        return (rigs * (volume.sum() + np.log1p(omega2 * a)) + squares) / 2

    lower = np.linalg.cholesky(BLOCK_COV)[np.tril_indices(3)]
    return -minimize(loss, np.concatenate([mu, lower, [0.2, 0.7]]), method="BFGS").fun
