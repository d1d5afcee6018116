"""Life for a model that gives nothing but a survival function."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, unread
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.passage import Drawn, Outlook, Passage, headroom


class Survival(Protocol):
    """All that this kind of life asks of a model."""

    @property
    def name(self) -> str: ...

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]: ...

    def survival(self, params: Params, time: Array, threshold: Array) -> Array: ...

    def remaining_survival(
        self, params: Params, time: Array, threshold: Array, unit: Readings
    ) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurvivalPassage(Passage):
    """Its tails are only as accurate as a plain probability: about 1e-16 near 1."""

    threshold: Any
    history: Readings | None
    model: Survival = field(metadata={"static": True})
    level: Any = 0.0

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        """Its readings are taken as the true levels."""
        model: Any = self.model
        ages = self.exposure.gain(params, jnp.zeros(1), times[:, None])[:, 0]
        way, design = jnp.sign(self.threshold - self.level), unread({"time": ages}, count)
        design = replace(design, scales={"time": jnp.broadcast_to(ages, design.value.shape)})
        drawn = model.simulate(key, params, model.refill(design, self.level + way * design.value))
        level = way * (drawn.value - self.threshold)
        return Drawn(level[:, None], level)

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        time = jnp.minimum(elapsed, 1e12 * self.typical)
        now = jnp.zeros(1) if self.history is None else jnp.max(self.history.time)[None]
        gain = self.exposure.gain(params, now, time[:, None])[:, 0]
        if self.history is None:
            sf = self.model.survival(params, gain, self.threshold)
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


def outlook(
    model: Survival,
    data: Dataset,
    threshold: PerSignal,
    unit: Hashable | None,
    readings: Dataset | None,
    *,
    exposure: Exposure = CALENDAR,
) -> Outlook:
    limits = data.per_signal("threshold", threshold)
    history, now, note = None, 0.0, f"Life follows the survival function of {model.name}."
    level, who = data.value[data.time == data.time.min()].mean(), "the population starts"
    if unit is not None:
        one = (data if readings is None else readings).only(unit)
        history = model.layout(one)[0]
        now = one.time.max()
        level = one.value[-1]
        who = f"unit {unit} is"
        note = f"Counted from the last reading of unit {unit}, at {data.when(now)}."
    if len(limits) == 1:
        headroom(limits[0], level, data.directions()[0], who)
    passage = SurvivalPassage(
        0.0,
        float(data.time.max()),
        np.squeeze(limits),
        history,
        model,
        float(level),
        exposure=exposure,
    )
    return Outlook(passage, limits, None, float(now), (note,))
