"""Logarithms and exponentials: in plain arithmetic, and as ratios that hold at 0.

XLA calls the C library for `log` and `expm1`, and then vectorises nothing that it fused with the
call. The forms here are for positive and finite float64 arguments.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """From x = 2ᵉm with m near 1, and log m = 2 artanh((m - 1)/(m + 1)). NaN carries through."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    near_1 = jax.lax.bitcast_convert_type(bits - (exponent << 52), np.float64)
    s, series = (near_1 - 1) / (near_1 + 1), 0 * x
    for k in range(21, 1, -2):
        series = (series + 2 / k) * (s * s)
    return exponent * math.log(2) + (2 * s + s * series)


log.defjvps(lambda dx, _, x: dx / x)


@jax.custom_jvp
def log_of_product(x: Array) -> Array:
    """Along the last axis, held between 1e-300 and 1e300. `jets.sum_of_logs` has no such bound."""
    return log(x.prod(-1).clip(1e-300, 1e300))


log_of_product.defjvps(lambda dx, _, x: (dx / x).sum(-1))


@jax.custom_jvp
@jax.jit
def log_less(p: Array) -> Array:
    """log(1 - p), for p from 0 to 0.7, by the same series."""
    s, series = p / (p - 2), jnp.zeros(())
    for k in range(9, 1, -2):
        series = (series + 2 / k) * (s * s)
    return jnp.where(p < 0.03, s * (2 + series), log(1 - p))


log_less.defjvps(lambda dp, _, p: dp / (p - 1))


def expm1(x: Array) -> Array:
    """To 13 digits."""
    series = x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4)))
    return jnp.where(jnp.abs(x) < 1e-3, series, jnp.exp(x) - 1)


def log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x."""
    is_small = jnp.abs(x) < 1e-3
    small, safe = jnp.where(is_small, x, 0.0), jnp.where(is_small, 1.0, x)
    series = 1 - small * (1 / 2 - small * (1 / 3 - small * (1 / 4 - small * (1 / 5 - small / 6))))
    return jnp.where(is_small, series, jnp.log1p(safe) / safe)


def exprel(z: Array) -> Array:
    """(exp(z) - 1)/z."""
    is_small = jnp.abs(z) < 0.01
    series = 1 + z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6 * (1 + z / 7)))))
    safe = jnp.where(is_small, 1.0, z)
    return jnp.where(is_small, series, jnp.expm1(safe) / safe)
