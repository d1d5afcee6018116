"""Samplers that JAX lacks, or has only in a form that fails at extreme parameters."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxdeg.numerics.logs import log
from jaxdeg.numerics.normal import mills


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal draws by Box and Muller's method.

    In float64 on a CPU this is twice as fast as `jax.random.normal`, because the sine and cosine
    come from short series, which vectorise, and one log serves two draws.
    """
    size = math.prod(shape)
    u, v = jax.random.uniform(key, (2, (size + 1) // 2))
    angle = (v - 0.5) * (math.pi / 2)  # a quarter of the true angle
    sin, cos = jnp.ones_like(v), jnp.ones_like(v)
    for k in range(16, 0, -2):
        sin = 1 - sin * angle**2 * (1 / (k * (k + 1)))
        cos = 1 - cos * angle**2 * (1 / (k * (k - 1)))
    sin *= angle
    for _ in range(2):
        sin, cos = 2 * sin * cos, (cos - sin) * (cos + sin)
    radius = jnp.sqrt(-2 * jnp.log(1 - u))
    return jnp.concatenate([radius * sin, radius * cos])[:size].reshape(shape)


def _gamma_parts(key: Array, shape: Array) -> tuple[Array, Array]:
    """Gamma draws by Marsaglia and Tsang's method: a factor, and the log of another.

    All entries are tried at once, where JAX has a loop for each. One try in twenty fails at most.
    """
    is_drawn = shape > 0
    shape = jnp.where(is_drawn, shape, 0.5)
    d = shape + (shape < 1) - 1 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, found = state
        keys = jax.random.split(jax.random.fold_in(key, tries + 1))
        x, u = normal(keys[0], d.shape), 1 - jax.random.uniform(keys[1], d.shape)
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        is_good = (v > 0) & (log(u) < x**2 / 2 + d * (1 - v + log(jnp.maximum(v, 1e-300))))
        return tries + 1, jnp.where(jnp.isnan(found) & is_good, v, found)

    first = jnp.int32(0), jnp.where(is_drawn, jnp.nan, jnp.zeros_like(d))
    found = jax.lax.while_loop(lambda x: (x[0] < 64) & jnp.isnan(x[1]).any(), attempt, first)[1]
    w = 1 - jax.random.uniform(jax.random.fold_in(key, 0), d.shape)
    return d * found, jnp.where(shape < 1, log(w) / shape, 0.0)


def chi_square(key: Array, freedom: Array) -> Array:
    """Draws, and 0 where there is no freedom."""
    factor, rest = _gamma_parts(key, freedom / 2)
    return 2 * factor * jnp.exp(rest)


def log_of_gamma(key: Array, shape: Array) -> Array:
    """The logs of standard gamma draws, which hold for a shape so small that the draws vanish."""
    factor, rest = _gamma_parts(key, shape)
    return log(factor) + rest


@jax.custom_jvp
def gamma(key: Array, shape: Array) -> Array:
    """Standard gamma draws, whose slope is that of their quantile."""
    return chi_square(key, 2 * shape) / 2


gamma.defjvps(None, lambda move, x, _, shape: move * jax.lax.random_gamma_grad(shape, x + 1e-300))


def wishart(key: Array, freedom: Array, root: Array) -> Array:
    """The scatter of `freedom` draws of `root` times a standard normal, by Bartlett's method."""
    keys, size = jax.random.split(key), root.shape[-1]
    left = jnp.broadcast_to(freedom[..., None] - np.arange(size), root.shape[:-1])
    factor = normal(keys[0], root.shape) * np.tri(size, k=-1) * (left > 0)[..., None, :]
    factor = root @ (factor + jnp.sqrt(chi_square(keys[1], left))[..., None] * np.eye(size))
    return factor @ factor.mT


@jax.custom_jvp
def inverse_gaussian(key: Array, clock: Array, gamma: Array) -> Array:
    """Draws with mean clock/gamma and shape clock², by Michael, Schucany and Haas's method.

    Its two roots are the mean divided and multiplied by one factor. Written so, nothing cancels
    and every draw is positive.
    """
    shape = jnp.broadcast_shapes(clock.shape, gamma.shape)
    normal_key, choice_key = jax.random.split(key)
    w = normal(normal_key, shape) ** 2 * (0.5 / clock) * (1 / gamma)
    factor = 1 + w + jnp.sqrt(w * (w + 2))
    is_large = jax.random.uniform(choice_key, shape) * (1 + factor) < 1
    return clock * (1 / gamma) * jnp.where(is_large, factor, 1 / factor)


@inverse_gaussian.defjvp
def _inverse_gaussian_jvp(given: tuple, moves: tuple) -> tuple[Array, Array]:
    """The choice of a root has no slope, so a draw is moved as its quantile would be: by -dF/f
    (Figurnov, Mohamed and Mnih, 2018). Here that needs only Mills's ratio."""
    (_, clock, gamma), x = given, inverse_gaussian(*given)
    at = (gamma * x + clock) / jnp.sqrt(x)
    ratio, fall = mills(0, at), mills(1, at)
    by_clock = 2 * x * fall / clock + 2 * jnp.sqrt(x) * ratio
    return x, by_clock * moves[1] - 2 * x**1.5 * ratio * moves[2]


def bridge_top(key: Array, before: Array, after: Array, variance: Array) -> Array:
    """A draw of the highest point of a Brownian bridge."""
    reach = 2 * variance * jax.random.exponential(key, after.shape)
    return (before + after + jnp.sqrt((after - before) ** 2 + reach + 1e-300)) / 2


def without_slope(value: Any, why: str) -> Any:
    """For draws that jump as the parameters move. Autodiff would miss the jumps, so it fails."""

    def refuse(*_: Any) -> Any:
        raise TypeError(
            f"A gradient through this simulator would be wrong, as {why}. Take differences on the "
            "same key, or weigh each draw by the gradient of its log-likelihood."
        )

    same = jax.custom_jvp(lambda x: x)
    same.defjvp(refuse)
    return same(value)


def standard_deviation(variance: Array) -> Array:
    """A square root whose gradient at 0 is 0, not NaN."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)


def positive_normal(key: Array, mean: Array, variance: Array, size: int) -> Array:
    """Normal draws given that they are positive: what redrawing gives, without a loop."""
    sd = standard_deviation(variance)
    kept = ndtr(mean / jnp.where(sd > 0, sd, 1.0))
    u = jax.random.uniform(key, (size,), minval=2.0**-53)
    return mean - sd * ndtri(u * kept)
