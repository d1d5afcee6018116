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
from jaxdeg.numerics.linalg import invert
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.sharing import shared
from jaxdeg.stress import checks, groups, layout
from jaxdeg.stress.layout import Conditions, signals
from jaxdeg.stress.profiles import Profiles, profiles_of
from jaxdeg.stress.scheme import Scheme


@jax.jit  # traced once for all the models that are compared
def _regress(wear: Array, time: Array, features: Array, mask: Array) -> tuple[Array, Array]:
    """The slopes of log wear on log time and on standardised features, for one signal.

    All are flat along their first axis. `features` is each one's average up to the reading.
    """
    is_used = mask & (time > 0)
    log_time = jnp.log(jnp.where(is_used, time, 1.0))
    weight = is_used / jnp.maximum(is_used.sum(), 1)
    design = jnp.column_stack([log_time, features])
    design -= weight @ design
    # A slight pull towards a straight path and no effect settles a design that says nothing.
    ridge, prior = 1e-4 * jnp.eye(design.shape[1]), jnp.eye(design.shape[1])[0]
    size = jnp.where(is_used, jnp.abs(wear), 0.0)
    logs = jnp.log(size + 1e-3 * (weight @ size) + 1e-300)
    inverse = invert((weight * design.T) @ design + ridge)[0]
    slopes = inverse @ ((weight * logs) @ design + ridge @ prior)
    return jax.lax.stop_gradient((jnp.clip(slopes[0], 0.2, 5.0), slopes[1:]))


def first_estimate(
    arrays: Readings,
    scale: str,
    at: Conditions,
    profile_id: Array,
    follows_units: bool,
    on_rate: bool,
) -> Array:
    """Shaped (feature, signal). `arrays` are the base's, with a line of `scale` for each unit."""
    wear, time, count = arrays.value, arrays.scales[scale], signals(arrays)
    standard = (jnp.asarray(at.segments.features) - at.centre) / at.spread
    mean = (
        at.segments.integral(standard, profile_id, time) / jnp.where(time > 0, time, 1.0)[..., None]
    )
    if follows_units:
        wear, time = wear - wear[..., :1], time - time[..., :1]

    def flat(x: Array, *more: int) -> Array:
        x = jnp.broadcast_to(x, (*wear.shape, *more))
        return (jnp.moveaxis(x, wear.ndim - 2, 0) if count > 1 else x).reshape(count, -1, *more)

    each = flat(wear), flat(time), flat(mean, mean.shape[-1]), flat(arrays.mask)
    bend, slopes = jax.vmap(_regress)(*each)
    return ((slopes if on_rate else slopes / bend[:, None]) / at.spread).T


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
            theta = first_estimate(whole, self.scale, at, profile_id, self.follows_units, on_rate)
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
