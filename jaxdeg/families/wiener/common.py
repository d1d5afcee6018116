"""M4's covariance: one factor scales all levels, and another all rates.

    a = μ_a·u_a + η·e,   b = μ_b·u_b,   (u_a, u_b) ~ N(1, Ω).

Without η the initial readings would be exactly proportional, and would have no density.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.covariance import Covariance, is_covariance
from jaxdeg.core.parameters import BOUNDARY, Params
from jaxdeg.numerics.linalg import cholesky

FLOOR = 1e-3  # the least η, as a share of the standard deviation of the initial levels
_ETA_UNIT = 0.1


def loadings(params: Params) -> Array:
    """The 2p × 2 matrix that takes (u_a, u_b) to the levels and rates."""
    zero = jnp.zeros_like(params["mu_a"])
    return jnp.stack([jnp.append(params["mu_a"], zero), jnp.append(zero, params["mu_b"])], 1)


def assemble(params: Params, omega: Array, eta2: Array) -> Array:
    load = loadings(params)
    return load @ omega @ load.T + jnp.diag(jnp.append(eta2, jnp.zeros_like(eta2)))


def take_apart(params: Params, cov: Array, sd: Array | None = None) -> tuple[Array, Array]:
    """Ω and η², by least squares on the entries that η does not touch, in units of `sd`."""
    size = len(cov) // 2
    sd = jnp.sqrt(jnp.diag(cov) + loadings(params).sum(1) ** 2 + 1e-300) if sd is None else sd
    load = loadings(params) / sd[:, None]
    clean = 1 - np.diag(np.arange(2 * size) < size)
    weight = (load**2).T @ clean @ load**2
    omega = load.T @ (clean * cov / jnp.outer(sd, sd)) @ load / jnp.where(weight > 0, weight, 1.0)
    return omega, jnp.diag(cov)[:size] - omega[0, 0] * params["mu_a"] ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CommonFactors(Covariance):
    """Coordinates: the Cholesky factor of Ω with the rates' factor first, then each η."""

    requirement = "symmetric and positive semi-definite"

    @property
    def size(self) -> int:
        return 3 + self.shape[0] // 2

    def units(self, earlier: Params) -> tuple[Array, Array]:
        """Typical standard deviations of the two factors, and of the initial levels."""
        sd = self.typical_sd(earlier)
        strength = ((loadings(earlier) / sd[:, None]) ** 2).sum(0)
        return 1 / jnp.sqrt(strength + 1e-12), jnp.split(sd, 2)[0]

    def estimate(self, earlier: Params, floor: float) -> Array:
        (factor, level), rough = self.units(earlier), super().estimate(earlier, 0.1)
        omega, _ = take_apart(earlier, rough, self.typical_sd(earlier))
        most = jnp.min(level**2 / (earlier["mu_a"] ** 2 + 1e-300))
        variance = jnp.minimum(
            jnp.maximum(jnp.diag(omega), 0.1 * factor**2), jnp.array([most, jnp.inf])
        )
        limit = 0.9 * jnp.sqrt(variance.prod())
        omega = jnp.diag(variance) + jnp.clip(omega[0, 1], -limit, limit) * (1 - jnp.eye(2))
        eta2 = jnp.maximum(level**2 - variance[0] * earlier["mu_a"] ** 2, 0.01 * level**2)
        return assemble(earlier, omega, eta2)

    def constrain(self, theta: Array, earlier: Params) -> Array:
        factor, level = self.units(earlier)
        root = factor[:, None] * jnp.array([[theta[1], theta[2]], [theta[0], 0.0]])
        eta2 = level**2 * (FLOOR**2 + (_ETA_UNIT * jnp.sinh(theta[3:])) ** 2)
        return assemble(earlier, root @ root.T, eta2)

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        factor, level = self.units(earlier)
        omega, eta2 = take_apart(earlier, value, self.typical_sd(earlier))
        root = cholesky((omega / jnp.outer(factor, factor))[::-1, ::-1] + 1e-14 * jnp.eye(2))
        eta = jnp.sqrt(jnp.maximum(eta2 / level**2 - FLOOR**2, 1e-20))
        return jnp.append(root[np.tril_indices(2)], jnp.arcsinh(eta / _ETA_UNIT))

    def on_boundary(self, value: Array, earlier: Params) -> Array:
        theta = self.unconstrain(value, earlier).at[1].set(1.0)
        return jnp.full(self.shape, (theta**2 < BOUNDARY).any())

    def piece_scales(self, earlier: Params) -> tuple[Array, Array]:
        factor, level = self.units(earlier)
        return factor[None], level

    def from_pieces(self, blocks: Array, scatter: Array, earlier: Params) -> Array:
        return assemble(earlier, blocks[0], scatter**2 + (FLOOR * self.units(earlier)[1]) ** 2)

    def to_pieces(self, value: Array, earlier: Params) -> tuple[Array, Array]:
        omega, eta2 = take_apart(earlier, value, self.typical_sd(earlier))
        floor = (FLOOR * self.units(earlier)[1]) ** 2
        return omega[None], jnp.sqrt(jnp.maximum(eta2 - floor, 1e-10 * floor))

    def settle(self, value: Array, earlier: Params) -> Array:
        return (value + value.T) / 2

    def allows(self, value: np.ndarray) -> bool:
        return is_covariance(value)
