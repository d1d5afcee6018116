"""A first estimate of every θ, from how the wear so far grows with time and stress."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.numerics.linalg import invert


def regress(wear: Array, time: Array, features: Array, mask: Array) -> tuple[Array, Array]:
    """The slopes of log wear on log time and on standardised features, for one signal.

    All are flat along their first axis. `features` is each one's average up to the reading.
    """
    is_used = mask & (time > 0)
    log_time = jnp.log(jnp.where(is_used, time, 1.0))
    weight = is_used / jnp.maximum(is_used.sum(), 1)
    design = jnp.column_stack([log_time, features])
    design -= weight @ design
    # A slight pull towards a straight path and no effect settles a design that says nothing.
    ridge, prior = 1e-4 * jnp.eye(design.shape[1]), jnp.eye(design.shape[1])[0]
    size = jnp.where(is_used, jnp.abs(wear), 0.0)
    logs = jnp.log(size + 1e-3 * (weight @ size) + 1e-300)
    inverse = invert((weight * design.T) @ design + ridge)[0]
    slopes = inverse @ ((weight * logs) @ design + ridge @ prior)
    return jax.lax.stop_gradient((jnp.clip(slopes[0], 0.2, 5.0), slopes[1:]))
