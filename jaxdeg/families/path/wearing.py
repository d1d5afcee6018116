"""A general path against a normal threshold. The terms go inside the integral over its effects."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood
from jaxdeg.families.path.form import Form
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival, log_short


def true_level(form: Form, params: Params, ages: Array, effects: Array | None) -> Array:
    mean = form.mean(params, ages, effects)
    return form.h_inverse(
        jnp.clip(mean, *(-200, 200) if form.response == "log" else (-1e100, 1e100))
    )


def _smoothed(gap: Array, logs: Array, sd: Array, nodes: int) -> Array:
    """`log_short` at each node. Where the threshold is narrow beside the nodes' spacing, they would
    see a step. So they are drawn towards their mean, and each is given the variance that this takes
    away, as in Liu and West (2001). That is exact for a level that is normal given the readings."""
    weights = jax.nn.softmax(logs, 1)[..., None]
    mean = (weights * gap).sum(1, keepdims=True)
    variance = (weights * (gap - mean) ** 2).sum(1, keepdims=True)
    needed = 3.6 / nodes
    share = needed / (1 + needed) * jnp.exp(-(sd**2) / (needed * variance + 0.02 * sd**2))
    return log_short(mean + jnp.sqrt(1 - share) * (gap - mean), jnp.sqrt(sd**2 + share * variance))


def wear_survival(
    form: Form,
    nodes: int,
    params: Params,
    arrays: Readings,
    at: Moments,
    threshold: Threshold | None,
) -> WearSurvival:
    each, root = likelihood.lines(form, arrays), form.root(params)
    if form.size:
        z, logs = jax.vmap(lambda x: likelihood.quadrature(form, nodes, params, root, x))(each)
    else:
        logs = likelihood.log_likelihoods(form, nodes, params, each)[:, None]
        z = jnp.zeros((*logs.shape, 0))

    def curve(ages: Array) -> Array:
        effects = (z[..., None, :] * root).sum(-1)
        return true_level(form, params, ages, jnp.expand_dims(effects, range(2, ages.ndim)))

    if threshold is None:
        return WearSurvival(logs, 0.0, curve)
    gap = threshold.gap(curve(at.scales["time"][:, None]))
    return WearSurvival(logs, _smoothed(gap, logs, threshold.blurred(), nodes), curve)
