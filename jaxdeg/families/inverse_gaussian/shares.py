"""The E-step's integral: E[1/ς], for one scale's share ς of a step.

Given a step Δy with clock gains τ on this scale and ν on the others, x = logit ς - log(τ/ν) has a
density proportional to exp(-a(cosh x - 1))/√(ς(1 - ς)), where a = τν/Δy. That is one smooth bump
for every a, whereas the density of ς itself piles up at the ends or narrows to a spike.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics import quadrature

# Each rule's default number of nodes.
RULES = {"gauss_legendre": 48, "closed_form": 0, "trapezoid": 64, "monte_carlo": 1000, "paper": 30}
_POINTS: dict[str, Callable[[int], quadrature.Rule]] = {
    "gauss_legendre": quadrature.gauss_legendre,
    "trapezoid": quadrature.trapezoid,
    "monte_carlo": quadrature.monte_carlo,
}


_MOST_UNROLLED = 32


def _cosh_less_1(x: Array) -> Array:
    """By a series for x/16 and four doublings: a few products, in place of an exponential."""
    square, total = (x / 16) ** 2, jnp.ones_like(x)
    for k in range(14, 2, -2):
        total = 1 + total * square * (1 / (k * (k - 1)))
    total *= square / 2
    for _ in range(4):
        total *= 2 * total + 4
    return total


def _decay(x: Array) -> Array:
    """exp(-x) for x from 0 to 36, to within 1e-13 of exp(0), in the same way."""
    total = jnp.ones_like(x)
    for k in range(8, 0, -1):
        total = 1 - total * x * (1 / (64 * k))
    return total**64


def _spread(rule: str, nodes: int, a: Array) -> Array:
    """E[4 sinh²(x/2)], which is all that either share needs of the density.

    Folded about x = 0, the density is exp(-2a sinh²(x/2))·cosh(x/2) whichever share is meant. So a
    symmetric rule needs half of its nodes.
    """
    if rule == "closed_form":
        return 1 / a
    points, weights = _POINTS[rule](nodes)
    if rule != "monte_carlo":
        own = np.arange(nodes // 2, nodes)
        points, weights = points[own], weights[own] * np.where(2 * own + 1 == nodes, 1, 2)
    depth = min(14 + 7 * nodes / 30, 36.0)  # the bump is cut where it falls to exp(-depth)
    reach = jnp.arcsinh(jnp.sqrt(depth / (2 * a)))

    def at(point: Any, weight: Any) -> tuple[Array, Array]:
        bend = _cosh_less_1(reach * (2 * point - 1))
        square = 4 * bend * (bend + 2)
        mass = weight * _decay(a / 2 * square) * (1 + bend)
        return mass * square, mass

    if len(points) <= _MOST_UNROLLED:  # one kernel, with nothing stored by node
        top, bottom = map(sum, zip(*map(at, points, weights), strict=True))
        return jnp.divide(top, bottom)
    return jnp.divide(*(x.sum(0) for x in jax.vmap(at)(points, weights)))


def _on_unit_interval(nodes: int, own: Array, rest: Array, rise: Array) -> Array:
    share, weights = quadrature.gauss_legendre(nodes)
    log_mass = np.log(weights) - 1.5 * np.log(share * (1 - share))
    log_mass -= (own[..., None] ** 2 / share + rest[..., None] ** 2 / (1 - share)) / (
        2 * rise[..., None]
    )
    return (jax.nn.softmax(log_mass) / share).sum(-1)


def inverse_shares(
    rule: str, nodes: int, own: Array, rest: Array, rise: Array
) -> tuple[Array, Array]:
    """E[1/ς] and E[1/(1 - ς)] for every step; 1 where either side of the split is empty."""
    is_split = (own > 0) & (rest > 0)
    own, rest = jnp.where(is_split, own, 1.0), jnp.where(is_split, rest, 1.0)
    if rule == "paper":
        own, rest, rise = jnp.broadcast_arrays(own, rest, rise)
        first, second = (_on_unit_interval(nodes, *x, rise) for x in ((own, rest), (rest, own)))
    else:
        spread = _spread(rule, nodes, own * rest / rise) / (own + rest)
        first, second = 1 + rest / own * (1 + rest * spread), 1 + own / rest * (1 + own * spread)
    return jnp.where(is_split, first, 1.0), jnp.where(is_split, second, 1.0)
