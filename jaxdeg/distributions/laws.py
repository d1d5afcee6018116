"""Tails, moments and draws of any NumPyro distribution, by quadrature where it has no formula.

All but `log_density` and `draw` go entry by entry. Of a multivariate normal they are the marginals.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp
from numpyro.distributions import Distribution

from jaxdeg.data.errors import DataError
from jaxdeg.numerics import incomplete_gamma, panels, sampling
from jaxdeg.numerics.gamma import log_gamma
from jaxdeg.numerics.normal import log_tail

_STRETCH = 8.0  # of the log of a value, so that a scan of the line covers any unit of measure
_GAMMA_RULE = incomplete_gamma.Rule(32, np.array([5, 7, 10, 15, 30, 100, 1e3, 1e5, 1e9, 1e18]), 24)


def bare(law: Distribution) -> Distribution:
    """Without the wrappers that only change a law's shape."""
    while isinstance(law, dist.Independent | dist.ExpandedDistribution):
        law = law.base_dist
    return law


def entries(law: Distribution) -> Distribution:
    """The law of each entry alone."""
    law = bare(law)
    if isinstance(law, dist.MultivariateNormal):
        return dist.Normal(law.mean, jnp.sqrt(law.variance), validate_args=False)
    if law.event_shape:
        raise DataError(
            f"The marginal laws of a {type(law).__name__} are not known. Let increment return "
            "independent entries, or a MultivariateNormal."
        )
    return law


def is_positive(law: Distribution) -> bool:
    """Whether its support is known to lie at or above 0."""
    low = getattr(bare(law).support, "lower_bound", None)
    return isinstance(low, int | float) and low >= 0


def stated(law: Distribution, name: str) -> Array | None:
    """Its "mean" or "variance", if it has a formula."""
    try:
        return jnp.asarray(getattr(law, name), float)
    except NotImplementedError:
        return None


def gamma_base(shape: Array, x: Array) -> Array:
    """The terms of the gamma law's log-density that have no rate in them."""
    return (shape - 1) * jnp.log(x) - jnp.where(shape > 0, log_gamma(shape), jnp.nan)


def log_density(law: Distribution, x: Array) -> Array:
    """`log_prob`. The gamma law's is written again, as JAX's lnΓ has slow derivatives."""
    if type(law) is not dist.Gamma:
        return law.log_prob(x)
    shape = jnp.asarray(law.concentration, float)
    return gamma_base(shape, x) + shape * jnp.log(law.rate) - law.rate * x


class Density:
    """A law without events on a line u: the log of the value, or of its size on either side."""

    def __init__(self, law: Distribution, shape: tuple[int, ...] = ()) -> None:
        self.law, self.held = law, jax.lax.stop_gradient(law)
        self.shape = jnp.broadcast_shapes(law.batch_shape, shape)
        self.edges = panels.edges_about(lambda u: self._logs(self.held, u), self.shape)

    def _size(self) -> Any:
        variance = stated(self.held, "variance")
        return 1.0 if variance is None else jnp.sqrt(jnp.nan_to_num(variance, nan=1.0, posinf=1.0))

    def value(self, u: Array) -> Array:
        grown = jnp.clip(_STRETCH * u, -650.0, 650.0)
        return jnp.exp(grown) if is_positive(self.law) else self._size() * jnp.sinh(grown)

    def place(self, x: Array) -> Array:
        """The inverse of `value`."""
        if is_positive(self.law):
            return jnp.log(jnp.maximum(x, 1e-280)) / _STRETCH
        return jnp.arcsinh(x / self._size()) / _STRETCH

    def _logs(self, law: Distribution, u: Array) -> Array:
        slope = _STRETCH * u if is_positive(law) else jnp.logaddexp(_STRETCH * u, -_STRETCH * u)
        return log_density(law, self.value(u)) + slope

    def masses(self, cuts: Array | None = None) -> tuple[Array, Array]:
        """Values, and the logs of their shares. No panel has one of the `cuts` inside it."""
        edges = self.edges
        if cuts is not None:
            places = jnp.broadcast_to(self.place(cuts), (len(cuts), *self.shape))
            edges = panels.with_cuts(edges, places)
        u, weights = panels.nodes_of(edges)
        u, weights = panels.without_voids(
            u, weights, self._logs(self.held, jax.lax.stop_gradient(u))
        )
        return self.value(u), jax.nn.log_softmax(self._logs(self.law, u) + weights, 0)

    def log_mean(self, log_f: Callable[[Array], Array], cuts: Array) -> Array:
        """Of a function that turns only near the `cuts`."""
        values, logs = self.masses(cuts)
        return logsumexp(logs + log_f(values), 0)

    def quantile(self, p: Array) -> Array:
        """For draws: straight between 416 points, which errs by 1e-4 of the spread."""
        parts = 32
        u, weights = panels.nodes_of(self.edges, 1, parts)
        shares = jax.nn.softmax(panels.finite(self._logs(self.law, u)) + weights, 0)
        widths = jnp.repeat(jnp.diff(self.edges, axis=0), parts, 0) / parts

        def one(p: Array) -> Array:
            gone = (p - jnp.cumsum(shares, 0) + shares) / jnp.maximum(shares, 1e-100)
            return self.value(self.edges[0] + (widths * jnp.clip(gone, 0.0, 1.0)).sum(0))

        return jax.lax.map(one, p.reshape(-1, *self.shape), batch_size=256).reshape(p.shape)


