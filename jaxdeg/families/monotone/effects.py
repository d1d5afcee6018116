"""What a monotone family asks of the law of its random effect."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from jax import Array

from jaxdeg.core.parameters import Params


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
