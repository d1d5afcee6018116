"""Where the units of a story stand, and the readings and lives that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data import headers
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.data.wording import argument
from jaxdeg.distributions import laws
from jaxdeg.families.process import checks, layout
from jaxdeg.families.process.averaging import Tails
from jaxdeg.families.process.life import StoryPassage
from jaxdeg.families.process.story import CONDITION, Effects
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.starts import starts_at
from jaxdeg.life.state import (
    NONE_PASSED,
    Columns,
    Each,
    Lives,
    State,
    by_unit,
    choose_signals,
    counted_from,
    of_first,
    require_later,
)
from jaxdeg.life.usage import future_usage
from jaxdeg.numerics import compiling, tails


@compiling.full()
def _reading_tails(
    passage: StoryPassage, params: Params, elapsed: Array, signal: Array, level: Array
) -> tuple[Array, Array]:
    """The logs of the chances that a signal is above and below a level, for some of each."""

    def given(own: StoryPassage, params: Params, time: Array, signal: Array, level: Array) -> Tails:
        ahead = own.ahead(params, own.within_reach(time))

        def one(effects: Effects) -> tuple[Array, Array]:
            less, more = laws.tails(ahead(effects), own.mirror * (level - own.level))
            both = jnp.where(own.mirror > 0, more, less), jnp.where(own.mirror > 0, less, more)
            return both[0].ravel()[signal], both[1].ravel()[signal]

        return one

    return passage.averaged(params, given, given, elapsed, signal, level)


@compiling.quick()
def _moments(passage: StoryPassage, params: Params, elapsed: Array) -> tuple[Array, Array]:
    """The mean and variance of the level, shaped (time, signal)."""
    belief = passage.belief(params)
    nodes, starts = belief.nodes(), passage.starts
    offsets: Any
    offsets, weights = (
        (np.zeros((1, np.size(passage.level))), np.ones(1)) if starts is None else starts[:2]
    )

    def at(time: Array) -> tuple[Array, Array]:
        def given(offset: Array, z: Array, state: Array) -> tuple[Array, Array]:
            law = passage.moved(offset).ahead(params, passage.within_reach(time))
            mean, variance = laws.moments(law(belief.population.effects(z, state)))
            return offset + (time > 0) * passage.mirror * mean, (time > 0) * variance + 0 * offset

        each = jax.vmap(jax.vmap(given, (None, 0, 0)), (0, None, None))
        means, variances = each(offsets, nodes.z, nodes.state)
        shares = jnp.outer(weights, nodes.share)
        mean = jnp.tensordot(shares, means, 2)
        return passage.level + mean, jnp.tensordot(shares, variances + (means - mean) ** 2, 2)

    return jax.lax.map(at, elapsed)


@dataclass(frozen=True, eq=False)
class StoryState(State):
    """Each unit is at `level`, shaped (unit, signal), at the age `time`. The passage's limit is
    still to be set."""

    passage: StoryPassage
    level: np.ndarray
    time: np.ndarray
    notes: list[str]

    def lives(self, threshold: PerSignal, signal: Any = None) -> Lives:
        data, is_single = self.data, len(self.data.signals) == 1
        if is_single and signal is None:
            chosen, limits, notes = (0,), data.per_signal("threshold", threshold), self.notes
        else:
            chosen, limits, note = choose_signals(data, threshold, signal)  # type: ignore[assignment]
            notes = [*self.notes, note]
        way = data.directions()
        limit = data.value.mean() + way * np.ptp(data.value)  # for those that do not count
        limit[list(chosen)] = limits
        passed = NONE_PASSED
        for j in chosen:
            where = "" if is_single else f"in {data.signals[j]}, "
            passed = passed.also(self.passed(limit[j], self.level[:, j], way[j], where))
        passage = replace(self.passage, limit=np.squeeze(limit), way=np.squeeze(way), chosen=chosen)
        if passage.kind == "simulated":
            notes = [
                *notes,
                "Life is from simulated paths, as the steps are not normal or not independent.",
            ]
        return Lives(passage, limits, self.level[:, chosen], self.time, notes, passed)

    def _moments(self, params: Params, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        require_later(times, self.time[0])
        found = _moments(of_first(self.passage), params, times - self.time[0])
        return np.asarray(found[0]), np.sqrt(found[1])

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        mean, sd = self._moments(params, times)
        return (
            {"mean": mean, "sd": sd} if mean.shape[1] > 1 else {"mean": mean[:, 0], "sd": sd[:, 0]}
        )

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        """Each quantile is sought at the mean plus sd·sinh(x), in batches of one size."""
        (mean, sd), passage = self._moments(params, times), of_first(self.passage)
        is_known = np.isfinite(mean + sd)
        centre, size = (
            np.where(is_known, mean, self.level[0]),
            np.where(is_known, sd, np.ptp(self.data.value)),
        )
        shares, *grid = np.broadcast_arrays(
            0.5 + level * np.array([0, -0.5, 0.5])[:, None, None],
            (times - self.time[0])[:, None],
            np.arange(mean.shape[1]),
            centre,
            size,
        )
        elapsed, signal, centre, size = (x.ravel() for x in grid)

        def logs(x: np.ndarray, which: np.ndarray) -> np.ndarray:
            given = elapsed[which], signal[which], centre[which] + size[which] * np.sinh(x)
            rows = np.resize(np.arange(len(x)), (-(-len(x) // 8), 8))
            parts = [_reading_tails(passage, params, *(y[at] for y in given)) for at in rows]
            return np.concatenate(parts, 1)[:, : len(x)]

        with np.errstate(all="ignore"):
            x = tails.quantiles(logs, shares.ravel(), 1.0, np, 1.0, 1e-7)  # type: ignore[arg-type]
            found = np.where(size > 0, centre + size * (x - 1 / x) / 2, centre).reshape(
                shares.shape
            )
        return {"mean": mean, **dict(zip(("median", "lower", "upper"), found, strict=True))}


def _conditions(
    name: str, tested: Readings, own: Readings | None, at: Any
) -> tuple[dict[str, np.ndarray], list[str]]:
    """By unit, what will hold: as given, or as a unit last had, or as all the test had."""
    marks = {key.removeprefix(CONDITION): x for key, x in tested.marks.items()}
    if at is not None and not (isinstance(at, Mapping) and marks):
        raise DataError(
            f"For {name}, at is a dict of constants for: {listing(marks) or 'nothing'}."
        )
    for key in (key for key in at or {} if not headers.has(key, list(marks))):
        raise DataError(f"at names no condition {key!r} of {name}. {suggest(key, marks)}")
    given = {headers.find("stress", key, list(marks)): x for key, x in (at or {}).items()}
    found = {}
    for key, x in marks.items():
        if key in given:
            found[key] = layout.numbers(f"{key} in at", np.array([given[key]], object))
        elif own is not None:
            found[key] = own.marks[CONDITION + key][..., -1].ravel()
        elif np.ptp(x[..., 1:]) == 0:
            found[key] = x.ravel()[-1:]
        else:
            example = argument("at", {key: float(x[..., 1:].min()) for key, x in marks.items()})
            raise DataError(f"Life depends on {key}, so give the conditions: such as {example}.")
    return found, [f"The {key} stays at {x[0]:g}." for key, x in found.items()]


def state(
    story: Any,
    data: Dataset,
    readings: Dataset | None,
    *,
    usage_rate: Any = None,
    usage: Any = None,
    start: PerSignal | None = None,
    at: Any = None,
    exposure: Exposure = CALENDAR,
) -> StoryState:
    """From the population's earliest readings, or from each unit's last one."""
    tested, (kind, is_positive) = checks.fit_for_life(story, data)
    count, mirror = len(data.signals), np.where(is_positive, data.directions(), 1.0)

    def lines(x: np.ndarray, column: int) -> np.ndarray:
        return np.broadcast_to(x[..., column].reshape(len(x), -1), (len(x), count))

    ages = lines(tested.time, 0)[:, 0] + np.zeros(len(tested.value))
    is_first, own, starts = ages == ages.min(), None, None
    levels = lines(tested.value, 0)[is_first]
    level = first = levels.mean(0, keepdims=True)
    if readings is not None:
        if start is not None:
            raise DataError("Remaining life starts from the unit's last reading; leave start out.")
        own = layout.of_units(story, data, readings, mirror if is_positive else None)
        first, level = lines(own.value, 0), lines(own.value, -1)
        origin = {name: lines(x, -1)[:, 0] for name, x in own.scales.items()}
        note = counted_from(data, readings, origin["time"][0])
    elif start is not None:
        level = first = data.per_signal("start", start)[None]
        origin, note = dict.fromkeys(story.scales, np.zeros(1)), "Life starts at time 0"
    else:
        starts, whole = starts_at(levels), np.ones((len(ages), 1))
        origin = {k: (lines(x, 0) * whole)[is_first, :1].mean(0) for k, x in tested.scales.items()}
        origin["time"] = ages.min(keepdims=True)  # which a mean may miss by rounding
        how = "starts from" if starts is None else "is mixed over"
        note = f"Life {how} the readings at {data.when(ages.min())}"
    note += f", {'level' if starts is None else 'of mean'} {listing(f'{x:g}' for x in level[0])}."
    time = origin["time"]
    rates, functions, notes = future_usage(story.scales, data, readings, time, usage_rate, usage)
    conditions, more = _conditions(story.name, tested, own, at)
    passage = StoryPassage(
        delay=float(time[0]) if readings is None else 0.0,
        typical=float(data.time.max()),
        exposure=exposure,
        origin={name: Each(x) for name, x in origin.items()},
        rates={name: Each(x) for name, x in rates.items()},
        functions=tuple(functions.items()),
        level=Each(level[:, 0] if count == 1 else level),
        first=Each(first[:, 0] if count == 1 else first),
        limit=np.squeeze(level[0]),
        way=np.squeeze(mirror),
        mirror=np.squeeze(mirror),
        span=float(data.time.max()),
        conditions={name: Each(x) for name, x in conditions.items()},
        history=by_unit(own) if own is not None and own.step_mask.any() else None,
        starts=starts,
        story=story,
        kind=kind,
        chosen=(0,),
    )
    return StoryState(story.name, data, readings, passage, level, time, [note, *notes, *more])
