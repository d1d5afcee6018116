"""Averages over the population.

They need E[γ⁻ʳ], which does not exist for a normal γ, so γ is truncated at a tenth of its mean.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxdeg.families.inverse_gaussian.likelihood import between
from jaxdeg.numerics.quadrature import gauss_legendre
from jaxdeg.numerics.sampling import standard_deviation

FLOOR = 0.1


def _effect_nodes(kappa: Array, sigma2: Array, nodes: int) -> tuple[Array, Array, Array]:
    """Quadrature points and weights for the truncated γ, and the probability left out."""
    sd = standard_deviation(sigma2)
    cut = (FLOOR - 1) * kappa / jnp.maximum(sd, 1e-9 * kappa)
    points, weights = gauss_legendre(nodes)
    low = jnp.maximum(cut, -7.0)
    z = low + (7 - low) * points
    mass = weights * jnp.exp(-(z**2) / 2)
    return kappa + sd * z, mass / mass.sum(), ndtr(cut)


def growth(kappa: Array, sigma2: Array) -> tuple[Array, Array, Array, Array]:
    """E[1/γ], E[1/γ³], Var(1/γ), and the probability left out."""
    gamma, weights, left_out = _effect_nodes(kappa, sigma2, 128)
    drift = weights @ (1 / gamma)
    return drift, weights @ gamma**-3, weights @ (1 / gamma - drift) ** 2, left_out


def expected_log_likelihood(
    steps: Array,
    effect: tuple[Array, Array],
    true_steps: Array,
    true_effect: tuple[Array, Array],
    real: Array,
) -> Array:
    """By unit, less constants. E[1/Δy] is γ/Λ + 1/Λ²; the last terms need an integral over Y.

    Given γ, x = log(γY/S) has a density proportional to exp(-γS(cosh x - 1) - x/2).
    """
    gamma, weights, _ = _effect_nodes(*true_effect, 24)
    clock, true_clock = steps.sum(1), jnp.where(real[:, 0], true_steps.sum(1), 1.0)
    steps, true_steps = jnp.where(real, steps, 1.0), jnp.where(real, true_steps, 1.0)

    def squares(own: Array, true: Array) -> Array:
        return own**2 * (weights @ gamma / true + 1 / true**2)

    within = jnp.where(real, jnp.log(steps) - squares(steps, true_steps) / 2, 0.0).sum(1)
    points, spacing = gauss_legendre(36)
    precision = (true_clock[:, None] * gamma)[..., None]
    x = 2 * jnp.arcsinh(jnp.sqrt(12 / precision)) * (2 * points - 1)
    mass = spacing * jnp.exp(-2 * precision * jnp.sinh(x / 2) ** 2 - x / 2)
    total = true_clock[:, None, None] / gamma[:, None] * jnp.exp(x)
    last = (between(clock[:, None, None], total, *effect) * mass).sum(-1) / mass.sum(-1)
    return within + squares(clock, true_clock) / 2 + last @ weights
