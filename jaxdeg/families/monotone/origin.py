"""Where a prediction starts from, and what a reader is told about it."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import paths, require_one_signal
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.data.shape import last_time
from jaxdeg.data.wording import argument
from jaxdeg.families.monotone.life import Law, MonotonePassage
from jaxdeg.families.monotone.rising import records
from jaxdeg.families.monotone.usage import future_usage
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.starts import Starts, starts_at


class Origin(NamedTuple):
    """Where a prediction starts. The passage's `headroom` is still to be set."""

    passage: MonotonePassage
    level: float
    direction: float
    notes: list[str]

    def atoms(self, params: Params) -> tuple[np.ndarray, ...]:
        """A population's true levels: offsets from `level`, the rises behind them, and masses."""
        starts = self.passage.starts or Starts(np.zeros((1, 1)), np.ones(1))
        return starts.true_offsets(params, np)[:, 0], 0 * starts.weights, starts.weights

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """Ages, counted from the origin."""
        age = self.passage.origin["time"]
        if (times < age).any():
            raise DataError(f"This prediction starts at time {age:g}; ask for later times.")
        return times - age


def earliest(data: Dataset) -> np.ndarray:
    """The rows that a population starts from."""
    return np.flatnonzero(data.time == data.time.min())


def _population(
    data: Dataset, start: float | None, direction: float
) -> tuple[float, Starts | None, dict[str, float], str]:
    if start is not None:
        level = float(data.per_signal("start", start)[0])
        note = f"Life starts from level {level:g} at time 0, as given."
        return level, None, dict.fromkeys(data.scales, 0.0), note
    rows = earliest(data)
    levels, age = data.value[rows], data.time.min()
    level, starts = float(levels.mean()), starts_at(direction * levels[:, None])
    note = f"Life starts from level {level:g} at {data.when(age)}"
    if starts is not None:
        note = (
            f"Life is mixed over the levels read at {data.when(age)}, from {levels.min():g} to "
            f"{levels.max():g}. Intervals take these {len(levels)} as the whole population"
        )
    if age > 0:
        note += (
            ". There is no reading at time 0; if the level then is known, give it with "
            f"{argument('start')}"
        )
    at = {name: float(x[rows].mean()) for name, x in data.scales.items()}
    at["time"] = float(age)  # which a mean may miss by rounding
    return level, starts, at, note + "."


def origin(
    law: Law,
    name: str,
    data: Dataset,
    unit: Hashable | None = None,
    readings: Dataset | None = None,
    *,
    usage_rate: Any = None,
    usage: Any = None,
    start: float | None = None,
    exposure: Exposure = CALENDAR,
) -> Origin:
    """Start from the population's earliest readings, or from a unit's last one."""
    direction, scales = float(data.directions()[0]), [term.scale for term in law.terms]
    source = data if unit is None else (data if readings is None else readings).only(unit)
    require_one_signal(source, name)
    if unit is None:
        level, starts, at, note = _population(data, start, direction)
        seen, rise, delay = {scale: np.zeros(2) for scale in scales}, 0.0, at["time"]
    elif start is not None:
        raise DataError("Remaining life starts from the unit's last reading; leave start out.")
    else:
        ends = np.flatnonzero(records(source, direction))[[0, -1]]
        paths(source, np.append(ends, len(source) - 1), scales, name, share=False)
        level, delay, starts = float(source.value[ends[1]]), 0.0, None
        rise = abs(level - source.value[0])
        seen = {scale: source.scales[scale][ends] for scale in scales}
        at = {scale: float(column[-1]) for scale, column in source.scales.items()}
        now = data.when(f"{at['time']:g}")
        note = f"Counted from the last reading of unit {unit}, at {now}, level {level:g}"
        note += "." if ends[1] == len(source) - 1 else " (its furthest so far)."
    rates, functions, notes = future_usage(scales, [source, data], at["time"], usage_rate, usage)
    passage = MonotonePassage(
        delay=float(delay),
        typical=last_time(data),
        headroom=np.nan,
        origin={scale: at[scale] for scale in {"time", *scales}},
        rates=rates,
        seen=seen,
        seen_rise=float(rise),
        law=law,
        exposure=exposure,
        functions=tuple(functions.items()),
        starts=starts,
    )
    return Origin(passage, level, direction, [note, *notes])
