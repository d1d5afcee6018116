"""Life for a model that gives nothing but a survival function."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.models.parameters import Params
from jaxdeg.models.passage import Outlook, Passage, headroom
from jaxdeg.models.readings import Readings

if TYPE_CHECKING:
    from jaxdeg.models.protocol import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurvivalPassage(Passage):
    """Its tails are only as accurate as a plain probability: about 1e-16 near 1."""

    threshold: Any
    history: Readings | None
    model: Model = field(metadata={"static": True})

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        time = jnp.minimum(elapsed, 1e12 * self.typical)
        if self.history is None:
            sf = self.model.survival(params, time, self.threshold)
        else:
            sf = self.model.remaining_survival(params, time, self.threshold, self.history)
        is_lost, is_sure = sf <= 1e-150, sf >= 1
        safe = jnp.where(is_lost | is_sure, 0.5, sf)
        return (
            jnp.where(is_lost, -jnp.inf, jnp.where(is_sure, 0.0, jnp.log(safe))),
            jnp.where(is_sure, -jnp.inf, jnp.where(is_lost, 0.0, jnp.log1p(-safe))),
        )


def outlook(
    model: Model,
    data: Dataset,
    threshold: PerSignal,
    unit: Hashable | None,
    readings: Dataset | None,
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
        note = f"Counted from the last reading of unit {unit}, at time {now:g}."
    if len(limits) == 1:
        headroom(limits[0], level, data.directions()[0], who)
    passage = SurvivalPassage(0.0, float(data.time.max()), np.squeeze(limits), history, model)
    return Outlook(passage, limits, None, float(now), (note,))
