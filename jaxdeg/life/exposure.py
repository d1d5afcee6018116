"""The seam, in life, at which an age takes the place of time."""

from dataclasses import dataclass

import jax
from jax import Array

from jaxdeg.core.parameters import Params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Exposure:
    """How one unit, or a new one, ages. Here it ages as time passes; subclasses are pytrees.

    Passages never hand time to a clock but through these two methods. The last axis of their
    arguments and results runs over signals, and may have length 1.
    """

    @property
    def scale(self) -> str:
        """The scale that the age stands in for."""
        return "time"

    @property
    def differs_by_signal(self) -> bool:
        return False

    def age(self, params: Params, time: Array) -> Array:
        """The age that had been reached at a past `time`."""
        return time

    def gain(self, params: Params, origin: Array, elapsed: Array) -> Array:
        """The age that will be added in the time `elapsed` after `origin`."""
        return elapsed


CALENDAR = Exposure()
