"""EM with each line's effects as the missing data, and the quadrature as the E-step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood
from jaxdeg.families.path.form import Form
from jaxdeg.numerics.linalg import outer


class Moments(NamedTuple):
    """By line and node: the effects, as departures from the population's, and their weights."""

    effects: Array
    weights: Array


def e_step(form: Form, nodes: int, params: Params, arrays: Readings) -> Moments:
    if not form.size:
        return Moments(jnp.zeros((len(arrays.value), 1, 0)), jnp.ones((len(arrays.value), 1)))
    root = form.root(params)
    z, logs = jax.vmap(lambda line: likelihood.quadrature(form, nodes, params, root, line))(
        likelihood.lines(form, arrays)
    )
    return Moments(z @ root.T, jax.nn.softmax(logs))


def population(form: Form, params: Params, effects: Array, weights: Array) -> Params:
    """The mean and covariance of the effects, which have a closed form."""
    share = weights / weights.sum()
    if form.batch:
        return {"block_sd": jnp.sqrt((share * effects[..., 0] ** 2).sum())}
    if not form.random:
        return {}
    mean = jnp.tensordot(share, effects, 2)
    moved = form.own(params, mean)
    cov = jnp.tensordot(share, outer(effects - mean, effects - mean), 2)
    return {name: moved[name] for name in form.random} | {"cov": cov}


def m_step(
    form: Form,
    improve: Callable[..., Params],
    params: Params,
    moments: Moments,
    arrays: Readings,
    factors: Array,
) -> Params:
    """Newton on the curve and the error, then the effects' own law, whose mean is folded back.

    That is Liu, Rubin and Wu's expanded EM. Each line's rate is `factors` times `rate`.
    """
    effects, weights = moments
    if "rate" in form.random and "rate" not in form.positive:
        effects = effects.at[..., form.random.index("rate")].divide(factors[:, None])

    def expected(shared: Params, arrays: Readings, moments: Moments, factors: Array) -> Array:
        def one(line: likelihood.Line, effects: Array, weights: Array, factor: Array) -> Array:
            own = dict(shared)
            own |= {"rate": own["rate"] * factor} if "rate" in own else {}
            mean = form.mean(own, line.time, effects[:, None])
            terms = likelihood.log_terms(form.error, line, mean, shared["noise_sd"])
            return jnp.where(weights > 0, weights * terms, 0.0).sum()

        return jax.vmap(one)(likelihood.lines(form, arrays), *moments, factors).sum()

    names = [*form.curve.parameters, "noise_sd"]
    new = improve(names, expected, params, arrays, moments, factors)
    return params | new | population(form, params | new, effects, weights)
