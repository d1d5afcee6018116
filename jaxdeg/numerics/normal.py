"""Normal tail functions that stay accurate, with their derivatives, far from the centre.

Everything rests on Mills' ratio M(x) = Φ(-x)/φ(x). JAX's `erfcx` is not used because it returns
0 near 26.6, nor `log_ndtr`, whose second derivative fails in the far tail.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from numpy.polynomial import chebyshev

from jaxdeg.numerics.logs import log, log_less
from jaxdeg.numerics.quadrature import gauss_legendre

LOG_2PI = math.log(2 * math.pi)
_MIDDLE, _DEGREE = 4.0, 25  # of the polynomials for M


def log_density(x: Array) -> Array:
    """log φ(x)."""
    return -0.5 * (x * x + LOG_2PI)


def _near_tail(x: Array) -> Array:
    return 0.5 * erfc(x * math.sqrt(0.5))


@functools.cache
def _polynomials() -> list[list[float]]:
    """(x + 1) M(x) and -(x + 1)² M'(x) in t = (x - 4)/(x + 4), where both are smooth from x = 0 to
    infinity. The form is that of Shepherd and Laframboise (1981)."""
    from scipy.special import erfcx

    t = chebyshev.chebpts1(20 * _DEGREE)  # enough to average out their rounding
    x, rest = _MIDDLE * (1 + t) / (1 - t), 0 * t
    for k in range(400, 0, -1):  # Laplace's fraction: M = 1/(x + 1/(x + 2/(x + ...)))
        rest = k / (x + rest)
    ratio = math.sqrt(math.pi / 2) * erfcx(x * math.sqrt(0.5))
    fall = np.where(x > 1.5, rest * ratio, 1 - x * ratio)
    each = (chebyshev.chebfit(t, y, _DEGREE) for y in ((x + 1) * ratio, (x + 1) ** 2 * fall))
    return [chebyshev.cheb2poly(series)[::-1].tolist() for series in each]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def mills(order: int, x: Array) -> Array:
    """M(x), or with `order` 1, -M'(x) = 1 - x M(x); to 14 digits, for x of 0 or more."""
    inverse, t = 1 / (x + 1), 1 - 2 * _MIDDLE / (x + _MIDDLE)
    total: Any = 0.0
    for coefficient in _polynomials()[order]:
        total = total * t + coefficient
    return total * inverse ** (order + 1)


@mills.defjvp
def _mills_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    [x], [dx] = primals, tangents
    ratio, fall = mills(0, x), mills(1, x)
    return (fall, dx * (x * fall - ratio)) if order else (ratio, -dx * fall)


def _log_mills(x: Array) -> Array:
    """log M(|x|)."""
    return log(mills(0, jnp.minimum(jnp.where(x > 0, x, -x), 1e300)))


def _mills_fall(x: Array) -> Array:
    """-M'(x), for x above about -30."""
    below = jnp.where(x > 0, 0.0, x)
    return mills(1, jnp.where(x > 0, x, -x)) - below * jnp.exp(-log_density(below))


def _log_tail(x: Array, log_mills_of_size: Array) -> Array:
    """log Φ(-x), given log M(|x|)."""
    small = log_density(x) + log_mills_of_size
    return jnp.where(x > 0, small, log_less(jnp.exp(small)))


def log_tail(x: Array) -> Array:
    """log Φ(-x)."""
    return _log_tail(x, _log_mills(x))


def log_complement(log_p: Array) -> Array:
    """log(1 - p) from log p."""
    # Both forms hold near p = ½, since the compiler may round log p differently for the choice.
    small = log_less(jnp.exp(jnp.minimum(log_p, -0.5)))
    large = log(-jnp.expm1(jnp.clip(log_p, -1.0, -1e-300)))
    return jnp.where(log_p < -math.log(2), small, large)


def log_between(low: Array, high: Array) -> Array:
    """log(Φ(high) - Φ(low)), for finite ends."""
    ends = jnp.stack(jnp.broadcast_arrays(low, high))
    near, far = log_tail(jnp.where(low + high > 0, ends, -ends[::-1]))
    return near + log_complement(far - near)


def reflection_tails(a: Array, gap: Array) -> tuple[Array, Array]:
    """The logs of Φ(a) + r and of Φ(-a) - r, where r = φ(a) M(a + gap) and gap > 0.

    The two add to one. They are the tails of the first passage of a Brownian motion with a normal
    drift, on which the lives of the inverse Gaussian and Wiener processes both rest.
    """
    a, gap = jnp.broadcast_arrays(a, gap)
    b = a + gap
    # Φ(-a) - r = φ(a) (M(a) - M(b)) cancels when b is close to a: integrate -M' there.
    is_close = (gap * jnp.maximum(-a, 1.0) < 0.1 * jnp.maximum(a, 1.0)) & (a > -20)
    points, weights = gauss_legendre(5)
    left, width = jnp.where(is_close, a, 0.0), jnp.where(is_close, gap, 0.1)
    ends = jnp.stack([a, b])
    fall = jnp.tensordot(weights, _mills_fall(left + points.reshape(-1, *[1] * a.ndim) * width), 1)
    log_mills = _log_mills(ends)
    log_mills_a, log_mills_b = log_mills
    tail_a, tail_b = _log_tail(ends, log_mills)

    log_r = jnp.where(b > 0, log_density(a) + log_mills_b, gap * (a + gap / 2) + tail_b)
    plus = jnp.logaddexp(_log_tail(-a, log_mills_a), log_r)
    close = log_density(left) + jnp.where(width == 0, -jnp.inf, log(width)) + log(fall)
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
