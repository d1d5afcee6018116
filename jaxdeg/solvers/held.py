"""A model with no spread between units, as the wider one with that coordinate held at 0.

The two are nearly always compared, and so they share one compiled search.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.surface import Surface


class Held:
    """`surface`; but if `is_held`, every ascent starts with no spread and finds none to gain."""

    def __init__(self, surface: Surface, is_held: Array) -> None:
        self._surface, self._is_held = surface, is_held

    def __getattr__(self, name: str) -> Any:
        return getattr(self._surface, name)

    def _mask(self, size: int) -> Array:
        return self._is_held & (np.arange(-size, 0) == self._surface.spread_at)

    def starts(self) -> Array:
        starts = self._surface.starts()
        return jnp.where(self._mask(starts.shape[1]), 0.0, starts)

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        value, grad, hessian = self._surface.derivatives(theta, *near)
        held = self._mask(len(theta))
        hessian = jnp.where(held[:, None] | held, -np.eye(len(theta)), hessian)
        return value, jnp.where(held, 0.0, grad), hessian
