"""What a gauge needs of a family, worked out from its tails where it gives nothing more."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxdeg.core.parameters import Params
from jaxdeg.gauge.rising.unit import Process
from jaxdeg.numerics.tails import quantile

_LONG = 30.0  # clocks, after which a rise is nearly normal given the unit's effect


def log_density(process: Process, params: Params, clock: Array, rise: Array) -> Array:
    """From the slope of the smaller tail."""
    rise = rise + jnp.zeros_like(clock)
    (below, above), (up, down) = jax.jvp(
        lambda rise: process.rise_tails(params, clock, rise), (rise,), (rise,)
    )
    tail, slope = jnp.where(below < above, below, above), jnp.where(below < above, up, -down)
    is_known = (slope > 0) & (tail > -1e100)
    return jnp.where(is_known, tail + jnp.log(jnp.where(is_known, slope, 1.0) / rise), -1e100)


def _spread(process: Process, params: Params, clock: Array) -> tuple[Array, Array]:
    """About the mean and variance of the rise over `clock`, for each unit of it."""
    low, middle, high = quantile(
        lambda rise: process.rise_tails(params, clock, rise)[::-1],
        jnp.asarray(ndtr(np.sqrt(3) * np.arange(-1, 2))),
        jax.lax.stop_gradient(clock),
    )
    return (low + 4 * middle + high) / 6 / clock, (high - low) ** 2 / 12 / clock


def growth(process: Process, params: Params, clock: Array) -> tuple[Array, Array, Array]:
    long = _LONG * clock
    m, whole = _spread(process, params, long)
    if not process.has_random_effect:
        return m, whole, jnp.zeros(())
    v = _spread(process, process.condition(params, _LONG * long, _LONG * long * m), long)[1]
    return m, v, jnp.maximum(whole - v, 0.0) / long
