"""The arrays of a model under stress, and the views of them that its base is given."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import Wrapper
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.sharing import shared
from jaxdeg.stress import checks, groups, layout, starts
from jaxdeg.stress.profiles import Profiles, profiles_of
from jaxdeg.stress.scheme import Scheme


class Summary(NamedTuple):
    """What the stress and the base need of the readings.

    Attributes:
        whole: The base's summary, with a schedule for each unit.
        profile_id: The profile of each unit; in a destructive test, of each cell.
        theta: A first estimate, shaped (feature, signal).
        stacked: The base's arrays by group, or None.
    """

    whole: Any
    profile_id: Any
    theta: Any
    stacked: Readings | None


@dataclass(frozen=True)
class Arranged(Wrapper):
    """The part of `Stressed` that needs no parameters.

    Attributes:
        scheme: The laws and the reference.
        stress_on: "time", "rate" or a usage scale.
        shape_by_level: Let each level bend the clock in its own way, to test that none does.
    """

    scheme: Scheme
    stress_on: str = "time"
    shape_by_level: bool = False

    @property
    def scale(self) -> str:
        """The scale that stress runs along."""
        return self.stress_on if self.stress_on in self.scales else self.scales[0]

    @property
    def guesses_theta(self) -> bool:
        """Whether θ starts from a regression of the wear, and not from the base's own search."""
        return not self.base.provides("starts_under")

    @functools.lru_cache(maxsize=4)  # noqa: B019  # a fleet asks once for each batch of units
    @in_float64
    def meet(self, data: Dataset) -> tuple[Self, Profiles]:
        """This model with its laws and reference settled by `data`, and the profiles in that."""
        profiles = profiles_of(data, self.scheme.columns, self.scale)
        return replace(self, scheme=self.scheme.settled(data, profiles)), profiles

    def settled_by(self, data: Dataset) -> Model:
        return self.around(self.base.settled_by(data)).meet(data)[0]

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        settled, profiles = self.meet(data)
        if self.shape_by_level:
            checks.require_steady(profiles, data, "shape_by_level", "Leave it out.")
        return layout.under_stress(self.base, settled.scheme, data, profiles, self.scale)

    def check(self, data: Dataset, arrays: Readings) -> None:
        settled, profiles = self.meet(data)
        checks.require_contrast(settled.scheme, profiles)
        self.base.check(data, self.whole(arrays, np))
        Model.check(self, data, arrays)

    @shared
    def whole(self, arrays: Readings, xp: Any = jnp) -> Readings:
        """The base's arrays, with a line of time for each unit."""
        x = arrays.scales[self.scale]
        lines = xp.broadcast_to(x, (len(arrays.value), *x.shape[1:]))
        summary = arrays.summary and arrays.summary.whole
        scales = arrays.scales | {self.scale: lines}
        return replace(arrays, scales=scales, summary=summary, conditions=None)

    def grouping(self, arrays: Readings) -> groups.Groups | None:
        return arrays.conditions.groups

    def refill(self, arrays: Readings, value: Any = None, **scales: Any) -> Readings:
        if any(len(x) > 1 for x in scales.values()):  # units that were alike may be so no longer
            arrays = replace(arrays, conditions=arrays.conditions._replace(groups=None))
        return super().refill(arrays, value, **scales)

    def summarize(self, arrays: Readings) -> Summary:
        whole = self.base.refill(self.whole(replace(arrays, summary=None)))
        profile_id = layout.profile_id_of(arrays, self.scale, self.follows_units)
        grouping = self.grouping(arrays)
        stacked = grouping and groups.stacked(self.base, arrays, grouping)
        theta: Any = jnp.zeros((len(arrays.conditions.spread), layout.signals(arrays)))
        if self.guesses_theta:
            at, on_rate = arrays.conditions, self.stress_on == "rate"
            theta = starts.first_estimate(
                whole, self.scale, at, profile_id, self.follows_units, on_rate
            )
        return Summary(whole.summary, profile_id, theta, stacked)

    @shared
    def sample(self, arrays: Readings) -> tuple[Readings, Array]:
        """The base's arrays from which to take sizes and starts, and their profiles.

        One group will do if it is large, and has sufficient statistics where the whole has none.
        """
        grouping, profile_id = arrays.conditions.groups, jnp.asarray(arrays.summary.profile_id)
        if grouping is None or grouping.lines.shape[1] < 5 + 3 * layout.signals(arrays):
            return self.whole(arrays), profile_id
        return jax.tree.map(lambda x: x[0], arrays.summary.stacked), profile_id[
            grouping.lines[0, :1]
        ]
