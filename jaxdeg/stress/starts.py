"""A first estimate of every θ, from how the wear so far grows with time and stress."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.readings import Readings
from jaxdeg.numerics.linalg import invert
from jaxdeg.stress.layout import Conditions, signals


@jax.jit  # traced once for all the models that are compared
def _regress(wear: Array, time: Array, features: Array, mask: Array) -> tuple[Array, Array]:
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


def first_estimate(
    arrays: Readings,
    scale: str,
    at: Conditions,
    profile_id: Array,
    follows_units: bool,
    on_rate: bool,
) -> Array:
    """Shaped (feature, signal). `arrays` are the base's, with a line of `scale` for each unit."""
    wear, time, count = arrays.value, arrays.scales[scale], signals(arrays)
    standard = (jnp.asarray(at.segments.features) - at.centre) / at.spread
    mean = (
        at.segments.integral(standard, profile_id, time) / jnp.where(time > 0, time, 1.0)[..., None]
    )
    if follows_units:
        wear, time = wear - wear[..., :1], time - time[..., :1]

    def flat(x: Array, *more: int) -> Array:
        x = jnp.broadcast_to(x, (*wear.shape, *more))
        return (jnp.moveaxis(x, wear.ndim - 2, 0) if count > 1 else x).reshape(count, -1, *more)

    each = flat(wear), flat(time), flat(mean, mean.shape[-1]), flat(arrays.mask)
    bend, slopes = jax.vmap(_regress)(*each)
    return ((slopes if on_rate else slopes / bend[:, None]) / at.spread).T
