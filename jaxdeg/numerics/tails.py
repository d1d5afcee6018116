"""Quantiles and means of a positive random variable, from the logs of its two tails."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.quadrature import gauss_legendre

Tails = Callable[[Array], tuple[Array, Array]]  # x -> (log P(X > x), log P(X ≤ x)), elementwise

_REACH = 200.0  # quantiles are sought within a factor of exp(_REACH) of the typical value


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    moved: Array
    tries: Array

    @property
    def done(self) -> Array:
        return (self.moved < 1e-12).all()


def _straighten(log_odds: Array) -> Array:
    """Roughly the probit, in which most distributions are close enough to a line for Newton."""
    log_odds = jnp.clip(log_odds, -1e150, 1e150)
    return log_odds * (4 + log_odds**2) ** -0.25


def _root(excess: Callable[[Array], Array], like: Array) -> Array:
    """Elementwise root of a rising function: Newton inside a bracket, else bisection."""

    def step(search: _Search) -> _Search:
        x = search.x
        value, slope = jax.jvp(excess, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value < 0, x, search.low), jnp.where(value < 0, search.high, x)
        cap = 2.0**search.tries
        newton = x - jnp.clip(jnp.where(slope > 0, value / slope, jnp.sign(value) * cap), -cap, cap)
        is_close = (jnp.abs(newton - x) < 1e-12) & (slope > 0)
        is_safe = is_close | ((newton > low) & (newton < high) & (search.tries < 25))
        new = jnp.where(search.moved < 1e-12, x, jnp.where(is_safe, newton, (low + high) / 2))
        return _Search(new, low, high, jnp.abs(new - x), search.tries + 1)

    zero = jnp.zeros_like(like)
    return iterate(step, _Search(zero, zero - _REACH, zero + _REACH, zero + 1, zero), 80).state.x


def quantile(tails: Tails, p: Array, typical: Array) -> Array:
    """The x with P(X ≤ x) = p; 0 or infinity where none is in reach. Differentiable."""
    inside = (p > 0) & (p < 1)
    safe = jnp.where(inside, p, 0.5)
    target = _straighten(jnp.log(safe) - jnp.log1p(-safe))

    def excess(x: Array) -> Array:
        log_sf, log_cdf = tails(typical * jnp.exp(x))
        return _straighten(log_cdf - log_sf) - target

    def divide(linear: Callable[[Array], Array], right: Array) -> Array:
        return right / linear(jnp.ones_like(right))

    x = jax.lax.custom_root(excess, jnp.zeros_like(target), _root, divide)
    value = jnp.where(x < 1 - _REACH, 0.0, jnp.where(x > _REACH - 1, jnp.inf, typical * jnp.exp(x)))
    return jnp.where(inside, value, jnp.where(p == 0, 0.0, jnp.where(p == 1, jnp.inf, jnp.nan)))


def mean_below(tails: Tails, quartiles: Array, limit: Array) -> Array:
    """E[X | X ≤ limit], as the median plus the area above it less the area below it.

    The nodes spread from the median on a sinh scale in log x, as wide as the quartiles suggest.
    """
    points, weights = gauss_legendre(10, 12)
    lower, median, upper = jax.lax.stop_gradient(jnp.maximum(quartiles, 1e-30 * quartiles[2]))
    width = jnp.clip(jnp.log(upper / lower) / 2, 1e-9, 1.0)
    reach = jnp.stack([-30.0, jnp.minimum(jnp.log(limit / median), 60.0)])
    ends = jnp.arcsinh(reach / width)[:, None]
    x = median * jnp.exp(width * jnp.sinh(ends * points))
    dx = x * width * jnp.cosh(ends * points) * ends * weights
    log_sf, log_cdf = tails(jnp.append(x.ravel(), limit))
    failed, beyond = jnp.exp(log_cdf[-1]), jnp.exp(log_sf[-1])
    below = jnp.exp(log_cdf[: len(points)])
    above = jnp.exp(log_sf[len(points) : -1]) - beyond
    return median + (below @ dx[0] + above @ dx[1]) / failed
