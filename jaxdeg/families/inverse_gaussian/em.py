"""EM with each unit's γ, and each step's split between the scales, as the missing data."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.readings import Readings
from jaxdeg.families.inverse_gaussian import shares


class Moments(NamedTuple):
    """γ's mean and variance by unit, and E[1/ς] by scale, unit and step."""

    gamma_mean: Array
    gamma_spread: Any  # in the form that its law's M-step takes
    inverse_share: dict[str, Array]


def inverse_shares(
    gains: dict[str, Array], rises: Array, rule: str, nodes: int
) -> dict[str, Array]:
    """E[1/ς] for each scale, from what its clock gains in each step."""
    if len(gains) == 2:
        own, rest = gains.values()
        return dict(zip(gains, shares.inverse_shares(rule, nodes, own, rest, rises), strict=True))
    found, rule = {}, rule if len(gains) > 1 else "closed_form"
    for scale, own in gains.items():
        rest = sum((gain for other, gain in gains.items() if other != scale), jnp.zeros(()))
        found[scale] = shares.inverse_shares(rule, nodes, own, rest, rises)[0]
    return found


def coefficients(moments: Moments, rises: Array, arrays: Readings) -> dict[str, list[Array]]:
    """By scale, the factors of log τ, τ and -τ²/2 in Q; summed over units on a shared schedule."""
    found = {}
    for scale, share in moments.inverse_share.items():
        moves = arrays.step_mask & (jnp.diff(arrays.scales[scale]) > 0)
        each = [jnp.where(moves, x, 0.0) for x in (1.0, moments.gamma_mean[:, None], share / rises)]
        is_shared = len(arrays.scales[scale]) == 1
        found[scale] = [x.sum(0, keepdims=True) for x in each] if is_shared else each
    return found


def expected(
    gains: dict[str, Array], weights: dict[str, list[Array]], total: Array | None
) -> Array:
    """The clocks' part of Q, Σ [log τ + τ E γ - τ² E[1/ς]/(2Δy)].

    A common γ is a parameter, and is put at its best value: ΣΛ over the `total` rise. The factor
    of τ is then that of a γ of 1.
    """
    q = clock = jnp.zeros(())
    for scale, gain in gains.items():
        count, linear, squared = weights[scale]
        q += (count * jnp.log(jnp.where(count > 0, gain, 1.0)) - squared * gain**2 / 2).sum()
        clock += (linear * gain).sum()
    return q + (clock if total is None else clock**2 / (2 * total))


def population(mean: Array, variance: Array, seen: Array) -> tuple[Array, Array]:
    """κ and σ², from the moments of the γ of the units `seen`."""
    kappa = jnp.mean(mean, where=seen)
    return kappa, jnp.mean((mean - kappa) ** 2 + variance, where=seen)
