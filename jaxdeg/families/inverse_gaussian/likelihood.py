"""The exact likelihood, with γ integrated out once per unit.

With S = ΣΛ, Y = ΣΔy and g = S/Y, a unit contributes

    Σ [log Λ - ½ log(2πΔy³) - (Λ - gΔy)²/(2Δy)] - ½ log(1 + σ²Y) - Y(g - κ)²/(2(1 + σ²Y)).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.numerics.jets import sum_of_logs
from jaxdeg.numerics.normal import LOG_2PI


class Pooled(NamedTuple):
    """What a shared schedule leaves of the steps: a few numbers per inspection.

    Summed over units, (Λ - gΔy)²/Δy is weight·(Λ - S·shape)² + S²·scatter. It is a sum of squares,
    so that nothing cancels on precise data.
    """

    weight: Array
    shape: Array
    scatter: Array
    units: Array


class Summary(NamedTuple):
    """Each unit's total rise Y, the terms free of parameters, and the pooled steps if any."""

    total: Array
    constant: Array
    pooled: Pooled | None


def summarize(rises: Array, mask: Array, is_shared: bool) -> Summary:
    total = jnp.where(mask, rises, 0.0).sum(1)
    constant = -0.5 * (mask.sum() * LOG_2PI + 3 * sum_of_logs(rises).sum())
    if not is_shared:
        return Summary(total, constant, None)
    inverse = jnp.where(mask, 1 / rises, 0.0)
    fraction = rises * inverse_total(total)[:, None]
    weight = inverse.sum(0)
    shape = inverse_total(total) @ mask / jnp.where(weight > 0, weight, 1.0)
    scatter = (inverse * (fraction - shape) ** 2).sum()
    return Summary(total, constant, Pooled(weight, shape, scatter, (total > 0).sum().astype(float)))


def inverse_total(total: Array) -> Array:
    """1/Y, or 0 for a unit without steps."""
    return jnp.where(total > 0, 1 / jnp.where(total > 0, total, 1.0), 0.0)


def between(clock: Array, total: Array, kappa: Array, sigma2: Array) -> Array:
    """The last two terms, which compare each unit's own γ with the population's."""
    distance = total * (clock * inverse_total(total) - kappa) ** 2
    return -0.5 * (jnp.log1p(sigma2 * total) + distance / (1 + sigma2 * total))


def one_step(clock: Array, rise: Array, kappa: Array, sigma2: Array) -> Array:
    """The log-density of a single step."""
    spread = rise * (1 + sigma2 * rise)
    squares = (clock - kappa * rise) ** 2 / spread
    return jnp.log(clock) - (jnp.log(spread * rise**2) + squares + LOG_2PI) / 2


def scatter(steps: Array, rises: Array, mask: Array, total: Array) -> Array:
    """Σ (Λ - gΔy)²/Δy for each unit."""
    own = (steps.sum(1) * inverse_total(total))[:, None]
    return jnp.where(mask, (steps - own * rises) ** 2 / rises, 0.0).sum(1)


def within(steps: Array, rises: Array, mask: Array, total: Array) -> Array:
    """The sum over steps, for each unit."""
    logs = jnp.where(mask, jnp.log(jnp.where(mask, steps, 1.0)) - 0.5 * LOG_2PI, 0.0)
    return (logs - 1.5 * jnp.log(rises)).sum(1) - 0.5 * scatter(steps, rises, mask, total)


def within_pooled(steps: Array, pooled: Pooled) -> Array:
    """The same over all units of a shared schedule, less `Summary.constant`."""
    clock = steps.sum()
    squares = (
        pooled.weight * (steps - clock * pooled.shape) ** 2
    ).sum() + clock**2 * pooled.scatter
    return pooled.units * jnp.log(jnp.where(pooled.weight > 0, steps, 1.0)).sum() - 0.5 * squares


def posterior(kappa: Array, sigma2: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
    """The mean and variance of γ, which is normal given a unit's readings."""
    shrink = 1 + sigma2 * rise
    return (kappa + sigma2 * clock) / shrink, sigma2 / shrink
