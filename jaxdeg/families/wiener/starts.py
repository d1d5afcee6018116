"""The parameters, sized and started by moment estimates.

With a shared schedule and a linear clock, those are all but the maximum.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Fixed, Params, Positive, Real
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.wiener import common, likelihood
from jaxdeg.families.wiener.likelihood import Frame
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.numerics.linalg import diagonal_matrix
from jaxdeg.numerics.sharing import shared


class Guess(NamedTuple):
    """For clocks scaled to 1 at the end of the test.

    `mean` and `total` describe each path's own straight line, and `noise` its sampling error.
    """

    clocks: Params
    sigma2: Array
    mean: Array
    total: Array
    noise: Array


def _scatter(at: Frame, arrays: Readings) -> tuple[Array, Array]:
    """Each signal's σ² within paths, and minus twice the log-likelihood that goes with it."""
    pooled = arrays.summary
    copies = 1.0 if pooled is None else pooled.units
    squares = (
        likelihood.residual_squares(at, arrays)
        if pooled is None
        else likelihood.pooled_squares(at, pooled)
    )
    freedom = copies * likelihood.freedom(at).sum(0)
    sigma2 = squares.sum(0) / jnp.maximum(freedom, 1.0)
    volume = (jnp.log(at.steps).sum(-1) - jnp.log(at.total)).sum(0)
    return sigma2, freedom * jnp.log(sigma2) + copies * volume


def _lines(at: Frame, arrays: Readings) -> tuple[Array, Array]:
    """The mean and covariance of the level and rate of each path's own straight line."""
    if (pooled := arrays.summary) is not None:
        return at.line(pooled.mean[None])[0], at.line(at.line(pooled.scatter).T) / pooled.units
    lines, known = at.line(likelihood.ends(arrays)), jnp.tile(arrays.mask[..., 1], 2)
    count = jnp.maximum(known.sum(0), 1)
    mean = jnp.where(known, lines, 0.0).sum(0) / count
    off = jnp.where(known, lines - mean, 0.0) / jnp.sqrt(count)
    return mean, off.T @ off


@shared
def guess(each: SignalClocks, arrays: Readings) -> Guess:
    arrays = jax.lax.stop_gradient(arrays)

    def scaled(clocks: Params) -> Frame:
        values = each(clocks, arrays.time) / each.at_end(clocks, arrays)[:, None]
        return likelihood.frame(values, arrays, True)

    clocks = each.guess(arrays, lambda clocks: _scatter(scaled(clocks), arrays)[1])
    at = scaled(clocks)
    sigma2 = _scatter(at, arrays)[0]
    mean, total = _lines(at, arrays)

    def typical(x: Array) -> Array:
        return diagonal_matrix(sigma2 * jnp.mean(x, 0, where=at.real[..., 0]))

    lever = at.first / at.total
    noise = jnp.block(
        [
            [typical(at.first * (1 + lever)), typical(-lever)],
            [typical(-lever), typical(1 / at.total)],
        ]
    )
    return Guess(clocks, sigma2, mean, total, noise)


def declare(variant: Variant, arrays: Readings) -> dict[str, Any]:
    rough, size = guess(variant.clocks, arrays), arrays.value.shape[1]
    (level, rate), total = jnp.split(rough.mean, 2), rough.total
    level_sd, rate_sd = jnp.split(jnp.sqrt(jnp.diag(total + rough.noise)), 2)

    def per_clock(value: Array) -> Any:
        return lambda earlier: value / variant.clocks.at_end(earlier, arrays)

    if variant.has_levels:
        mu_a: Any = Real(center=level, scale=level_sd, shape=(size,), about="mean initial level")
    else:
        first = jnp.mean(arrays.value[..., 0], 0, where=arrays.mask[..., 0])
        mu_a = Fixed(scale=first, shape=(size,))
    kind = common.CommonFactors if variant.has_factors(arrays) else Covariance
    cov: Any = Fixed(scale=jnp.zeros((2 * size, 2 * size)), shape=(2 * size, 2 * size))
    if variant.covariance != "none":
        cov = kind(
            scale=lambda earlier: jnp.append(jnp.ones(size), per_clock(jnp.ones(size))(earlier)),
            shape=(2 * size, 2 * size),
            blocks=variant.blocks(size),
            total=total,
            noise=rough.noise,
            about="covariance of levels and rates",
        )
    return variant.clocks.declare(arrays) | {
        "mu_a": mu_a,
        "mu_b": Real(
            center=per_clock(rate), scale=per_clock(rate_sd), shape=(size,), about="mean rate"
        ),
        "cov": cov,
        "sigma2": Positive(
            scale=per_clock(rough.sigma2), shape=(size,), about="diffusion variance"
        ),
    }


def first(clocks: SignalClocks, declared: dict[str, Any], arrays: Readings) -> Params:
    params = dict(guess(clocks, arrays).clocks)
    for name, parameter in declared.items():
        if isinstance(parameter, Covariance):
            is_exact = arrays.summary is not None and not clocks.form.key
            params[name] = parameter.estimate(params, 1e-12 if is_exact else 0.1)
        elif name not in params:
            params[name] = parameter.constrain(jnp.zeros(parameter.size), params)
    return {name: value[None] for name, value in params.items()}
