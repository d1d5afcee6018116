"""Life for a model that gives nothing but a survival function."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, unread
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.passage import Drawn, Passage
from jaxdeg.life.starts import Starts, starts_at
from jaxdeg.life.state import NONE_PASSED, Each, Lives, State, by_unit, counted_from, last_by_unit

Needed = Literal["survival", "remaining_survival"]


class Survival(Protocol):
    """All that this kind of life asks of a model."""

    def provides(self, method: Needed) -> bool: ...

    def refill(self, arrays: Readings, value: Any = None) -> Readings: ...

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings: ...

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]: ...

    def modelled(self, arrays: Readings) -> Any: ...

    def survival(self, params: Params, time: Array, threshold: Array) -> Array: ...

    def remaining_survival(
        self, params: Params, time: Array, threshold: Array, unit: Readings
    ) -> Array: ...


def _takes_start(model: Survival) -> bool:
    return "start" in inspect.signature(model.survival).parameters


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurvivalPassage(Passage):
    """Its tails are only as accurate as a plain probability: about 1e-16 near 1."""

    threshold: Any
    history: Readings | None
    model: Survival = field(metadata={"static": True})
    level: Any = 0.0
    starts: Starts | None = None

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        """Its readings are taken as the true levels."""
        model = self.model
        ages = self.exposure.gain(params, jnp.zeros(1), times[:, None])[:, 0]
        way, design = jnp.sign(self.threshold - self.level), unread({"time": ages}, count)
        design = replace(design, scales={"time": jnp.broadcast_to(ages, design.value.shape)})
        drawn = model.simulate(key, params, model.refill(design, self.level + way * design.value))
        level = way * (drawn.value - self.threshold)
        return Drawn(level[:, None], level)

    def hazard(self, params: Params, t: Any) -> Array:
        """NaN where the survival function falls about a time but has no slope there, as a
        simulated one does."""
        t, found = jnp.asarray(t, float), super().hazard(params, t)
        falls = self.sf(params, 0.9 * t) > self.sf(params, 1.1 * t)
        return jnp.where((found == 0) & falls & (self.sf(params, t) > 0), jnp.nan, found)

    def _of_new_units(self, params: Params, ages: Array) -> Array:
        survival: Any = self.model.survival
        if not _takes_start(self.model):
            return survival(params, ages, self.threshold)
        if self.starts is None:
            return survival(params, ages, self.threshold, start=self.level)
        levels = self.level + self.starts.offsets.reshape(-1, *np.shape(self.level))
        each = jax.vmap(lambda x: survival(params, ages, self.threshold, start=x))(levels)
        is_short = jnp.sign(self.threshold - levels) == jnp.sign(self.threshold - self.level)
        is_short = is_short.reshape(len(levels), -1).all(1, keepdims=True)
        return self.starts.weights @ jnp.where(is_short, each, 0.0)

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        time = jnp.minimum(elapsed, 1e12 * self.typical)
        now = jnp.zeros(1) if self.history is None else jnp.max(self.history.time)[None]
        gain = self.exposure.gain(params, now, time[:, None])[:, 0]
        if self.history is None:
            sf = self._of_new_units(params, gain)
        else:
            ages = self.exposure.age(params, self.history.time[..., None])[..., 0]
            past = replace(self.history, scales=self.history.scales | {"time": ages})
            sf = self.model.remaining_survival(params, gain, self.threshold, past)
        is_lost, is_sure = sf <= 1e-150, sf >= 1
        safe = jnp.where(is_lost | is_sure, 0.5, sf)
        return (
            jnp.where(is_lost, -jnp.inf, jnp.where(is_sure, 0.0, jnp.log(safe))),
            jnp.where(is_sure, -jnp.inf, jnp.where(is_lost, 0.0, jnp.log1p(-safe))),
        )


def _levels_at_0(data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """By unit and signal: the first reading, drawn back to time 0 along the unit's trend; and how
    far that is from the reading."""
    first, last = data.begins_path(), np.roll(data.begins_path(), -1)
    span = data.time[last] - data.time[first]
    gone = data.time[first] * (data.value[last] - data.value[first]) / np.where(span, span, np.nan)
    found = np.full((2, len(data.units), len(data.signals)), np.nan)
    gone = np.where(data.time[first] == 0, 0.0, gone)
    found[:, data.unit[first], data.signal[first]] = data.value[first] - gone, np.abs(gone)
    return found[0], found[1]


@dataclass(frozen=True, eq=False)
class SurvivalState(State):
    """`start` is the level at time 0, if it is given."""

    model: Survival
    start: PerSignal | None = None
    exposure: Exposure = CALENDAR

    def _start(self, limits: np.ndarray) -> np.ndarray | None:
        """The levels at time 0, by unit and signal; None if the model has its own law for them."""
        model, data = self.model, self.data
        if self.start is None:
            levels, doubt = _levels_at_0(data)
        else:
            levels = data.per_signal("start", self.start)[None]
            doubt = np.zeros_like(levels)
        if _takes_start(model):
            if (is_read := (doubt == 0).all(1)).any():
                return levels[is_read]
            raise DataError(
                f"No unit was read at time 0, so {self.name} cannot be told where life starts. "
                f"Give the level then with {argument('start')}."
            )
        if self.start is None and np.asarray(model.modelled(model.layout(data)[0]))[..., 0].any():
            return None
        # First readings may scatter about a true 0.
        table = pd.DataFrame(levels)
        slack = 0.01 * np.abs(limits) + 3 * table.sem().fillna(0) + np.nanmean(doubt, 0)
        if (table.mean().abs() > slack).any():
            raise DataError(
                f"The readings start from {listing(f'{x:.4g}' for x in table.mean())}, which the "
                f"survival function of {self.name} cannot know. Give it an argument for that "
                "level, as in survival(self, params, time, threshold, start)."
            )
        return None

    def lives(self, threshold: PerSignal) -> Lives:
        data, readings = self.data, self.readings
        needed: list[Needed] = (
            ["survival"] if readings is None else ["survival", "remaining_survival"]
        )
        for method in needed:
            if not self.model.provides(method):
                raise DataError(f"{self.name} has no {method} function.")
        limits, history, starts = data.per_signal("threshold", threshold), None, None
        if readings is None:
            now, note = np.zeros(1), f"Life follows the survival function of {self.name}."
            level = np.array([data.value[data.time == data.time.min()].mean()])
            if (starts := self._start(limits)) is not None:
                level = np.squeeze(starts.mean(0))[None]
                note += f" It starts from {listing(f'{x:.4g}' for x in starts.mean(0))} at time 0."
        else:
            history = by_unit(self.model.layout(readings)[0])
            now = last_by_unit(readings, readings.time)
            level = readings.value[last_by_unit(readings, np.arange(len(readings))).astype(int)]
            note = f"{counted_from(data, readings, now[0])}."
        passage = SurvivalPassage(
            0.0,
            float(data.time.max()),
            np.squeeze(limits),
            history,
            self.model,
            Each(level),
            None if starts is None else starts_at(starts),
            exposure=self.exposure,
        )
        is_single = len(limits) == 1
        passed = self.passed(limits[0], level, data.directions()[0]) if is_single else NONE_PASSED
        mean = None if starts is None else starts.mean(0, keepdims=True)
        return Lives(passage, limits, mean, now, [note], passed)
