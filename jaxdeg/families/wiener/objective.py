"""With a shared schedule and linear clocks, only σ² has to be searched for.

The `ends` are then a normal sample with covariance B + D, where D = diag(σ²τ₀, σ²T) and B is any
positive semi-definite matrix. Take axes along which their scatter S and D are both diagonal and add
up to 1, with D's share ν. The likeliest B + D has max(ν, 1 - ν) along each (Anderson, Anderson and
Olkin, 1986), and the likeliest mean is the sample's.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.objective import Objective
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener import likelihood
from jaxdeg.numerics.linalg import cholesky, diagonal_matrix, eigh, invert, outer, positive_part
from jaxdeg.numerics.normal import LOG_2PI


class PooledObjective(Objective):
    """For M0 and M2. Its coordinates are those of `sigma2`."""

    def __init__(self, model: Any, arrays: Readings) -> None:
        super().__init__(model, arrays)
        pooled, at = arrays.summary, model.variant.frame({}, arrays)
        self._units, self._sigma2 = pooled.units, self.transform.declared["sigma2"]
        self._at, size = at, at.first.shape[1]
        self._kept = np.arange(0 if model.variant.has_levels else size, 2 * size)
        self._owner = np.eye(size)[self._kept % size]  # the signal of each end
        self._clocks = jnp.append(at.first, at.total)[self._kept]
        self._scatter = pooled.scatter[np.ix_(self._kept, self._kept)] / self._units
        self._squares = likelihood.pooled_squares(at, pooled)[0] / self._units
        self._freedom = likelihood.freedom(at)[0]
        self._volume = jnp.log(at.steps).sum() - jnp.log(at.total).sum()

    def _whitened(self, sigma2: Array) -> tuple[Array, Array, Array, Array, Array]:
        """D where S + D is 1; a factor of S + D, and its inverse; D; and log det(S + D)."""
        noise = self._owner @ sigma2 * self._clocks
        both = self._scatter + diagonal_matrix(noise)
        factor, (inverse, log_det) = cholesky(both), invert(both)
        whiten = factor.T @ inverse
        return whiten * noise @ whiten.T, factor, whiten, noise, log_det

    def params(self, theta: Array) -> Params:
        sigma2 = self._sigma2.constrain(theta, {})
        shares, factor, *_ = self._whitened(sigma2)
        root = self._at.line(jnp.pad(factor.T, [(0, 0), (self._kept[0], 0)]))[:, self._kept]
        mu_a, mu_b = jnp.split(self._at.line(self.arrays.summary.mean[None])[0], 2)
        if self._kept[0]:
            mu_a = self.transform.declared["mu_a"].constrain(jnp.zeros(0), {})
        cov = jnp.pad(
            root.T @ positive_part(np.eye(len(root)) - 2 * shares) @ root, (self._kept[0], 0)
        )
        return {"mu_a": mu_a, "mu_b": mu_b, "cov": cov, "sigma2": sigma2}

    def coordinates(self, params: Params) -> Array:
        return self._sigma2.unconstrain(params["sigma2"], {})

    def starts(self) -> Array:
        return jnp.zeros((1, self._sigma2.size))

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        """Of a unit's deviance first. Its Hessian follows from Daleckii and Krein's formula."""
        sigma2 = self._sigma2.constrain(theta, {})
        shares, _, whiten, noise, log_det = self._whitened(sigma2)
        share, vectors = eigh(shares)
        inverse = vectors.T @ whiten
        fitted, held = jnp.maximum(share, 1 - share), jnp.maximum(share, 0.5)
        within = self._squares / sigma2
        value = log_det + (LOG_2PI + jnp.log(fitted) + (1 - share) / fitted).sum() + self._volume
        value += (self._freedom * (LOG_2PI + jnp.log(sigma2)) + within).sum()

        moves = outer(inverse.T, inverse.T) * noise[:, None, None]  # of D along the axes
        moves = self._owner.T @ moves.reshape(len(noise), -1)
        slope = moves @ diagonal_matrix((2 * held - 1) / held**2).ravel()
        # Divided differences of (1 - ν)(2ν - 1)/ν², which is cut off to 0 below ν = ½.
        apart, product = share[:, None] - share, outer(held, held)
        is_across = (share[:, None] > 0.5) != (share > 0.5)
        part = jnp.where(is_across, (held[:, None] - held) / apart, share > 0.5)
        bend = part * ((held[:, None] + held) / product - 3) / product
        hessian = moves * bend.ravel() @ moves.T + diagonal_matrix(slope + within)
        half = -self._units / 2
        return half * value, half * (slope + self._freedom - within), half * hessian
