"""What a careful user would write without jaxdeg: a vectorised likelihood, from the true values.

Each loss is written once, for NumPy under SciPy's BFGS and for JAX under vmap and optax's L-BFGS.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import minimize


class Baseline(NamedTuple):
    """`simulate(rng)` gives what `loss(x, xp, *that)` needs of one data set."""

    simulate: Callable[[np.random.Generator], tuple]
    loss: Callable[..., Any]
    start: np.ndarray

    def by_scipy(self, rng: np.random.Generator) -> float:
        """The maximum for one data set."""
        return -minimize(self.loss, self.start, (np, *self.simulate(rng)), method="BFGS").fun

    def by_optax(self) -> Callable[[np.random.Generator, int], np.ndarray]:
        """A function that gives the maxima for many data sets, at BFGS's own tolerance."""
        import jax
        import jax.numpy as jnp
        import optax

        def fit(data: tuple) -> Any:
            def loss(x: Any) -> Any:
                return self.loss(x, jnp, *data)

            def step(run: tuple) -> tuple:
                x, state, count, before, _ = run
                value, grad = optax.value_and_grad_from_state(loss)(x, state=state)
                move, state = solver.update(grad, state, x, value=value, grad=grad, value_fn=loss)
                goes_on = (jnp.abs(grad).max() > 1e-5) & (before - value > 1e-10) & (count < 500)
                return x + move, state, count + 1, value, goes_on

            solver, x = optax.lbfgs(), jnp.asarray(self.start)
            first = x, solver.init(x), 0, jnp.inf, True
            return -jax.lax.while_loop(lambda run: run[-1], step, first)[3]

        def many(rng: np.random.Generator, count: int) -> np.ndarray:
            data = zip(*(self.simulate(rng) for _ in range(count)), strict=True)
            with jax.enable_x64(True):
                return np.asarray(together(tuple(map(np.array, data))))

        together = jax.jit(jax.vmap(fit))
        return many


_TIME = np.arange(21.0)


def _ig_data(rng: np.random.Generator, schedules: int) -> tuple:
    usage = rng.wald(10, 100, (schedules, 20)).cumsum(1)
    steps = np.diff(4 * _TIME**1.2) + np.diff(usage**0.8, prepend=0)
    rises = rng.wald(steps / rng.normal(5, 0.5**0.5, (30, 1)), steps**2)
    return usage, rises, rises.sum(1), -0.5 * np.log(2 * np.pi * rises**3).sum()


def _ig_loss(x: Any, xp: Any, usage: Any, rises: Any, total: Any, constant: Any) -> Any:
    alpha_t, beta_t, alpha_u, beta_u, kappa, sigma2 = xp.exp(x)
    clock = beta_t * _TIME[1:] ** alpha_t + beta_u * usage**alpha_u
    steps = xp.concatenate([clock[:, :1], clock[:, 1:] - clock[:, :-1]], 1)
    own = clock[:, -1] / total
    within = xp.log(steps) - (steps - own[:, None] * rises) ** 2 / (2 * rises)
    between = xp.log1p(sigma2 * total) + total * (own - kappa) ** 2 / (1 + sigma2 * total)
    return between.sum() / 2 - within.sum() - constant


IG_SHARED, IG_PER_UNIT = (
    Baseline(functools.partial(_ig_data, schedules=n), _ig_loss, np.log([1.2, 4, 0.8, 1, 5, 0.5]))
    for n in (1, 30)
)


def _gamma_data(rng: np.random.Generator) -> tuple:
    rises = rng.gamma(np.diff(2.2 * _TIME**1.1), 1 / rng.gamma(25, 4 / 25, (30, 1)))
    return np.log(rises).sum(0), rises.sum(1)


def _gamma_loss(x: Any, xp: Any, logs: Any, total: Any) -> Any:
    gammaln = special.gammaln if xp is np else importlib.import_module("jax.scipy.special").gammaln
    alpha, beta, rate, cv2 = xp.exp(x)
    clock, shape = beta * _TIME[1:] ** alpha, 1 / cv2
    steps, whole = xp.concatenate([clock[:1], clock[1:] - clock[:-1]]), clock[-1] + shape
    common = gammaln(whole) - gammaln(shape) + shape * xp.log(shape / rate) - gammaln(steps).sum()
    return whole * xp.log(shape / rate + total).sum() - len(total) * common - (steps - 1) @ logs


GAMMA = Baseline(_gamma_data, _gamma_loss, np.log([1.1, 2.2, 4, 0.04]))

