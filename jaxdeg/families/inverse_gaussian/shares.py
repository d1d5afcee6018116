"""The E-step's integral: E[1/ς], for one scale's share ς of a step.

Given a step Δy with clock gains τ on this scale and ν on the others, x = logit ς - log(τ/ν) has a
density proportional to exp(-a(cosh x - 1))/√(ς(1 - ς)), where a = τν/Δy. That is one smooth bump
for every a, whereas the density of ς itself piles up at the ends or narrows to a spike.

Folded about x = 0, and in u = 2√a·sinh(x/2), it is exp(-u²/2) for every step, and either share
needs only E[u²]. So with its nodes in u, a rule's sum is worked out once, and its error does not
depend on the step.
"""

import functools
from collections.abc import Callable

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


@functools.cache
def _mean_square(rule: str, nodes: int) -> float:
    """E[u²] by a rule. It is 1, but for the rule's error."""
    if rule == "closed_form":
        return 1.0
    points, weights = _POINTS[rule](nodes)
    depth = min(14 + 7 * nodes / 30, 36.0)  # the bump is cut where it falls to exp(-depth)
    squares = 2 * depth * (2 * points - 1) ** 2
    return float(np.average(squares, weights=weights * np.exp(-squares / 2)))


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
        spread = _mean_square(rule, nodes) * rise / (own * rest * (own + rest))
        first, second = 1 + rest / own * (1 + rest * spread), 1 + own / rest * (1 + own * spread)
    return jnp.where(is_split, first, 1.0), jnp.where(is_split, second, 1.0)
