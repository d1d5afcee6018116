"""A covariance matrix as a parameter. It may be singular, and often is at the maximum."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import BOUNDARY, Parameter, Params
from jaxdeg.numerics.linalg import (
    cholesky,
    diagonal,
    diagonal_matrix,
    eigh,
    invert,
    outer,
    symmetric_root,
)


class _Basis(NamedTuple):
    """For each block: axes along which `total` is 1 and `noise` is `noise_share`, ascending."""

    axes: Array
    inverse: Array
    noise_share: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance(Parameter):
    """A positive semi-definite matrix, whose row i is measured in units of `scale[i]`.

    The coordinates are a Cholesky factor whose diagonal may pass through 0. It is taken along axes
    sorted from the most to the least variation, so that lost ranks fall in the last columns, where
    they leave the curvature intact.

    Attributes:
        blocks: Equal-sized groups of rows. Entries outside them are 0. By default, one group.
        total: A rough estimate, in units of `scale`, of this matrix plus `noise`.
        noise: The sampling noise that blurs each observation of it, in the same units.
        symmetric: Use the symmetric root in place of the Cholesky factor. It costs more, but keeps
            the curvature whichever direction is lost, where `noise` cannot tell in advance.
    """

    blocks: tuple[tuple[int, ...], ...] | None = None
    total: Any = None
    noise: Any = None
    symmetric: bool = False
    _basis: _Basis = field(init=False, repr=False)

    requirement = "symmetric, positive semi-definite, and 0 where the model has no covariance"

    @property
    def groups(self) -> np.ndarray:
        return np.array(self.blocks or [range(self.shape[0])])

    @property
    def size(self) -> int:
        count, width = self.groups.shape
        return count * width * (width + 1) // 2

    def gather(self, matrix: Array) -> Array:
        """The blocks, stacked."""
        if self.groups.shape[1] == self.shape[0]:
            return matrix[None]
        return jnp.asarray(matrix)[self.groups[:, :, None], self.groups[:, None, :]]

    def scatter(self, blocks: Array) -> Array:
        """The inverse of `gather`."""
        if self.groups.shape[1] == self.shape[0]:
            return blocks[0]
        return (
            jnp.zeros(self.shape).at[self.groups[:, :, None], self.groups[:, None, :]].set(blocks)
        )

    def entries(self) -> list[tuple[int, ...]]:
        return [(i, j) for group in self.groups.tolist() for i in group for j in group if i <= j]

    def typical_sd(self, earlier: Params) -> Array:
        return self.scale_given(earlier) * jnp.sqrt(diagonal(self.total))

    def __post_init__(self) -> None:
        # Worked out once and now, outside any loop that goes on to use it.
        if self.total is None:
            object.__setattr__(self, "total", jnp.eye(self.shape[0]))
        noise = jnp.zeros(self.shape) if self.noise is None else self.noise
        object.__setattr__(self, "_basis", self._find_basis(self.total, noise))

    def _find_basis(self, total: Array, noise: Array) -> _Basis:
        total, noise = map(self.gather, jax.lax.stop_gradient((total, noise)))
        total += 1e-10 * diagonal_matrix(diagonal(total)) + 1e-6 * noise
        factor = cholesky(total)
        whiten = factor.mT @ invert(total)[0]
        share, vectors = jax.vmap(eigh)(whiten @ noise @ whiten.mT)
        return _Basis(factor @ vectors, vectors.mT @ whiten, share)

    def _units(self, earlier: Params) -> Array:
        scale = jnp.broadcast_to(self.scale_given(earlier), self.shape[:1])
        return outer(scale, scale)

    def _whitened(self, value: Array, earlier: Params) -> Array:
        inverse = self._basis.inverse
        return inverse @ self.gather(value / self._units(earlier)) @ inverse.mT

    def estimate(self, earlier: Params, floor: float) -> Array:
        """`total` less `noise`, with no direction below about `floor`.

        With no floor, this is the maximum-likelihood estimate when all units have the same noise.
        """
        axes, _, share = self._basis
        kept = jnp.maximum(1 - share, floor / (1 + share))
        return self.scatter((axes * kept[:, None, :]) @ axes.mT) * self._units(earlier)

    def constrain(self, theta: Array, earlier: Params) -> Array:
        count, width = self.groups.shape
        factor = (theta.reshape(count, -1) @ _lower(width)).reshape(count, width, width)
        if self.symmetric:
            factor += jnp.tril(factor, -1).mT
        root = self._basis.axes @ factor
        return self.scatter(root @ root.mT) * self._units(earlier)

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        count, width = self.groups.shape
        root = jax.vmap(symmetric_root) if self.symmetric else cholesky
        factor = root(self._whitened(value, earlier) + 1e-14 * jnp.eye(width))
        return (factor.reshape(count, -1) @ _lower(width).T).ravel()

    def on_boundary(self, value: Array, earlier: Params) -> Array:
        pivots = diagonal(
            cholesky(self._whitened(value, earlier) + 1e-14 * jnp.eye(self.groups.shape[1]))
        )
        is_singular = (pivots**2 < BOUNDARY).any(-1)[:, None, None]
        return self.scatter(is_singular * jnp.ones(self.groups.shape[1:] * 2)) > 0

    def piece_scales(self, earlier: Params) -> tuple[Array, Array | None]:
        """For priors: typical sds by block and row, and of any independent scatter."""
        return self.typical_sd(earlier)[self.groups], None

    def from_pieces(self, blocks: Array, scatter: Array, earlier: Params) -> Array:
        return self.scatter(blocks)

    def to_pieces(self, value: Array, earlier: Params) -> tuple[Array, Array | None]:
        return self.gather(value), None

    def settle(self, value: Array, earlier: Params) -> Array:
        varies = diagonal(value) > BOUNDARY**2 * self.typical_sd(earlier) ** 2
        return jnp.where(outer(varies, varies), (value + value.T) / 2, 0.0)

    def allows(self, value: np.ndarray) -> bool:
        inside = np.zeros(self.shape, bool)
        inside[self.groups[:, :, None], self.groups[:, None, :]] = True
        return is_covariance(value) and not value[~inside].any()


@functools.cache
def _lower(width: int) -> np.ndarray:
    """The matrix that puts a vector into the lower triangle of a flattened square."""
    return np.eye(width * width)[np.flatnonzero(np.tri(width))]


def is_covariance(matrix: np.ndarray) -> bool:
    """Symmetric and positive semi-definite, up to the rounding of printed figures."""
    sd = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1e-300))
    scaled = matrix / sd[:, None] / sd
    return bool(np.allclose(scaled, scaled.T) and np.linalg.eigvalsh(scaled)[0] > -1e-5)


def correlations(cov: Array) -> tuple[Array, Array]:
    """Standard deviations and correlations; NaN for a correlation with a constant."""
    varies = diagonal(cov) > 0
    sd = jnp.sqrt(jnp.where(varies, diagonal(cov), 1.0))
    return jnp.where(varies, sd, 0.0), jnp.where(
        outer(varies, varies), cov / outer(sd, sd), jnp.nan
    )
