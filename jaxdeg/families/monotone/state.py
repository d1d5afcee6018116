"""Where the units of a monotone process stand, and the readings and lives that follow."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtr

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, paths, require_one_signal
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.data.shape import mean_change
from jaxdeg.data.wording import argument
from jaxdeg.families.monotone import hidden, life
from jaxdeg.families.monotone.life import Law, MonotonePassage
from jaxdeg.families.monotone.rising import records
from jaxdeg.gauge import marks
from jaxdeg.gauge.rising.unit import Method
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.starts import Starts, starts_at
from jaxdeg.life.state import (
    NONE_PASSED,
    Columns,
    Each,
    Lives,
    State,
    by_unit,
    counted_from,
    of_first,
    require_later,
)
from jaxdeg.life.usage import future_usage
from jaxdeg.numerics.quadrature import sobol_normals

_SCORES = np.linspace(-4.5, 4.5, 19)


class Levels(NamedTuple):
    """What a unit's true level may be: offsets, the rises behind them, and masses."""

    offset: np.ndarray
    risen: np.ndarray
    mass: np.ndarray


@dataclass(frozen=True, eq=False)
class MonotoneState(State):
    """Each unit is at `level` at the age `time`. The passage's `headroom` is still to be set."""

    passage: MonotonePassage
    level: np.ndarray
    time: np.ndarray
    notes: list[str]

    @property
    def direction(self) -> float:
        return float(self.data.directions()[0])

    def lives(self, threshold: PerSignal) -> Lives:
        limit, notes = self.data.per_signal("threshold", threshold), list(self.notes)
        if self.passage.starts is not None:
            first = self.data.value[_earliest(self.data)]
            if past := int((self.direction * (first - limit[0]) >= 0).sum()):
                notes.append(
                    f"{past} of {len(first)} units start beyond the threshold, and count as failed "
                    "at once."
                )
        passage = replace(self.passage, headroom=Each(self.direction * (limit[0] - self.level)))
        passed = self.passed(limit[0], self.level, self.direction)
        return Lives(passage, limit, self.level[:, None], self.time, notes, passed)

    def _elapsed(self, times: np.ndarray) -> np.ndarray:
        require_later(times, self.time[0])
        return times - self.time[0]

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        found = jax.device_get(life.moments(of_first(self.passage), params, self._elapsed(times)))
        if self.passage.starts is not None:
            found["sd"] = np.sqrt(found["sd"] ** 2 + self.passage.starts.variance(params))
        return found | {"mean": self.level[0] + self.direction * found["mean"]}

    def _possible_levels(self, params: Params) -> Levels | None:
        """None if the level is known, and is read with no error."""
        if self.passage.starts is None and "noise_sd" not in params and not self.data.is_gauged:
            return None
        starts = self.passage.starts or Starts(np.zeros((1, 1)), np.ones(1))
        return Levels(starts.true_offsets(params, np)[:, 0], 0 * starts.weights, starts.weights)

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        passage, elapsed = of_first(self.passage), self._elapsed(times)
        shares, size = (
            0.5 + self.direction * level * np.array([0, -0.5, 0.5]),
            np.ptp(self.data.value),
        )
        if (levels := self._possible_levels(params)) is None:
            rises = np.array(
                [life.rise_quantile(passage, params, elapsed, p, size) for p in shares]
            )
        else:
            rises = np.quantile(self._readings_ahead(params, levels, elapsed), shares, 0)
        found = self.level[0] + self.direction * rises[..., None]
        return dict(zip(("median", "lower", "upper"), found, strict=True))

    def _readings_ahead(self, params: Params, levels: Levels, elapsed: np.ndarray) -> np.ndarray:
        """At fixed Sobol points: the true level now, plus the rise to come, plus the gauge's error.

        The rise's quantiles are worked out for a few pasts and scores.
        """
        from scipy.interpolate import PchipInterpolator

        (offset, risen, mass), size = levels, np.ptp(self.data.value)
        which, score, error, cell = sobol_normals(4, 2**15).reshape(4, -1)
        order = np.argsort(offset)
        drawn = order[np.searchsorted(np.cumsum(mass[order])[:-1] / mass.sum(), ndtr(which))]
        pasts = np.unique(np.quantile(risen[drawn], [0.0005, 0.1, 0.5, 0.9, 0.9995]))
        rise = np.zeros((len(score), len(elapsed)))
        for past, near in zip(pasts, np.eye(len(pasts)), strict=True):
            passage = replace(of_first(self.passage), seen_rise=past)
            found = [life.rise_quantile(passage, params, elapsed, p, size) for p in ndtr(_SCORES)]
            roots = PchipInterpolator(_SCORES, np.cbrt(np.minimum(found, 1e100)))
            rise += (
                np.interp(risen[drawn], pasts, near)[:, None] * roots(score.clip(-4.5, 4.5)) ** 3
            )
        blur = params.get("noise_sd", 0.0) * error + sum(self.data.resolution) * (ndtr(cell) - 0.5)
        return rise + (offset[drawn] + blur)[:, None]


