"""A monotone family whose random effect has a choice of laws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.monotone.model import MonotoneModel


class Effect(ABC):
    """The law of a unit's effect, and all that follows once it is integrated out.

    Parameters that are `given` come from `condition`. `MonotoneModel` documents the methods that
    have the names of its own.
    """

    @abstractmethod
    def between(self, params: Params, clock: Array, total: Array) -> Array:
        """The terms of a unit's log-likelihood that hold the effect, from its whole Λ and rise."""

    @abstractmethod
    def draw(self, key: Array, params: Params, count: int) -> Array:
        """The effects of new units, in the form that the family's `simulate` takes."""

    @abstractmethod
    def draw_given(self, key: Array, given: Params) -> Array: ...

    @abstractmethod
    def mean_and_sd(self, given: Params) -> tuple[Array, Array]: ...

    @abstractmethod
    def moments(self, given: Params) -> tuple[Array, Any]:
        """The E-step: the mean that the family's clocks need, and what more `population` does."""

    @abstractmethod
    def population(self, moments: tuple[Array, Any], seen: Array, factors: Array) -> Params:
        """The M-step, from the units that were `seen` to rise, each `factors` times as fast."""

    @abstractmethod
    def condition(self, params: Params, clock: Array, rise: Array) -> Params: ...

    @abstractmethod
    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array: ...

    @abstractmethod
    def rough_growth(self, params: Params) -> tuple[Array, Array, Array]: ...

    @abstractmethod
    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]: ...


class WithEffect(MonotoneModel):
    effect_name: str  # in tables

    @property
    @abstractmethod
    def effect_law(self) -> Effect: ...

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        return self.effect_law.condition(params, clock, rise)

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return self.effect_law.rise_tails(params, clock, rise)

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        return self.effect_law.rise_log_density(params, clock, rise)

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]:
        return self.effect_law.rough_growth(params)

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        return self.effect_law.growth_moments(params)

    def effect_columns(self, params: Params) -> Params:
        mean, sd = self.effect_law.mean_and_sd(params)
        return {self.effect_name: mean, f"{self.effect_name}_sd": sd}

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        given = self.given_paths(params, arrays)
        return {self.effect_name: self.effect_law.draw_given(key, given)}

    def m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))