def tails_of_chance(below: Array, rounding: float = 0.0) -> tuple[Array, Array]:
    """The logs of a chance and of its complement. One within `rounding` of 1 is certain."""
    is_none, is_all = below < 1e-150, below >= 1 - rounding
    safe = jnp.where(is_none | is_all, 0.5, below)
    return (
        jnp.where(is_none, panels.NOTHING, jnp.where(is_all, 0.0, jnp.log(safe))),
        jnp.where(is_all, panels.NOTHING, jnp.where(is_none, 0.0, jnp.log1p(-safe))),
    )


def tails_of_density(law: Distribution, x: Array) -> tuple[Array, Array]:
    """`tails` by quadrature. One below about 1e-9 may come out as 0."""
    values, logs = Density(law, jnp.shape(x)).masses(jnp.asarray(x, float)[None])
    return (
        logsumexp(jnp.where(values < x, logs, panels.NOTHING), 0),
        logsumexp(jnp.where(values < x, panels.NOTHING, logs), 0),
    )


def _tails_of_transformed(law: dist.TransformedDistribution, x: Array) -> tuple[Array, Array]:
    def back(x: Array) -> Array:
        for transform in reversed(law.transforms):
            x = transform.inv(x)
        return x

    inner, slope = jax.jvp(back, (x,), (jnp.ones_like(x),))
    is_lost = jnp.isnan(inner)  # as below the range of a log
    below, above = tails(law.base_dist, jnp.where(is_lost, 1.0, inner))
    below, above = jnp.where(slope < 0, above, below), jnp.where(slope < 0, below, above)
    return jnp.where(is_lost, panels.NOTHING, below), jnp.where(is_lost, 0.0, above)


def _tails(law: Distribution, x: Array) -> tuple[Array, Array]:
    if hasattr(law, "log_tails"):
        return law.log_tails(x)
    if type(law) is dist.Normal:
        return log_tail((law.loc - x) / law.scale), log_tail((x - law.loc) / law.scale)
    if type(law) is dist.Gamma:  # whose cdf lacks derivatives in the shape
        shape = jnp.maximum(law.concentration, 1e-100)
        return incomplete_gamma.tails(shape, jnp.zeros(()), law.rate * x, _GAMMA_RULE)
    if isinstance(law, dist.TransformedDistribution):
        return _tails_of_transformed(law, x)
    if law.is_discrete:
        return tails_of_chance(law.cdf(jnp.ceil(x) - 1))
    try:
        jax.eval_shape(jax.jacfwd(lambda law: law.cdf(x)), law)
    except (NotImplementedError, ValueError, TypeError):  # it has none, or none with derivatives
        return tails_of_density(law, x)
    return tails_of_chance(law.cdf(x))


def tails(law: Distribution, x: Array) -> tuple[Array, Array]:
    """The logs of P(X < x) and P(X ≥ x)."""
    law, x = entries(law), jnp.asarray(x, float)
    if not is_positive(law):
        return _tails(law, x)
    below, above = _tails(law, jnp.where(x > 0, x, 1.0))
    return jnp.where(x > 0, below, panels.NOTHING), jnp.where(x > 0, above, 0.0)


def moments(law: Distribution) -> tuple[Array, Array]:
    """The mean and the variance."""
    law = entries(law)
    mean, variance = stated(law, "mean"), stated(law, "variance")
    if mean is not None and variance is not None:
        return mean, variance
    values, logs = Density(law).masses()
    mean = (jnp.exp(logs) * values).sum(0)
    return mean, (jnp.exp(logs) * (values - mean) ** 2).sum(0)


def draw_by_inversion(law: Distribution, key: Array, shape: tuple[int, ...] = ()) -> Array:
    return Density(law).quantile(jax.random.uniform(key, shape + law.batch_shape))


def _gamma_draw(law: dist.Gamma, key: Array) -> Array:
    shape = jnp.broadcast_to(law.concentration, law.batch_shape).astype(float)
    return jnp.where(shape >= 0, sampling.gamma(key, shape), jnp.nan) / law.rate


def draw(law: Distribution, key: Array) -> Array:
    """`sample`, or else by inversion. A positive law never gives 0, which has no density."""
    try:
        found = jnp.asarray(
            _gamma_draw(law, key) if type(law) is dist.Gamma else law.sample(key), float
        )
    except NotImplementedError:
        found = draw_by_inversion(law, key)
    if law.is_discrete:
        return sampling.without_slope(found, "its draws are whole numbers")
    return jnp.maximum(found, 1e-280) if is_positive(law) else found
