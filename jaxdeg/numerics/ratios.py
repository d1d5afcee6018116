"""Ratios that are 0/0 at 0, in forms that are smooth through it."""

import jax.numpy as jnp
from jax import Array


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
