"""The base of the families with a clock per signal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.errors import DataError, suggest
from jaxdeg.models.clocks import CLOCKS, Clock, as_clock
from jaxdeg.models.parameters import Parameter, Params
from jaxdeg.models.protocol import Model
from jaxdeg.models.readings import Readings

_BENDS = np.geomspace(0.15, 5.0, 25)


@dataclass(frozen=True)
class SignalModel(Model):
    """Several signals, each with a linear trend in its own clock.

    Attributes:
        clock: A clock with a shape per signal, or "shared_power" for one exponent for all.
    """

    clock: Any = "linear"

    def __post_init__(self) -> None:
        if isinstance(self.clock, str) and self.clock not in (choices := [*CLOCKS, "shared_power"]):
            raise DataError(
                f"This model has no clock {self.clock!r}. {suggest(self.clock, choices)}"
            )
        self.form.check()

    @property
    def form(self) -> Clock:
        return as_clock("power" if self.clock == "shared_power" else self.clock)

    @property
    def has_one_clock(self) -> bool:
        return self.clock == "shared_power" or not self.form.key

    def describe_clock(self) -> str:
        return f"{'shared power' if self.clock == 'shared_power' else self.form.name} clock"

    def shape(self, params: Params) -> Array:
        """The clocks' shapes, with an axis for the signals (of length 1 if there are no shapes)."""
        return jnp.atleast_1d(params[self.form.key]) if self.form.key else jnp.ones(1)

    def clocks(self, params: Params, time: Array) -> Array:
        """The clocks at `time`, whose last two axes are for signals and readings."""
        return self.form(time, self.shape(params)[:, None])

    def at_end(self, params: Params, arrays: Readings) -> Array:
        """Each clock at the end of the test."""
        return self.clocks(params, jnp.max(arrays.time)[None, None])[:, 0]

    def clock_parameters(self, arrays: Readings) -> dict[str, Parameter]:
        shape = self.form.declare(jnp.max(arrays.time))
        if shape is None:
            return {}
        size, about = arrays.value.shape[-2], f"{shape.about} of the clock"
        return {
            self.form.key: replace(
                shape, shape=(size, *shape.shape), tied=self.has_one_clock, about=about
            )
        }

    def guess_clocks(self, arrays: Readings, misfit: Any) -> Params:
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
        if self.has_one_clock:
            scores = jnp.broadcast_to(scores.sum(1, keepdims=True), scores.shape)
        return {self.form.key: jax.lax.stop_gradient(grid[scores.argmin(0)])}

    def clock_restrictions(self, null: SignalModel) -> list[str] | None:
        """How the clock of `null` is a special case of this one."""
        if null.clock == self.clock:
            return []
        is_tied = (self.clock, null.clock) == ("power", "shared_power")
        return ["interior"] if is_tied or self.form.contains(null.form) else None

    def name_signals(self, params: Mapping[str, Any], mean: str, given: Any) -> Sequence[str]:
        """Names for as many signals as the parameter `mean` has."""
        if mean not in params:
            raise DataError(f"No value for {mean!r}, which has a number for each signal.")
        count = np.size(params[mean])
        if given is not None and (len(set(given)) != count or len(given) != count):
            raise DataError(f"Give {count} different names as signals, one for each {mean}.")
        return given or (["value"] if count == 1 else [f"signal{j + 1}" for j in range(count)])
