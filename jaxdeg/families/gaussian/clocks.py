"""A clock for each of several signals."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.clocks import Clock
from jaxdeg.core.parameters import Parameter, Params, stretch
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.sharing import shared

_BENDS = np.geomspace(0.15, 5.0, 25)


@dataclass(frozen=True)
class SignalClocks:
    """Clocks of one `form`. If `is_shared` they have one shape between them, or none."""

    form: Clock
    is_shared: bool

    def shape(self, params: Params) -> Array:
        """The clocks' shapes, with an axis for the signals (of length 1 if there are no shapes)."""
        return jnp.atleast_1d(params[self.form.key]) if self.form.key else jnp.ones(1)

    def __call__(self, params: Params, time: Array) -> Array:
        """The clocks at `time`, whose last two axes are for signals and readings."""
        return self.form(time, self.shape(params)[:, None])

    def agree(self, time: Array) -> bool:
        """Whether all signals read one clock at `time`, which has their axis second last."""
        return self.is_shared and time.shape[-2] == 1

    def at_end(self, params: Params, arrays: Readings) -> Array:
        """Each clock at the end of the test."""
        shape = {key: x for key, x in params.items() if key == self.form.key}
        return self._at_end(shape, arrays.time, stretch(params))

    @shared
    def _at_end(self, shape: Params, time: Array, factor: Array) -> Array:
        return self(shape, jnp.reshape(jnp.max(time) * factor, (-1, 1)))[:, 0]

    def declare(self, arrays: Readings) -> dict[str, Parameter]:
        shape = self.form.declare_stretched(jnp.max(arrays.time), "time")
        if shape is None:
            return {}
        size, about = arrays.value.shape[-2], f"{shape.about} of the clock"
        return {
            self.form.key: replace(
                shape, shape=(size, *shape.shape), tied=self.is_shared, about=about
            )
        }

    def guess(self, arrays: Readings, misfit: Any) -> Params:
        """The shapes on a grid that minimise `misfit(params)`, which gives a number per signal."""
        if not self.form.key:
            return {}
        grid = self.form.guess(jnp.asarray(_BENDS), jnp.max(arrays.time))
        size = arrays.value.shape[-2]
        scores = jax.lax.map(
            lambda shape: misfit({self.form.key: jnp.broadcast_to(shape, (size, *shape.shape))}),
            grid,
        )
        scores = jnp.nan_to_num(scores, nan=jnp.inf, posinf=jnp.inf)
        if self.is_shared:
            scores = jnp.broadcast_to(scores.sum(1, keepdims=True), scores.shape)
        return {self.form.key: jax.lax.stop_gradient(grid[scores.argmin(0)])}
