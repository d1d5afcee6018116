"""What a solver climbs: the log-likelihood of one data set over dimensionless coordinates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.models.parameters import Chart, Params
from jaxdeg.models.readings import Readings
from jaxdeg.numerics import newton

if TYPE_CHECKING:
    from jaxdeg.models.protocol import Model


class Surface:
    """The surface that follows from a model's declaration. It lives inside one trace.

    A family may subclass it to go faster, say by maximising some parameters in closed form and
    leaving them out of the coordinates. `value` must still be the log-likelihood at `params`.
    """

    def __init__(self, model: Model, arrays: Readings) -> None:
        self.model, self.arrays = model, arrays
        self.chart = Chart(model.parameters(arrays))

    def params(self, theta: Array) -> Params:
        return self.chart.params(theta)

    def coordinates(self, params: Params) -> Array:
        return self.chart.coordinates(params)

    def value(self, theta: Array) -> Array:
        return self.model.log_likelihood(self.params(theta), self.arrays)

    def derivatives(self, theta: Array) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian."""
        return newton.autodiff(self.value)(theta)

    def starts(self) -> Array:
        """Starting points, a row each, in the order in which to try them."""
        return jax.vmap(self.coordinates)(self.model.starts(self.arrays))

    def restart(self, start: Array, tried: Array, best: Array) -> Array:
        """The next starting point: the planned `start`, or one derived from the `best` so far."""
        return start

    def is_settled(self, hessian: Array, tried: Array) -> Array:
        """Whether to skip the remaining starts, given the Hessian at the best maximum so far."""
        return jnp.array(False)
