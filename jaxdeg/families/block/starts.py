"""Moment estimates, in the spirit of the supplement's starting points."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.numerics.linalg import invert, outer


class Guess(NamedTuple):
    """For clocks scaled to 1 at the end of the test."""

    clocks: Params
    mu: Array
    cov: Array
    omega: Array
    kappa: Array


@functools.partial(jax.jit, static_argnums=(0, 2, 3))  # traced once, however often it is asked for
def guess(each: SignalClocks, arrays: Readings, has_effects: bool, has_lines: bool) -> Guess:
    """`has_lines` says that the specimens of a rig share a line of their own."""
    arrays = jax.lax.stop_gradient(arrays)
    count, observed, mean, scatter = arrays.summary
    weight = count[..., None] * observed

    def line(clocks: Params) -> tuple[Array, Array]:
        h = each(clocks, arrays.time)[..., 0] / each.at_end(clocks, arrays)
        h = jnp.broadcast_to(h, (*h.shape[:-1], mean.shape[-1]))
        return h, (weight * mean).sum((0, 1, 2)) / (weight * h).sum((0, 1, 2))

    def misfit(clocks: Params) -> Array:
        h, mu = line(clocks)
        return jnp.log((weight * (mean - h * mu) ** 2).sum((0, 1, 2)))

    clocks = each.guess(arrays, misfit)
    h, mu = line(clocks)
    off = observed * (mean - h * mu)

    def covariance(squares: Array, freedom: Array) -> Array:
        total = (squares / jnp.sqrt(outer(h, h))).sum((0, 1, 2))
        norm = jnp.sqrt(jnp.maximum((freedom[..., None] * observed).sum((0, 1, 2)), 1e-9))
        return total / outer(norm, norm)

    # The scatter within cells is free of both effects. Where it is scant, lean on all of it.
    overall = covariance(scatter + count[..., None, None] * outer(off, off), count)
    spare = jnp.maximum(count - 1, 0.0)
    is_ample = (spare[..., None] * observed).sum((0, 1, 2)).min() > 3 * len(mu)
    cov = jnp.where(is_ample & has_effects, covariance(scatter, spare), overall / (1 + has_effects))
    cov += jnp.diag(jnp.diag(overall)) * jnp.where(is_ample, 1e-8, 1e-3)

    # Each rig's slope by least squares, then each cell's common shift off that line.
    size = jnp.diag(cov)
    strength = (weight * h * mu**2 / size).sum((1, 2, 3))
    tilt = (weight * off * mu / size).sum((1, 2, 3)) / jnp.where(strength > 0, strength, 1.0)
    rigs = (strength > 0).sum()
    omega2 = (tilt**2).sum() / rigs
    off -= observed * has_lines * tilt[:, None, None, None] * h * mu
    pull = invert(cov)[0].sum(0)
    is_full = observed.all(-1)
    noise = h.mean(-1) / (pull.sum() * jnp.maximum(count, 1.0))
    cells = jnp.maximum(is_full.sum(), 1)
    shifts = jnp.where(is_full, (off @ pull / pull.sum()) ** 2, 0.0).sum() / cells
    blur = jnp.where(is_full, noise, 0.0).sum() / cells + 1e-3 / pull.sum()
    kappa2 = jnp.maximum(shifts - blur, 0.2 * blur)
    return Guess(clocks, mu, cov, jnp.sqrt(omega2 + 0.1 * rigs / strength.sum()), jnp.sqrt(kappa2))
