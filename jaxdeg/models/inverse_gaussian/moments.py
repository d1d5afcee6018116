"""Means, variances and cross-scale correlations of the population.

They need E[γ⁻ʳ], which does not exist for a normal γ, so γ is truncated at a tenth of its mean.
"""

import itertools

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxdeg.numerics.quadrature import gauss_legendre
from jaxdeg.numerics.sampling import standard_deviation

FLOOR = 0.1


def effect_nodes(kappa: Array, sigma2: Array, nodes: int) -> tuple[Array, Array, Array]:
    """Quadrature points and weights for the truncated γ, and the probability left out."""
    sd = standard_deviation(sigma2)
    cut = (FLOOR - 1) * kappa / jnp.maximum(sd, 1e-9 * kappa)
    points, weights = gauss_legendre(nodes)
    low = jnp.maximum(cut, -8.0)
    z = low + (8 - low) * points
    mass = weights * jnp.exp(-(z**2) / 2)
    return kappa + sd * z, mass / mass.sum(), ndtr(cut)


def population(kappa: Array, sigma2: Array, clocks: dict[str, Array]) -> dict[str, Array]:
    """Moments of the rise while each scale's clock gains `clocks`."""
    gamma, weights, left_out = effect_nodes(kappa, sigma2, 128)
    drift, noise = weights @ (1 / gamma), weights @ gamma**-3
    between = weights @ (1 / gamma - drift) ** 2
    total = sum(clocks.values(), jnp.zeros(()))
    table = {"mean": total * drift, "sd": jnp.sqrt(total * noise + total**2 * between)}
    pairs = list(itertools.combinations(clocks, 2))
    for a, b in pairs:
        parts = [clocks[s] * between / (noise + clocks[s] * between) for s in (a, b)]
        name = "correlation" if len(pairs) == 1 else f"correlation_{a}_{b}"
        table[name] = jnp.sqrt(parts[0] * parts[1])
    return table | {"left_out": jnp.full_like(total, left_out)}
