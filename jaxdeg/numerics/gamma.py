"""lnΓ and its derivatives for positive arguments, by Stirling's series.

JAX's own expand into far more code, above all the second derivative, which goes through ζ.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.numerics.normal import LOG_2PI

_SHIFT = 8  # from here on, the series are exact to rounding
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


def _shifted(x: Array) -> tuple[Array, Array, Array, list[Array]]:
    """Whether x is small; a point at which the series hold; and, for the way back from it, the
    slope and the values of (x + k)(x + 7 - k) for k from 0 to 3."""
    is_small, small = x < _SHIFT, jnp.minimum(x, _SHIFT + 1.0)
    first = small * (small + 7)
    pairs = [first, first + 6, first + 10, first + 12]
    return is_small, jnp.where(is_small, x + _SHIFT, x), 2 * small + 7, pairs


def _series(z: Array, divisor: Callable[[int], int]) -> Array:
    """Σ Bₙ/(divisor(n) zⁿ), over even n."""
    inverse, total = 1 / (z * z), jnp.zeros(())
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
        total = (total + bernoulli / divisor(2 * k)) * inverse
    return total


@jax.custom_jvp
@jax.jit
def log_gamma(x: Array) -> Array:
    is_small, z, _, (a, b, c, d) = _shifted(x)
    stirling = (z - 0.5) * jnp.log(z) + z * (_series(z, lambda n: n * (n - 1)) - 1) + LOG_2PI / 2
    exact = stirling - jnp.log(jnp.where(is_small, a * b * c * d, 1.0))
    return jnp.where(x == 1, 0.0, exact)  # padding is 1, and must add nothing


@jax.custom_jvp
@jax.jit
def digamma(x: Array) -> Array:
    is_small, z, slope, (a, b, c, d) = _shifted(x)
    back = slope * ((a + b) / (a * b) + (c + d) / (c * d))
    return jnp.log(z) - 0.5 / z - _series(z, lambda n: n) - jnp.where(is_small, back, 0.0)


@jax.jit
def _trigamma(x: Array) -> Array:
    is_small, z, slope, pairs = _shifted(x)
    back = sum((slope * slope / pair - 2) / pair for pair in pairs)
    return (1 + 0.5 / z + _series(z, lambda _: 1)) / z + jnp.where(is_small, back, 0.0)


log_gamma.defjvps(lambda dx, _, x: dx * digamma(x))
digamma.defjvps(lambda dx, _, x: dx * _trigamma(x))
