"""The gamma process with a gamma rate, in forms that hold as the rate's spread v tends to 0.

JAX's `betainc` has no derivatives in its shapes and `gammainc` only one, so the tails are
integrated here, which makes them differentiable to every order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics.gamma import digamma, log_gamma
from jaxdeg.numerics.logs import log1p_ratio
from jaxdeg.numerics.normal import log_complement
from jaxdeg.numerics.quadrature import gauss_legendre

_STIRLING = 0.05  # for v below this, series in v are exact to rounding


class Rule(NamedTuple):
    """A tail is integrated on `nodes` points, up to the first of the `reaches` at which the density
    has fallen by exp(-depth)."""

    nodes: int
    reaches: np.ndarray
    depth: float


EXACT = Rule(72, np.geomspace(1.0, 1e18, 80), 40.0)
# Good to 4 places, unless the shape is below 0.01 and the point lower still.
ROUGH = Rule(16, np.array([6, 9, 15, 40, 200, 2e3, 4e4, 1e6]), 14.0)


def log_rising(shape: Array, v: Array) -> Array:
    """lnΓ(1/v + shape) - lnΓ(1/v) + shape·log v, which is 0 at v = 0."""

    def remainder(w: Array) -> Array:
        return w * (1 / 12 - w**2 * (1 / 360 - w**2 * (1 / 1260 - w**2 / 1680)))

    x = shape * v
    series = (shape - 0.5) * jnp.log1p(x) + shape * (log1p_ratio(x) - 1)
    series += remainder(v / (1 + x)) - remainder(v)
    wide = jnp.where(v < _STIRLING, 1.0, v)
    direct = log_gamma(1 / wide + shape) - log_gamma(1 / wide) + shape * jnp.log(wide)
    return jnp.where(v < _STIRLING, series, direct)


def log_mixture(shape: Array, v: Array, u: Array) -> Array:
    """log E[w^shape exp(-wu)], for w gamma with mean 1 and variance v."""
    return log_rising(shape, v) - shape * jnp.log1p(v * u) - u * log1p_ratio(v * u)


def log_shortfall(v: Array) -> Array:
    """-E[log w] for the same w."""
    series = v * (1 / 2 + v * (1 / 12 - v**2 * (1 / 120 - v**2 * (1 / 252 - v**2 / 240))))
    wide = jnp.where(v < _STIRLING, 1.0, v)
    return jnp.where(v < _STIRLING, series, -jnp.log(wide) - digamma(1 / wide))


def tails(shape: Array, v: Array, u: Array, rule: Rule = EXACT) -> tuple[Array, Array]:
    """log P(U < u) and log P(U ≥ u), for U = Gamma(shape)/w.

    The density of log U is concave with its mode at U = shape. The tail on the far side of `u`
    from the mode is integrated.
    """
    shape, v, u = (x[..., None] for x in jnp.broadcast_arrays(shape, v, u))
    is_lower = u < shape
    pull, saturation = u * (1 + shape * v) / (1 + v * u), v * u / (1 + v * u)

    def fall(distance: Array) -> Array:
        shift = jnp.where(is_lower, -distance, jnp.minimum(distance, 300.0))
        growth = jnp.expm1(shift)
        return pull * growth * log1p_ratio(saturation * growth) - shape * shift

    unit = 1 / (1 + jnp.abs(shape - pull) + jnp.sqrt(pull / (1 + v * u)))
    is_beyond = fall(unit * rule.reaches) > rule.depth
    reach = jnp.where(is_beyond, rule.reaches, jnp.where(is_lower, 1e18, 300.0))
    unit, end = jax.lax.stop_gradient((unit, jnp.arcsinh(reach.min(-1, keepdims=True))))
    nodes, weights = gauss_legendre(rule.nodes)
    rising = jnp.exp(end * nodes)
    sinh, cosh = (rising - 1 / rising) / 2, (rising + 1 / rising) / 2
    area = (weights * end * unit * cosh * jnp.exp(-fall(unit * sinh))).sum(-1)
    height = shape * jnp.log(u) - log_gamma(shape) + log_mixture(shape, v, u)
    near = jnp.minimum(height[..., 0] + jnp.log(area), -1e-16)
    far = log_complement(near)
    return jnp.where(is_lower[..., 0], near, far), jnp.where(is_lower[..., 0], far, near)
