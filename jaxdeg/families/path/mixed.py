"""The linear mixed model: a line whose level and rate are normal needs no modes and no nodes.

Given n readings with mean clock x̄ and scatter S about it, a unit's own least-squares line has a
height at x̄ and a slope. These are jointly normal, and independent of the residual sum of squares.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.likelihood import Line
from jaxdeg.numerics.normal import LOG_2PI


def log_likelihoods(form: Form, params: Params, each: Line) -> Array:
    """Of lines whose readings are all numbers."""

    def total(x: Array) -> Array:
        return jnp.where(each.mask, x, 0.0).sum(-1)

    own, count = form.own(params), each.mask.sum(-1)
    clock = form.curve(each.time, own | {"level": jnp.zeros(()), "rate": jnp.ones(())}, form.sign)
    centre, height = (total(x) / jnp.maximum(count, 1) for x in (clock, each.value))
    x, y = clock - centre[:, None], each.value - height[:, None]
    scatter = total(x**2)
    slope = total(x * y) / jnp.where(scatter > 0, scatter, 1.0)
    residual = total((y - slope[:, None] * x) ** 2)

    place = np.array(
        [[name == other for other in form.random] for name in ("level", "rate")], float
    )
    (of_level, both), (_, of_rate) = place @ form.cov(params) @ place.T
    noise, link = params["noise_sd"] ** 2, both + centre * of_rate
    # The variances of the height and of the slope, times n and times S.
    first, second = noise + count * (of_level + centre * (both + link)), noise + scatter * of_rate
    volume = first * second - count * scatter * link**2
    high, steep = height - own["level"] - own["rate"] * centre, slope - own["rate"]
    between = (
        count * high * (high * second - 2 * scatter * link * steep) + scatter * steep**2 * first
    )
    logs = count * LOG_2PI + (count - 2) * jnp.log(noise) + jnp.log(volume)
    return total(each.jacobian) - (logs + residual / noise + between / volume) / 2
