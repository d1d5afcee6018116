"""One program for all that a loop on the host asks about a point of a likelihood.

A costly fit and every profile share it, so a model's derivatives are compiled only once.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.capabilities import Checks, capability
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import Surface, bluntness
from jaxdeg.numerics import compiling
from jaxdeg.numerics.iteration import AT_ONCE


class Placed(NamedTuple):
    """Of some parameters: their coordinates; and for a costly model, what ends its fit."""

    theta: Any
    settled: Any = None
    boundary: Any = None
    is_identified: Any = None


@compiling.quick(0)
def _visit(
    model: Model, arrays: Readings, params: Params, thetas: Array, near: Array, flags: Array
) -> tuple[Placed, Params, Any]:
    is_costly = bluntness(model) > 1
    surface = model.surface(arrays) if is_costly else None
    if surface is None or type(surface).params is not Surface.params:  # it leaves some out
        surface = Surface(model, arrays)
    chart, theta = surface.chart, thetas[0]
    placed = Placed(chart.coordinates(params))
    if is_costly:
        is_identified = capability(model, Checks).is_identified(arrays)
        placed = Placed(placed.theta, chart.settle(params), chart.boundary(params), is_identified)
    derivatives = jax.lax.cond(
        flags[0],
        lambda: surface.derivatives(theta, *[near, flags[1]] * is_costly),
        lambda: (jnp.zeros(()), theta, near),
    )
    return placed, jax.vmap(chart.params)(thetas), derivatives


@dataclass(frozen=True)
class Visitor:
    """A likelihood in the coordinates of its chart, about some `params`."""

    model: Model
    arrays: Readings
    params: Params

    def _call(self, thetas: np.ndarray, near: Any = None, is_close: bool = False) -> Any:
        size, flags = thetas.shape[1], np.array([near is not None, is_close])
        params = {name: np.asarray(x, float) for name, x in self.params.items()}
        near, thetas = np.zeros((size, size)) if near is None else near, thetas[_cycle(len(thetas))]
        return _visit(self.model, self.arrays, params, thetas, near, flags)

    @functools.cached_property
    def placed(self) -> Placed:
        size = count_parameters(self.model, self.arrays)
        return jax.tree.map(np.asarray, self._call(np.zeros((1, size)))[0])

    def params_at(self, thetas: np.ndarray) -> Params:
        """For up to `AT_ONCE` points, repeated to that many."""
        return {name: np.asarray(x) for name, x in self._call(thetas)[1].items()}

    def derivatives(
        self, theta: np.ndarray, near: np.ndarray, is_close: bool = False
    ) -> tuple[np.ndarray, ...]:
        """The value, gradient and Hessian. `newton.differences` explains the hints."""
        return tuple(map(np.asarray, self._call(theta[None], near, is_close)[2]))


def _cycle(count: int) -> np.ndarray:
    return np.arange(AT_ONCE) % count
