"""First passage of a Brownian motion whose level and rate are normal."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm

from jaxdeg.numerics.normal import log_complement, log_density, reflection_tails
from jaxdeg.numerics.quadrature import on_panels


def known_gap_tails(
    gap: Array, rate: Array, variance: Array, sigma2: Array, clock: Array
) -> tuple[Array, Array]:
    """log R and log F for a positive `gap` to the threshold and a rate N(`rate`, `variance`).

    R = Φ((G - mτ)/s) - exp(2mG/σ² + 2vG²/σ⁴) Φ(-(G + mτ + 2vGτ/σ²)/s), with s² = σ²τ + vτ².
    """
    spread = jnp.sqrt(clock * (sigma2 + variance * clock))
    log_cdf, log_sf = reflection_tails(
        (rate * clock - gap) / spread, 2 * gap * spread / (sigma2 * clock)
    )
    return log_sf, log_cdf


def fixed_gap_tails(mean: Array, cov: Array, sigma2: Array, clock: Array) -> tuple[Array, Array]:
    """`random_gap_tails` where the gap has no variance, and so needs no quadrature."""
    gap, variance = jnp.where(mean[0] > 0, mean[0], 1.0), jnp.maximum(cov[1, 1], 0.0)
    log_sf, log_cdf = known_gap_tails(gap, mean[1], variance, sigma2, clock)
    return jnp.where(mean[0] > 0, log_sf, -690.0), jnp.where(mean[0] > 0, log_cdf, 0.0)


def random_gap_tails(mean: Array, cov: Array, sigma2: Array, clock: Array) -> tuple[Array, Array]:
    """The tails at one clock value, with (gap, rate) normal. A gap of 0 or less has failed.

    The gap is integrated out on panels that crowd where the integrand turns: where the drift just
    reaches the threshold, and where the gap closes.
    """
    sd = jnp.sqrt(jnp.maximum(cov[0, 0], 1e-24 * mean[0] ** 2 + 1e-200))
    slope = cov[0, 1] / sd
    variance = jnp.maximum(cov[1, 1] - slope**2, 0.0)
    closed, tilt = -mean[0] / sd, sd - slope * clock
    tilt = jnp.where(jnp.abs(tilt) > 1e-6 * sd, tilt, 1e-6 * sd)
    turn = (mean[1] * clock - mean[0]) / tilt
    width = jnp.sqrt(clock * (sigma2 + variance * clock)) / tilt
    layer = sigma2 / (sd * (jnp.abs(mean[1]) + jnp.sqrt(cov[1, 1] + sigma2 / clock)))
    edges = jnp.concatenate(
        [
            jnp.array([-13.0, -9, -6, -4, -2, 0, 2, 4, 6, 9, 13]),
            turn + width * jnp.array([-6.0, -2.5, 0, 2.5, 6]),
            closed + layer * jnp.array([1.0, 6]),
        ]
    )
    closed = jax.lax.stop_gradient(jnp.clip(closed, -1e3, 1e3))
    edges = jnp.sort(jnp.clip(jax.lax.stop_gradient(edges), jnp.clip(closed, -13, 12), 13))
    z, mass = on_panels(edges, 8)  # the mass is 0 where edges were clipped together
    log_mass = jnp.where(mass > 0, jnp.log(jnp.where(mass > 0, mass, 1.0)), -jnp.inf)
    log_mass += log_density(z)
    gap = jnp.maximum(mean[0] + sd * z, 1e-12 * sd)
    log_sf, log_cdf = known_gap_tails(gap, mean[1] + slope * z, variance, sigma2, clock)
    at_once = jnp.where(closed > -35, norm.logcdf(closed), -jnp.inf)
    log_sf = logsumexp(log_mass + log_sf)
    log_cdf = logsumexp(jnp.append(log_mass + log_cdf, at_once))
    return from_smaller(log_sf, log_cdf)


def from_smaller(log_sf: Array, log_cdf: Array) -> tuple[Array, Array]:
    """Keep the smaller tail, and make the other its exact complement."""
    is_early = log_cdf < log_sf
    other = log_complement(jnp.where(is_early, log_cdf, log_sf))
    return jnp.where(is_early, other, log_sf), jnp.where(is_early, log_cdf, other)


def rise_tails(kappa: Array, sigma2: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
    """log R and log(1 - R) for R = Φ((κH - Λ)/s) + exp(2Λκ + 2Λ²σ²) Φ(-(Λ + κH + 2ΛHσ²)/s).

    Here H is `rise` and s² = H(1 + Hσ²). An inverse Gaussian process rises by H when a Brownian
    motion with drift γ ~ N(κ, σ²) takes the time H to reach Λ.
    """
    spread = jnp.sqrt(rise) * jnp.sqrt(1 + rise * sigma2)
    return reflection_tails((kappa * rise - clock) / spread, 2 * clock * spread / rise)
