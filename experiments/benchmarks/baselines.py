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