@dataclass(frozen=True, eq=False)
class FilteredState(MonotoneState):
    """Units behind a gauge. `level` is the last reading, and `history` has them all."""

    history: Readings
    method: Method

    def _hidden(self, plain: MonotonePassage) -> hidden.HiddenPassage:
        past, size = by_unit(self.history), mean_change(self.data)
        return hidden.HiddenPassage(
            0.0, plain.typical, plain, past, self.direction, size, self.method
        )

    def lives(self, threshold: PerSignal) -> Lives:
        limit, history, sign = (
            self.data.per_signal("threshold", threshold),
            self.history,
            self.direction,
        )
        passed = NONE_PASSED
        if not self.method.has_noise:  # a level is surely beyond the near end of each interval
            side = sign * marks.sides(history)
            sure = sign * history.value - (side == 0) * history.marks.get("width", 0.0) / 2
            passed = self.passed(
                limit[0], sign * sure.max(1, where=side >= 0, initial=-np.inf), sign
            )
        plain = replace(self.passage, headroom=Each(sign * (limit[0] - history.value[:, 0])))
        return Lives(self._hidden(plain), limit, self.level[:, None], self.time, self.notes, passed)

    def _possible_levels(self, params: Params) -> Levels:
        passage = of_first(self._hidden(self.passage))
        return Levels(*jax.device_get(hidden.present(passage, params)))


def _earliest(data: Dataset) -> np.ndarray:
    """The rows that a population starts from."""
    return np.flatnonzero(data.time == data.time.min())


class _Past(NamedTuple):
    """By unit: its level and the scales `at` its last reading, and what has been `seen` of it."""

    level: np.ndarray
    at: dict[str, np.ndarray]
    seen: dict[str, np.ndarray]
    rise: np.ndarray
    note: str
    starts: Starts | None = None


def _of_new_unit(data: Dataset, start: float | None) -> _Past:
    seen, zero = {name: np.zeros((1, 2)) for name in data.scales}, np.zeros(1)
    if start is not None:
        level = data.per_signal("start", start)
        note = f"Life starts from level {level[0]:g} at time 0, as given."
        return _Past(level, dict.fromkeys(data.scales, zero), seen, zero, note)
    rows = _earliest(data)
    levels, age = data.value[rows], data.time.min()
    level, starts = levels.mean(keepdims=True), starts_at(data.directions()[0] * levels[:, None])
    note = f"Life starts from level {level[0]:g} at {data.when(age)}"
    if starts is not None:
        note = (
            f"Life is mixed over the levels read at {data.when(age)}, from {levels.min():g} to "
            f"{levels.max():g}"
        )
    if age > 0:
        note += (
            ". There is no reading at time 0; if the level then is known, give it with "
            f"{argument('start')}"
        )
    at = {name: x[rows].mean(keepdims=True) for name, x in data.scales.items()}
    at["time"] = np.array([age])  # which a mean may miss by rounding
    return _Past(level, at, seen, zero, note + ".", starts)


def _of_units(name: str, data: Dataset, readings: Dataset, scales: list[str]) -> _Past:
    first = np.flatnonzero(readings.begins_path())
    last = np.append(first[1:], len(readings)) - 1
    is_record = records(readings, data.directions()[0])
    peak = np.maximum.accumulate(np.arange(len(readings)) * is_record)[last]
    paths(readings, np.concatenate([first, peak, last]), scales, name, share=False)  # as a check
    level = readings.value[peak]
    note = f"{counted_from(data, readings, readings.time[last[0]])}, level {level[0]:g}"
    return _Past(
        level,
        {scale: column[last] for scale, column in readings.scales.items()},
        {scale: readings.scales[scale][np.column_stack([first, peak])] for scale in scales},
        np.abs(level - readings.value[first]),
        note + ("." if peak[0] == last[0] else " (its furthest so far)."),
    )


def state(
    law: Law,
    name: str,
    data: Dataset,
    readings: Dataset | None,
    *,
    usage_rate: Any = None,
    usage: Any = None,
    start: float | None = None,
    exposure: Exposure = CALENDAR,
) -> MonotoneState:
    """From the population's earliest readings, or from each unit's last one."""
    scales = [term.scale for term in law.terms]
    require_one_signal(data if readings is None else readings, name)
    if readings is None:
        past = _of_new_unit(data, start)
    elif start is None:
        past = _of_units(name, data, readings, scales)
    else:
        raise DataError("Remaining life starts from the unit's last reading; leave start out.")
    time = past.at["time"]
    rates, functions, notes = future_usage(scales, data, readings, time, usage_rate, usage)
    passage = MonotonePassage(
        delay=float(time[0]) if readings is None else 0.0,
        typical=float(data.time.max()),
        headroom=np.nan,
        origin={scale: Each(past.at[scale]) for scale in {"time", *scales}},
        rates={scale: Each(rate) for scale, rate in rates.items()},
        seen={scale: Each(past.seen[scale]) for scale in scales},
        seen_rise=Each(past.rise),
        law=law,
        exposure=exposure,
        functions=tuple(functions.items()),
        starts=past.starts,
    )
    return MonotoneState(name, data, readings, passage, past.level, time, [past.note, *notes])
