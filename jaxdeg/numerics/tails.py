"""Quantiles and means of a positive random variable, from the logs of its two tails."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.quadrature import gauss_legendre

Tails = Callable[[Any], tuple[Any, Any]]  # x -> (log P(X > x), log P(X ≤ x)), elementwise

_REACH = 200.0  # quantiles are sought within a factor of exp(_REACH) of the typical value
_STEPS = 80


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    moved: Array
    tries: Array

    @property
    def done(self) -> Array:
        return (self.moved < 1e-12).all()


def straighten(log_odds: Any) -> Any:
    """Roughly the probit, in which most distributions are close enough to a line for Newton."""
    log_odds = log_odds.clip(-1e150, 1e150)
    return log_odds * (4 + log_odds**2) ** -0.25


def _begin(zero: Any) -> _Search:
    return _Search(zero, zero - _REACH, zero + _REACH, zero + 1, zero)


def _advance(xp: Any, search: _Search, value: Any, slope: Any) -> _Search:
    """A step towards the root of a rising function: Newton inside a bracket, else bisection."""
    x = search.x
    low, high = xp.where(value < 0, x, search.low), xp.where(value < 0, search.high, x)
    cap = 2.0**search.tries
    newton = x - xp.clip(xp.where(slope > 0, value / slope, xp.sign(value) * cap), -cap, cap)
    is_close = (xp.abs(newton - x) < 1e-12) & (slope > 0)
    is_safe = is_close | ((newton > low) & (newton < high) & (search.tries < 25))
    new = xp.where(search.moved < 1e-12, x, xp.where(is_safe, newton, (low + high) / 2))
    return _Search(new, low, high, xp.abs(new - x), search.tries + 1)


def root(excess: Callable[[Array], Array], like: Array) -> Array:
    """The elementwise root of a rising function, within ±200. Differentiable."""

    def solve(excess: Callable[[Array], Array], zero: Array) -> Array:
        def step(search: _Search) -> _Search:
            return _advance(jnp, search, *jax.jvp(excess, (search.x,), (jnp.ones_like(zero),)))

        return iterate(step, _begin(zero), _STEPS).state.x

    def divide(linear: Callable[[Array], Array], right: Array) -> Array:
        return right / linear(jnp.ones_like(right))

    return jax.lax.custom_root(excess, jnp.zeros_like(like), solve, divide)


def _host_root(
    excess: Callable[[Any, Any], Any], like: np.ndarray, guess: Any, enough: float
) -> Any:
    """The same search with secants for slopes, so that nothing but the function is compiled.

    `excess` is also told which entries are still wanted. The first step may use a `guess` at the
    slope. The search ends once the error is below `enough`. A secant's is less than its step
    times how far away the point before was. That is taken both in probits and in x, since a tail
    that levels off bends sharply within a small part of a probit.
    """
    search, before = _begin(np.zeros_like(like)), (like * np.nan, like * np.nan)
    for step in range(_STEPS):
        live, value = ~(search.moved < 1e-12), np.zeros_like(like)
        if not live.any():
            break
        value[live] = excess(search.x[live], live)
        # A secant from far out in a tail is so steep that it would pass for convergence.
        is_fair = np.abs(before[1]) < 1e6
        slope = np.where(is_fair, (value - before[1]) / (search.x - before[0]), np.nan)
        slope = np.where(value == 0, 1.0, slope if step or guess is None else guess)
        away = np.maximum(np.abs(before[1]), 10 * np.abs(search.x - before[0]))
        doubt = np.where(slope > 0, np.fmin(away, 1.0), 1.0)
        before, search = (search.x, value), _advance(np, search, value, slope)
        if enough:
            search = search._replace(moved=search.moved * (search.moved * doubt > enough))
    return search.x


def quantile(tails: Tails, p: Any, typical: Any, xp: Any = jnp) -> Any:
    """The x with P(X ≤ x) = p; 0 or infinity where none is in reach.

    It is differentiable, or with NumPy as `xp` it runs on the host.
    """
    return quantiles(lambda x, _: tails(typical * xp.exp(x)), p, typical, xp)


def quantiles(
    tails: Callable[[Any, Any], tuple[Any, Any]],
    p: Any,
    typical: Any,
    xp: Any,
    slope: Any = None,
    enough: float = 0.0,
) -> Any:
    """The same where each entry has a law of its own: `tails` takes log(x/typical), and which
    entries those are. The host can use a rough `slope` of the straightened log-odds in log x."""
    inside = (p > 0) & (p < 1)
    safe = xp.where(inside, p, 0.5)
    target = straighten(xp.log(safe) - xp.log1p(-safe))

    def excess(x: Array, which: Any = ...) -> Array:
        log_sf, log_cdf = tails(x, which)
        return straighten(log_cdf - log_sf) - target[which]

    x = _host_root(excess, target, slope, enough) if xp is np else root(excess, target)
    value = xp.where(x < 1 - _REACH, 0.0, xp.where(x > _REACH - 1, xp.inf, typical * xp.exp(x)))
    return xp.where(inside, value, xp.where(p == 0, 0.0, xp.where(p == 1, xp.inf, xp.nan)))


def mean_below(tails: Tails, quartiles: Any, limit: Any, panels: int = 12, xp: Any = jnp) -> Any:
    """E[X | X ≤ limit], as the median plus the area above it less the area below it.

    The nodes spread from the median on a sinh scale in log x, as wide as the quartiles suggest.
    """
    points, weights = gauss_legendre(10, panels)
    quartiles = xp.maximum(quartiles, 1e-30 * quartiles[2])
    lower, median, upper = quartiles if xp is np else jax.lax.stop_gradient(quartiles)
    width = xp.clip(xp.log(upper / lower) / 2, 1e-9, 1.0)
    reach = xp.stack([-30.0, xp.minimum(xp.log(limit / median), 60.0)])
    ends = xp.arcsinh(reach / width)[:, None]
    x = median * xp.exp(width * xp.sinh(ends * points))
    dx = x * width * xp.cosh(ends * points) * ends * weights
    log_sf, log_cdf = tails(xp.append(x.ravel(), limit))
    failed, beyond = xp.exp(log_cdf[-1]), xp.exp(log_sf[-1])
    below = xp.exp(log_cdf[: len(points)])
    above = xp.exp(log_sf[len(points) : -1]) - beyond
    return median + (below @ dx[0] + above @ dx[1]) / failed
