"""Moment estimates. With a shared schedule and a linear clock they are all but the maximum."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.likelihood import Frame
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

    def line(ends: Array) -> Array:
        first, rise = jnp.split(ends, 2, -1)
        return jnp.concatenate([first - rise / at.total * at.first, rise / at.total], -1)

    if (pooled := arrays.summary) is not None:
        return line(pooled.mean[None])[0], line(line(pooled.scatter).T) / pooled.units
    lines, known = line(likelihood.ends(arrays)), jnp.tile(arrays.mask[..., 1], 2)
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
