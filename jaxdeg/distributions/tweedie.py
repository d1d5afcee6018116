"""Tweedie's laws with a power of 2 or more, which are exponentially tilted stable laws.

Write q = power - 2, α = q/(q + 1) and w = y^-q/(q (q + 1) φ). By Zolotarev's (1986) integral for a
stable density,

    f(y) = (q w/y) exp(-deviance/2φ) (1/π) ∫ exp(B - w (exp(B) - 1)) du, over u from 0 to π,
    B(u) = (α S(αu) + (1 - α) S((1 - α)u) - S(u))/(1 - α), with S(x) = log(sin(x)/x).

Every term is positive, so it holds where the usual series cancels.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from jaxdeg.distributions import laws
from jaxdeg.numerics.logs import exprel

_NODES = 48
_DEPTH = 32.0  # the fall in the integrand's log at which it ends


def _exponent(alpha: Array, v: Array) -> Array:
    """B at u = π tanh v, in a form that keeps its digits as α tends to 0 and u to π."""
    u, rest = np.pi * jnp.tanh(v), 2 * np.pi / (1 + jnp.exp(2 * v))
    sin, part = jnp.sin(jnp.minimum(u, rest)), jnp.sin(alpha * u)
    shrunk = jnp.log1p(-2 * jnp.sin(alpha * u / 2) ** 2 - jnp.cos(u) * part / sin)
    return alpha / (1 - alpha) * jnp.log(part / (alpha * sin)) + shrunk - jnp.log1p(-alpha)


def _log_integral(alpha: Array, log_w: Array) -> Array:
    """By the midpoint rule in v, where the integrand is even and dies away."""
    alpha, log_w = jnp.broadcast_arrays(alpha, log_w)
    log_w = jnp.maximum(log_w, -250.0)
    held_alpha, held_log_w = jax.lax.stop_gradient((alpha, log_w))
    goal = jnp.logaddexp(0.0, np.log(_DEPTH) - held_log_w)

    def halve(step: Array, log: Array) -> Array:
        is_short = _exponent(held_alpha, jnp.exp(log)) < goal
        return log + jnp.where(is_short, 1.0, -1.0) * 5.0 * 0.5**step

    end = jnp.exp(jax.lax.fori_loop(0, 9, halve, jnp.full_like(held_log_w, -5.0)) + 0.02)
    v = end * ((np.arange(_NODES) + 0.5) / _NODES).reshape(-1, *[1] * end.ndim)
    exponent = jnp.clip(_exponent(alpha, v), 0.0, 300.0)
    logs = exponent - jnp.exp(log_w) * jnp.expm1(exponent) - 2 * jnp.log(jnp.cosh(v))
    # Where the shape is huge, rounding hides B, and the saddlepoint's form is exact.
    saddle = -(jnp.log(2 * np.pi * alpha) + log_w) / 2
    return jnp.where(saddle < -9.5, saddle, logsumexp(logs, 0) + jnp.log(end / _NODES))


class Tweedie(Distribution):
    """The law with this mean, and variance `dispersion`·`mean`^`power`.

    A `power` of 2 is the gamma law, and 3 the inverse Gaussian. The density is exact. Over a time
    Δt, a Tweedie process has `Tweedie(mean·Δt, dispersion·Δt^(1 - power), power)`.
    """

    arg_constraints: ClassVar[Any] = {
        "loc": constraints.positive,
        "dispersion": constraints.positive,
        "power": constraints.greater_than_eq(2.0),
    }
    support = constraints.positive

    def __init__(
        self,
        mean: ArrayLike,
        dispersion: ArrayLike,
        power: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        given = [jnp.asarray(x, float) for x in promote_shapes(mean, dispersion, power)]
        self.loc, self.dispersion, self.power = given
        shape = jnp.broadcast_shapes(*(x.shape for x in given))
        super().__init__(shape, validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return laws.draw_by_inversion(self, key, sample_shape)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        q, log = self.power - 2 + 1e-9, jnp.log(jnp.asarray(value, float))
        off, log_size = log - jnp.log(self.loc), -jnp.log((q + 1) * self.dispersion)
        deviance = jnp.exp(log_size - q * jnp.log(self.loc)) * (
            jnp.expm1(off) - off * exprel(-q * off)
        )
        integral = _log_integral(q / (q + 1), log_size - q * log - jnp.log(q))
        return log_size - (q + 1) * log - deviance + integral

    def log_tails(self, value: ArrayLike) -> tuple[Array, Array]:
        return laws.tails_of_density(self, jnp.asarray(value, float))

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(laws.tails(self, jnp.asarray(value))[0])

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.loc, self.batch_shape)

    @property
    def variance(self) -> Array:
        return self.dispersion * self.loc**self.power
