"""Normal tail functions that stay accurate, with their derivatives, far from the centre.

Everything rests on Mills' ratio M(x) = Φ(-x)/φ(x). JAX's `erfcx` is not used because it returns
0 near 26.6, nor `log_ndtr`, whose second derivative fails in the far tail.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxdeg.numerics.quadrature import gauss_legendre

LOG_2PI = math.log(2 * math.pi)
_FAR = 8.0  # from here on, the continued fraction below is exact to rounding
_DEPTH = 16


def log_density(x: Array) -> Array:
    """log φ(x)."""
    return -0.5 * (x * x + LOG_2PI)


def _near_tail(x: Array) -> Array:
    return 0.5 * erfc(x * math.sqrt(0.5))


def _fraction() -> tuple[np.ndarray, np.ndarray]:
    """Polynomials P and Q in 1/x², with P/(xQ) = 1/(x + 2/(x + 3/(x + ...)))."""
    inner = outer = np.ones(1)
    for k in range(_DEPTH, 1, -1):
        inner, outer = outer, np.polyadd(outer, k * np.append(inner, 0.0))
    return inner, outer


_FRACTION = [coefficients.tolist() for coefficients in _fraction()]


def _mills(x: Array) -> tuple[Array, Array]:
    """M(x) and -M'(x) = 1 - x M(x), for x above about -30."""
    is_far = x > _FAR
    near, far = jnp.where(is_far, 0.0, x), jnp.where(is_far, x, _FAR)
    # Laplace's fraction M = 1/(x + 1/(x + 2/(x + ...))), cleared of its inner divisions.
    inverse_square = 1 / (far * far)
    inner, outer = (functools.reduce(lambda y, k: y * inverse_square + k, c) for c in _FRACTION)
    rest = inner / (outer * far)
    ratio = jnp.where(is_far, 1 / (far + rest), _near_tail(near) * jnp.exp(-log_density(near)))
    return ratio, jnp.where(is_far, rest, 1 / ratio - near) * ratio


def _log_tail(x: Array, log_mills_of_size: Array) -> Array:
    """log Φ(-x), given log M(|x|)."""
    small = log_density(x) + log_mills_of_size
    return jnp.where(x > 0, small, jnp.log1p(-jnp.exp(small)))


def log_tail(x: Array) -> Array:
    """log Φ(-x)."""
    return _log_tail(x, jnp.log(_mills(jnp.where(x > 0, x, -x))[0]))


def log_complement(log_p: Array) -> Array:
    """log(1 - p) from log p."""
    # Both forms hold near p = ½, since the compiler may round log p differently for the choice.
    small = jnp.log1p(-jnp.exp(jnp.minimum(log_p, -0.5)))
    large = jnp.log(-jnp.expm1(jnp.clip(log_p, -1.0, -1e-300)))
    return jnp.where(log_p < -math.log(2), small, large)


def log_between(low: Array, high: Array) -> Array:
    """log(Φ(high) - Φ(low)), for finite ends."""
    ends = jnp.where(
        (low + high > 0)[..., None], jnp.stack([low, high], -1), -jnp.stack([high, low], -1)
    )
    near, far = jnp.unstack(
        _log_tail(ends, jnp.log(_mills(jnp.where(ends > 0, ends, -ends))[0])), axis=-1
    )
    return near + log_complement(far - near)


def reflection_tails(a: Array, gap: Array) -> tuple[Array, Array]:
    """The logs of Φ(a) + r and of Φ(-a) - r, where r = φ(a) M(a + gap) and gap > 0.

    The two add to one. They are the tails of the first passage of a Brownian motion with a normal
    drift, on which the lives of the inverse Gaussian and Wiener processes both rest.
    """
    a, gap = jnp.broadcast_arrays(a, gap)
    b = a + gap
    # Φ(-a) - r = φ(a) (M(a) - M(b)) cancels when b is close to a: integrate -M' there.
    is_close = (gap < 0.1 * jnp.maximum(a, 1.0)) & (a > -20)
    points, weights = gauss_legendre(8)
    left, width = jnp.where(is_close, a, 0.0), jnp.where(is_close, gap, 0.1)
    ends = jnp.stack([a, b], -1)
    inner = left[..., None] + width[..., None] * points
    ratio, slope = _mills(jnp.concatenate([jnp.where(ends > 0, ends, -ends), inner], -1))
    log_mills = jnp.log(ratio[..., :2])
    log_mills_a, log_mills_b = jnp.unstack(log_mills, axis=-1)
    tail_a, tail_b = jnp.unstack(_log_tail(ends, log_mills), axis=-1)

    log_r = jnp.where(b > 0, log_density(a) + log_mills_b, gap * (a + gap / 2) + tail_b)
    plus = jnp.logaddexp(_log_tail(-a, log_mills_a), log_r)
    close = log_density(left) + jnp.log(width) + jnp.log(slope[..., 2:] @ weights)
    log_share = jnp.where(a > 0, log_mills_b - log_mills_a, log_r - tail_a)
    apart = tail_a + log_complement(jnp.where(is_close, -1.0, log_share))
    minus = jnp.where(is_close, close, apart)

    plus_is_small = plus < minus
    other = log_complement(jnp.where(plus_is_small, plus, minus))
    return jnp.where(plus_is_small, plus, other), jnp.where(plus_is_small, other, minus)


def reflection(a: Array, gap: Array) -> Array:
    """The first of `reflection_tails` itself, not its log: cheaper, but it can underflow."""
    b = a + gap
    is_far = b > 25
    far, near = jnp.where(is_far, b, 25.0), jnp.where(is_far, 0.0, b)
    mills = 1 / (far + 1 / (far + 2 / (far + 3 / far)))
    exponent = jnp.where(is_far, log_density(a), gap * (a + gap / 2))
    return _near_tail(-a) + jnp.exp(exponent) * jnp.where(is_far, mills, _near_tail(near))
