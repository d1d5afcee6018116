"""Life of a monotone process: it has failed by t exactly when it is past the threshold at t."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.models.monotone.rising import records
from jaxdeg.models.monotone.usage import UsageFunction, future_usage
from jaxdeg.models.parameters import Params
from jaxdeg.models.passage import Passage
from jaxdeg.models.readings import paths, require_one_signal

if TYPE_CHECKING:
    from jaxdeg.models.monotone.model import MonotoneModel


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MonotonePassage(Passage):
    """The time to rise by `headroom` from the point `origin` on each scale.

    A unit's past enters through `seen_rise`, its rise while the scales ran between the two values
    in `seen`. For the population that rise is 0.
    """

    headroom: Any
    origin: dict[str, Any]
    rates: dict[str, Any]
    seen: dict[str, Any]
    seen_rise: Any
    model: MonotoneModel = field(metadata={"static": True})
    functions: tuple[tuple[str, UsageFunction], ...] = field(metadata={"static": True})

    def gain(self, scale: str, elapsed: Array) -> Array:
        """How far a scale moves in that much time."""
        if scale in self.rates:
            rate = self.rates[scale]
            return rate * jnp.where(rate > 0, elapsed, 1.0)
        far = 1e9 * self.typical
        probes = jnp.append(jnp.minimum(elapsed, far), jnp.array([0.0, far / 2, far]))
        used = dict(self.functions)[scale](self.origin["time"] + probes)
        late_rate = (used[-1] - used[-2]) / (far / 2)
        beyond = late_rate * jnp.where((elapsed > far) & (late_rate > 0), elapsed - far, 0.0)
        return jnp.maximum(used[:-3] - used[-3], 0.0) + beyond

    def clocks(self, params: Params, elapsed: Array) -> dict[str, Array]:
        """What each scale's clock gains."""
        return {
            term.scale: term.advance(
                params, self.origin[term.scale], self.gain(term.scale, elapsed)
            )
            for term in self.model.terms
        }

    def conditioned(self, params: Params) -> Params:
        """The parameters, with the random effect updated by the unit's past."""
        seen = sum(jnp.diff(term(params, self.seen[term.scale]))[0] for term in self.model.terms)
        return self.model.condition(params, jnp.asarray(seen), self.seen_rise)

    def total(self, params: Params, elapsed: Array) -> Array:
        return sum(self.clocks(params, elapsed).values(), jnp.zeros(()))

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        held, ahead = jax.lax.stop_gradient((params, elapsed))
        rough = self.total(held, ahead)
        is_zero, is_endless = rough <= 1e-280, ~(rough < 1e100)
        is_usual = ~is_zero & ~is_endless
        clock = self.total(params, jnp.where(is_usual, jnp.minimum(elapsed, 1e200), self.typical))
        log_sf, log_cdf = self.model.rise_tails(
            self.conditioned(params), jnp.where(is_usual, clock, 1.0), self.headroom
        )
        return (
            jnp.where(is_usual, log_sf, jnp.where(is_zero, 0.0, -jnp.inf)),
            jnp.where(is_usual, log_cdf, jnp.where(is_zero, -jnp.inf, 0.0)),
        )


class Origin(NamedTuple):
    """Where a prediction starts. The passage's `headroom` is still to be set."""

    passage: MonotonePassage
    level: float
    direction: float
    notes: list[str]

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """Ages, counted from the origin."""
        age = self.passage.origin["time"]
        if (times < age).any():
            raise DataError(f"This prediction starts at time {age:g}; ask for later times.")
        return times - age


def _population(data: Dataset, start: float | None) -> tuple[float, dict[str, float], str]:
    if start is not None:
        level = float(data.per_signal("start", start)[0])
        return (
            level,
            dict.fromkeys(data.scales, 0.0),
            f"Life starts from level {level:g} at time 0, as given.",
        )
    rows = np.flatnonzero(data.time == data.time.min())
    levels, age = data.value[rows], data.time.min()
    level = float(levels.mean())
    note = f"Life starts from level {level:g} at time {age:g}"
    if np.ptp(levels) > 0:
        note += (
            f", the mean of the readings then; their spread ({levels.min():g} to "
            f"{levels.max():g}) is not part of the life"
        )
    if age > 0:
        note += ". There is no reading at time 0; if the level then is known, give it with start="
    return level, {name: float(x[rows].mean()) for name, x in data.scales.items()}, note + "."


def origin(
    model: MonotoneModel,
    data: Dataset,
    unit: Hashable | None = None,
    readings: Dataset | None = None,
    *,
    usage_rate: Any = None,
    usage: Any = None,
    start: float | None = None,
) -> Origin:
    """Start from the population's earliest readings, or from a unit's last one."""
    direction = float(data.directions()[0])
    source = data if unit is None else (data if readings is None else readings).only(unit)
    require_one_signal(source, model.name)
    if unit is None:
        level, at, note = _population(data, start)
        seen, rise, delay = {scale: np.zeros(2) for scale in model.scales}, 0.0, at["time"]
    elif start is not None:
        raise DataError("Remaining life starts from the unit's last reading; leave start out.")
    else:
        ends = np.flatnonzero(records(source, direction))[[0, -1]]
        paths(source, np.append(ends, len(source) - 1), model.scales, model.name, share=False)
        level, delay = float(source.value[ends[1]]), 0.0
        rise = abs(level - source.value[0])
        seen = {scale: source.scales[scale][ends] for scale in model.scales}
        at = {name: float(column[-1]) for name, column in source.scales.items()}
        note = (
            f"Counted from the last reading of unit {unit}, at time {at['time']:g}, level {level:g}"
        )
        note += "." if ends[1] == len(source) - 1 else " (its furthest so far)."
    rates, functions, notes = future_usage(
        model.scales, [source, data], at["time"], usage_rate, usage
    )
    passage = MonotonePassage(
        delay=float(delay),
        typical=float(data.time.max()),
        headroom=np.nan,
        origin={scale: at[scale] for scale in {"time", *model.scales}},
        rates=rates,
        seen=seen,
        seen_rise=float(rise),
        model=model,
        functions=tuple(functions.items()),
    )
    return Origin(passage, level, direction, [note, *notes])
