"""What the filter is told of a unit, of the process, and of how finely to work."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params


class Process(Protocol):
    """All that the filter asks of a family; `MonotoneModel` documents the members."""

    @property
    def has_random_effect(self) -> bool: ...

    @property
    def piles_up_at_0(self) -> bool: ...

    def condition(self, params: Params, clock: Array, rise: Array) -> Params: ...

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array: ...

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]: ...

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]: ...


class Method(NamedTuple):
    """The static choices.

    Attributes:
        nodes: The levels kept at each reading, and the points in each integral over a step.
        reach: The standard deviations that count, on either side.
        has_points: Whether some readings are numbers, which have a density.
        has_cells: Whether some are intervals, which have a probability.
        has_noise: Whether the edges of those are blurred.
        is_loose: Whether some first readings have an error.
    """

    process: Process
    nodes: int
    reach: float
    has_points: bool
    has_cells: bool
    has_noise: bool
    is_loose: bool


class Unit(NamedTuple):
    """Levels are offsets from the reading that they go with.

    Attributes:
        change: From each reading to the next.
        clock: What Λ gains meanwhile.
        real: False for the steps that are padding.
        low, high: By reading, the interval that it stands for: 0 for a number, and far off on the
            open side of a censored one.
        sd: By reading, that of its error. It is never quite 0.
        is_censored: By reading.
        is_exact: Whether the first reading is the true level.
        size: A typical change.
        is_idle: By step, whether Λ gains nothing, as between assays. `clock` has a stand-in.
    """

    change: Any
    clock: Any
    real: Any
    low: Any
    high: Any
    sd: Any
    is_censored: Any
    is_exact: Any
    size: Any
    is_idle: Any

    @property
    def rise(self) -> Array:
        """Each reading less the first."""
        return jnp.cumulative_sum(jnp.where(self.real, self.change, 0.0), include_initial=True)

    @property
    def elapsed(self) -> Array:
        """Λ at each reading, from the first."""
        return jnp.cumulative_sum(jnp.where(self.real, self.clock, 0.0), include_initial=True)

    def pinned(self, offset: Array) -> "Unit":
        """The same unit, known to have started this far from its first reading."""
        return self._replace(change=self.change.at[0].add(-offset), is_exact=jnp.array(True))
