"""EM with each unit's levels and rates as the missing data.

The updates of μ, Σ and σ² are Fang and Pan's, with divisor n throughout. Where a clock has a
shape, a Newton step finds it together with a factor on the rates, since rates that stayed put
would pin the clock down. In M4 that factor is the update of μ_b itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener import common, likelihood
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.numerics.linalg import diagonal, outer

Improve = Callable[..., Params]


class Moments(NamedTuple):
    """Each unit's mean and covariance of its (levels, rates); in M4, of (levels, u_a, u_b)."""

    mean: Array
    cov: Array


def _factor_form(params: Params) -> tuple[Array, Array, Array]:
    """M4's (levels, u_a, u_b): its mean, its covariance, and the map to (levels, rates)."""
    size = len(params["mu_a"])
    omega, eta2 = common.take_apart(params, params["cov"])
    load = jnp.concatenate([common.loadings(params)[:size], jnp.eye(2)])
    cov = load @ omega @ load.T + jnp.diag(jnp.append(eta2, jnp.zeros(2)))
    to_joint = jnp.eye(2 * size, size + 2).at[size:].set(0.0).at[size:, -1].set(params["mu_b"])
    return load.sum(1), cov, to_joint


def e_step(variant: Variant, params: Params, arrays: Readings) -> Moments:
    at = variant.frame(params, arrays)
    if not variant.has_factors(arrays):
        return Moments(*likelihood.posterior(params, at, likelihood.ends(arrays)))
    mean, cov, to_joint = _factor_form(params)
    return Moments(
        *likelihood.update(params, at, likelihood.ends(arrays), mean, cov, to_joint @ cov)
    )


def _paths(
    variant: Variant, improve: Improve, params: Params, moments: Moments, arrays: Readings
) -> tuple[Params, Array]:
    """The new clocks and σ², and the factor on each signal's rates."""
    is_scaled = bool(variant.clocks.form.key) or variant.has_factors(arrays)

    def fit(clocks: Params, arrays: Readings, moments: Moments) -> tuple[Array, Params, Array]:
        at = variant.frame(clocks, arrays)
        level, rate = jnp.split(moments.mean, 2, -1)
        level_variance, rate_variance = jnp.split(diagonal(moments.cov), 2, -1)
        both = jnp.diagonal(moments.cov, rate.shape[1], 1, 2)
        first, rise = jnp.split(likelihood.ends(arrays), 2, -1)
        # The stretch from time 0 to a later first reading is one more step.
        is_late = arrays.mask[..., 0] & (arrays.time[..., 0] > 0) & variant.has_levels
        lead, has_steps = jnp.where(is_late, at.first, 1.0), arrays.mask[..., 1]

        def total(late: Array | float, steps: Array) -> Array:
            return (jnp.where(is_late, late, 0.0) + jnp.where(has_steps, steps, 0.0)).sum(0)

        square = rate**2 + rate_variance
        best = total(rate * (first - level) - both, rate * rise) / total(
            square * lead, square * at.total
        )
        factor = best if is_scaled else jnp.ones_like(best)
        pace, blur = factor * rate, factor**2 * rate_variance
        squares = total(
            ((first - level - pace * lead) ** 2 + level_variance) / lead
            + 2 * factor * both
            + blur * lead,
            likelihood.residual_squares(at, arrays)
            + (rise - pace * at.total) ** 2 / at.total
            + blur * at.total,
        )
        count = total(1.0, arrays.step_mask.sum(-1))
        q = -(count * jnp.log(squares) + total(jnp.log(lead), jnp.log(at.steps).sum(-1))).sum() / 2
        return q, clocks | {"sigma2": squares / count}, factor

    clocks = {}
    if variant.clocks.form.key:
        clocks = improve(
            [variant.clocks.form.key], lambda *args: fit(*args)[0], params, arrays, moments
        )
    return fit(clocks, arrays, moments)[1:]


def _scaled(moments: Moments, by: Array) -> Moments:
    return Moments(moments.mean * by, moments.cov * outer(by, by))


def m_step(
    variant: Variant,
    declared: Any,
    improve: Improve,
    params: Params,
    moments: Moments,
    arrays: Readings,
    factors: Array,
) -> Params:
    """`declared` is the declaration of `cov`, and `improve` the Newton step for the clocks.

    Each unit's rates are `factors` times those that the population's parameters describe.
    """
    live = arrays.mask.any((1, 2))
    weight = live / live.sum()
    pace = jnp.broadcast_to(factors.reshape(len(live), -1), arrays.value.shape[:2])
    pace = jnp.concatenate([jnp.ones_like(pace), pace], 1)
    plain = moments if variant.has_factors(arrays) else _scaled(moments, 1 / pace)
    mean = weight @ plain.mean
    off = plain.mean - mean
    cov = (weight * off.T) @ off + (weight[:, None, None] * plain.cov).sum(0)

    if not variant.has_factors(arrays):
        new, factor = _paths(variant, improve, params, moments, arrays)
        stretch = jnp.append(jnp.ones_like(factor), factor)
        mu_a, mu_b = jnp.split(mean * stretch, 2)
        cov = declared.scatter(declared.gather(cov * jnp.outer(stretch, stretch)))
        return new | {
            "mu_a": mu_a if variant.has_levels else params["mu_a"],
            "mu_b": mu_b,
            "cov": cov,
        }

    to_joint = _factor_form(params)[2]
    joint = Moments(moments.mean @ to_joint.T, to_joint @ moments.cov @ to_joint.T)
    new, factor = _paths(variant, improve, params, _scaled(joint, pace), arrays)
    second = cov + jnp.outer(mean, mean)
    new |= {"mu_a": second[:-2, -2] / second[-2, -2], "mu_b": params["mu_b"] * factor}
    eta2 = jnp.diag(second)[:-2] - new["mu_a"] * second[:-2, -2]
    eta2 = jnp.maximum(eta2, (common.FLOOR * declared.units(new)[1]) ** 2)
    omega = cov[-2:, -2:] + jnp.outer(mean[-2:] - 1, mean[-2:] - 1)
    return new | {"cov": common.assemble(new, omega, eta2)}
