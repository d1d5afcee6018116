"""EM with each unit's γ, and each step's split between the scales, as the missing data."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.models.inverse_gaussian import likelihood
from jaxdeg.models.inverse_gaussian.shares import RULES, inverse_share
from jaxdeg.models.parameters import Params
from jaxdeg.models.readings import Readings

if TYPE_CHECKING:
    from jaxdeg.models.inverse_gaussian.model import InverseGaussian


class Moments(NamedTuple):
    """γ's mean and variance by unit, and E[1/ς] by scale, unit and step."""

    gamma_mean: Array
    gamma_variance: Array
    inverse_share: dict[str, Array]


def _gains(model: InverseGaussian, params: Params, arrays: Readings) -> dict[str, Array]:
    return {t.scale: jnp.diff(t(params, arrays.scales[t.scale])) for t in model.terms}


def e_step(model: InverseGaussian, params: Params, arrays: Readings) -> Moments:
    gains, rises = _gains(model, params, arrays), model.rises(arrays)
    nodes = model.nodes or RULES[model.quadrature]
    shares = {}
    for scale, own in gains.items():
        rest = sum((gain for other, gain in gains.items() if other != scale), jnp.zeros(()))
        rule = model.quadrature if len(gains) > 1 else "closed_form"
        shares[scale] = inverse_share(rule, nodes, own, rest, rises)
    clock = model.clock_steps(params, arrays).sum(1)
    return Moments(
        *likelihood.posterior(*model.effect(params), clock, arrays.summary.total), shares
    )


def m_step(model: InverseGaussian, params: Params, moments: Moments, arrays: Readings) -> Params:
    """Newton on the clocks' part of Q, Σ [log τ + τ E γ - τ² E[1/ς]/(2Δy)]; the rest is closed."""
    is_random = model.random_effect is not None

    def pooled_gamma(params: Params, arrays: Readings) -> Array:
        steps = jnp.where(arrays.step_mask, model.clock_steps(params, arrays), 0.0)
        return steps.sum() / arrays.summary.total.sum()

    def coefficients(scale: str) -> list[Array]:
        moves = arrays.step_mask & (jnp.diff(arrays.scales[scale]) > 0)
        squared = moments.inverse_share[scale] / model.rises(arrays)
        each = [jnp.where(moves, x, 0.0) for x in (1.0, moments.gamma_mean[:, None], squared)]
        return [x.sum(0, keepdims=True) for x in each] if len(arrays.scales[scale]) == 1 else each

    def expected(clocks: Params, arrays: Readings, weights: dict[str, list[Array]]) -> Array:
        q = clock = jnp.zeros(())
        for scale, gain in _gains(model, clocks, arrays).items():
            count, linear, squared = weights[scale]
            q += (count * jnp.log(jnp.where(count > 0, gain, 1.0)) - squared * gain**2 / 2).sum()
            clock += ((linear if is_random else count) * gain).sum()
        # A common γ is a parameter, and its best value is ΣΛ/ΣY.
        return q + (clock if is_random else clock**2 / (2 * arrays.summary.total.sum()))

    names = [name for name in params if name.startswith(("alpha_", "beta_"))]
    new = model.improve(names, expected, params, arrays, {s: coefficients(s) for s in model.scales})
    if not is_random:
        return new | {"gamma": pooled_gamma(new, arrays)}
    seen = arrays.summary.total > 0
    kappa = jnp.mean(moments.gamma_mean, where=seen)
    sigma2 = jnp.mean((moments.gamma_mean - kappa) ** 2 + moments.gamma_variance, where=seen)
    return new | model.name_effect(kappa, sigma2)
