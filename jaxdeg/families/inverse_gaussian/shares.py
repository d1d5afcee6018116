"""The E-step's integral: E[1/ς], for one scale's share ς of a step.

Given a step Δy with clock gains τ on this scale and ν on the others, x = logit ς - log(τ/ν) has a
density proportional to exp(-a(cosh x - 1))/√(ς(1 - ς)), where a = τν/Δy. That is one smooth bump
for every a, whereas the density of ς itself piles up at the ends or narrows to a spike.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.numerics import quadrature

# Each rule's default number of nodes.
RULES = {"gauss_legendre": 48, "closed_form": 0, "trapezoid": 64, "monte_carlo": 1000, "paper": 30}
_POINTS: dict[str, Callable[[int], quadrature.Rule]] = {
    "gauss_legendre": quadrature.gauss_legendre,
    "trapezoid": quadrature.trapezoid,
    "monte_carlo": quadrature.monte_carlo,
}


def _closed_form(own: Array, rest: Array, rise: Array) -> Array:
    return (own + rest) / own + rise * rest / (own**2 * (own + rest))


def _on_logit_scale(rule: str, nodes: int, own: Array, rest: Array, rise: Array) -> Array:
    points, weights = _POINTS[rule](nodes)
    a = own * rest / rise
    depth = min(14 + 7 * nodes / 30, 36.0)  # the bump is cut where it falls to exp(-depth)
    half = jnp.arcsinh(jnp.sqrt(depth / (2 * a))) * (2 * points - 1)  # x/2
    up, down = jnp.exp(half), jnp.exp(-half)
    mass = weights * jnp.exp(-a / 2 * (up - down) ** 2) * (own * up + rest * down)
    return 1 + rest / own * (mass * down**2).sum() / mass.sum()


def _on_unit_interval(nodes: int, own: Array, rest: Array, rise: Array) -> Array:
    share, weights = quadrature.gauss_legendre(nodes)
    log_mass = jnp.log(weights) - 1.5 * jnp.log(share * (1 - share))
    log_mass -= (own**2 / share + rest**2 / (1 - share)) / (2 * rise)
    return (jax.nn.softmax(log_mass) / share).sum()


def inverse_share(rule: str, nodes: int, own: Array, rest: Array, rise: Array) -> Array:
    """E[1/ς] for every step; 1 where either side of the split is empty."""

    def one_step(own: Array, rest: Array, rise: Array) -> Array:
        is_split = (own > 0) & (rest > 0)
        own, rest = jnp.where(is_split, own, 1.0), jnp.where(is_split, rest, 1.0)
        if rule == "closed_form":
            moment = _closed_form(own, rest, rise)
        elif rule == "paper":
            moment = _on_unit_interval(nodes, own, rest, rise)
        else:
            moment = _on_logit_scale(rule, nodes, own, rest, rise)
        return jnp.where(is_split, moment, 1.0)

    arguments = jnp.broadcast_arrays(own, rest, rise)
    return jax.vmap(one_step)(*(x.ravel() for x in arguments)).reshape(arguments[0].shape)