WIENER_COV = np.block(
    [[0.5 + 0.5 * np.eye(3), 0.1 + 0.2 * np.eye(3)], [0.1 + 0.2 * np.eye(3), 0.5 + 0.5 * np.eye(3)]]
)
BLOCK_COV = np.outer([1, 1.2, 1.4], [1, 1.2, 1.4]) * [[1, 0.5, 0.6], [0.5, 1, 0.7], [0.6, 0.7, 1]]
_SPREAD = {n: np.eye(n * n)[np.flatnonzero(np.tri(n))] for n in (3, 6)}
_MEAN, _SIGMA2 = np.array([3.0, 4, 5, 5, 4, 3]), np.array([4.0, 5, 6])


def _square(lower: Any, size: int) -> Any:
    factor = (lower @ _SPREAD[size]).reshape(size, size)
    return factor @ factor.T


def _lower(cov: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(cov)[np.tril_indices(len(cov))]


def _inverse(cov: Any, xp: Any) -> tuple[Any, Any]:
    """And the log-determinant. Two batched calls to LAPACK at once can hang JAX on a CPU."""
    if xp is np:
        return np.linalg.inv(cov), np.linalg.slogdet(cov)[1]
    from jaxdeg.numerics.linalg import invert

    return invert(cov)


def _wiener_data(rng: np.random.Generator) -> tuple:
    effects = rng.multivariate_normal(_MEAN, WIENER_COV, 30)
    rises = effects[:, 3:, None] + np.sqrt(_SIGMA2)[:, None] * rng.normal(size=(30, 3, 30))
    lines = np.hstack([effects[:, :3], rises.mean(2)])
    return lines, ((rises - lines[:, 3:, None]) ** 2).sum((0, 2))


def _wiener_loss(x: Any, xp: Any, lines: Any, squares: Any) -> Any:
    units, steps, sigma2, off = 30, 30, xp.exp(x[27:]), lines - x[:6]
    noise = xp.diag(xp.concatenate([np.zeros(3), sigma2 / steps]))
    precision, log_det = _inverse(_square(x[6:27], 6) + noise, xp)
    between = units * (log_det + 6 * np.log(2 * np.pi)) + (off @ precision * off).sum()
    within = units * ((steps - 1) * xp.log(2 * np.pi * sigma2) + np.log(steps)) + squares / sigma2
    return (between + within.sum()) / 2


WIENER = Baseline(
    _wiener_data, _wiener_loss, np.concatenate([_MEAN, _lower(WIENER_COV), np.log(_SIGMA2)])
)

_RIGS, _COUNT, _AGES, _MU = 10, 5, np.arange(1.0, 11), np.array([5.0, 8, 10])
_WEIGHT, _CONSTANT = _COUNT / _AGES, 3 * _COUNT * np.log(2 * np.pi * _AGES).sum()


def _block_data(rng: np.random.Generator) -> tuple:
    y = rng.multivariate_normal(np.zeros(3), BLOCK_COV, (_RIGS, 10, _COUNT))
    y *= np.sqrt(_AGES)[:, None, None]
    y += rng.normal(1, 0.2, (_RIGS, 1, 1, 1)) * _AGES[:, None, None] * _MU
    y += rng.normal(0, 0.7, (_RIGS, 10, 1, 1))
    off = y - (mean := y.mean(2))[:, :, None]
    return mean, np.einsum("ijkl,ijkm,j->lm", off, off, 1 / _AGES)


def _block_loss(x: Any, xp: Any, mean: Any, scatter: Any) -> Any:
    """One 3 × 3 inverse serves every cell, by Sherman and Morrison's formula."""
    mu, (precision, log_det), (omega2, kappa2) = x[:3], _inverse(_square(x[3:9], 3), xp), x[9:] ** 2
    ones, off = precision.sum(0), mean - _AGES[:, None] * mu
    inflation = 1 + kappa2 * ones.sum() * _WEIGHT
    shrink = kappa2 * _WEIGHT / inflation
    pull = _COUNT * (precision @ mu - (shrink * (ones @ mu))[:, None] * ones)
    strength, b = 1 + omega2 * (_AGES @ pull @ mu), off.reshape(_RIGS, -1) @ pull.ravel()
    each = (off @ precision * off).sum((0, 2)) - shrink * ((off @ ones) ** 2).sum(0)
    squares = _WEIGHT @ each + (precision * scatter).sum() - omega2 * (b @ b) / strength
    volume = 10 * _COUNT * log_det + _CONSTANT + xp.log(inflation.prod() * strength)
    return (_RIGS * volume + squares) / 2


BLOCKED = Baseline(_block_data, _block_loss, np.concatenate([_MU, _lower(BLOCK_COV), [0.2, 0.7]]))
