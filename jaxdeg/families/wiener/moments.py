"""The normal laws of a unit's signals and rates: Fang and Pan's equations (1) to (9)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.life import Start
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.exposure import Exposure
from jaxdeg.numerics import compiling
from jaxdeg.numerics.linalg import diagonal_matrix

USING = {"levels": (True, False), "increments": (False, True), "both": (True, True)}


@compiling.quick(0)
def signals(
    variant: Variant, params: Params, start: Start, exposure: Exposure, times: Array, weight: float
) -> tuple[Array, Array]:
    """The mean and covariance at `times` of the change since the start, plus `weight` levels."""
    (mean, cov), clocks = start.state(variant, params, exposure), variant.clocks
    more = exposure.gain(params, start.time, times[:, None] - start.time)
    gain = clocks.form.advance(exposure.age(params, start.time), more, clocks.shape(params))
    reach = jnp.concatenate(
        [diagonal_matrix(jnp.full_like(gain, weight)), diagonal_matrix(gain)], -1
    )
    return reach @ mean, reach @ cov @ reach.mT + diagonal_matrix(params["sigma2"] * gain)


@compiling.quick(0, 3)
def posterior(
    variant: Variant, params: Params, arrays: Readings, using: str
) -> tuple[Array, Array]:
    """Each unit's levels and rates, given some of its readings."""
    at, seen = variant.evidence(params, arrays)
    used = np.repeat(USING[using], arrays.value.shape[1])
    return likelihood.posterior(params, at._replace(observed=at.observed & used), seen)


@compiling.quick(0)
def innovations(variant: Variant, params: Params, arrays: Readings) -> Array:
    return variant.innovations(params, arrays)
