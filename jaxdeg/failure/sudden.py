"""Sudden failure, at the hazard (k/λ)(t/λ)^(k-1)·exp(link × true level)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.numerics.quadrature import gauss_legendre

_MOST = 100.0  # the log of a hazard that nothing survives


def cumulative_hazard(
    params: Params, age: Array, curve: Callable[[Array], Array] | None = None
) -> Array:
    """Up to each `age`. With a link, `curve` gives the true levels at ages along a new last axis,
    and may add axes before that."""
    shape, is_begun = params["sudden_shape"], age > 0
    age = jnp.where(is_begun, age, params["sudden_scale"])
    logs = shape * jnp.log(age / params["sudden_scale"])
    if curve is not None:  # the cube crowds the nodes towards age 0, where the hazard may be steep
        y, weights = gauss_legendre(16)
        pull = params["sudden_link"] * curve(age[..., None] * jnp.exp(3 * np.log(y) / shape))
        logs += logsumexp(jnp.clip(pull, -1e6, 1e6) + np.log(3 * y**2 * weights), -1)
    return jnp.where(is_begun, jnp.exp(jnp.minimum(logs, _MOST)), 0.0)
