"""Where a prediction starts from, and what a reader is told about it."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdeg.core.readings import Readings, padded
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, suggest, whole_number
from jaxdeg.data.memory import remembered
from jaxdeg.data.shape import last_time
from jaxdeg.families.gaussian.signals import choose_signals
from jaxdeg.families.wiener.life import Start, WienerPassage
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.fleet import Fleet, for_all, picked
from jaxdeg.life.passage import Outlook, headroom
from jaxdeg.life.starts import starts_at
from jaxdeg.numerics.quadrature import sobol_normals

Layout = Callable[[Dataset], tuple[Readings, list[str]]]


@remembered
def _mean_first(data: Dataset, name: str) -> np.ndarray:
    """By signal, the mean of a column over the paths' first readings."""
    first, column = data.begins_path(), getattr(data, name)
    mean = np.bincount(data.signal[first], column[first]) / np.bincount(data.signal[first])
    return np.minimum(mean, column[first].max())  # which rounding may pass


def _first_levels(data: Dataset) -> np.ndarray:
    """Shaped (unit, signal); NaN for a path that has no reading at its signal's earliest time."""
    levels, first = np.full((len(data.units), len(data.signals)), np.nan), data.begins_path()
    for j in range(len(data.signals)):
        rows = first & (data.signal == j)
        rows &= data.time == data.time[rows].min()
        levels[data.unit[rows], j] = data.value[rows]
    return levels[~np.isnan(levels).all(1)]


def start_of(
    variant: Variant, layout: Layout, data: Dataset, unit: Hashable | None, readings: Dataset | None
) -> Start:
    """A unit starts from its last readings; the population from time 0, or in M2 its first ones."""
    time = np.zeros(len(data.signals)) if variant.has_levels else _mean_first(data, "time")
    if unit is None:
        if variant.has_levels:
            return Start(time, None)
        is_part = len(np.unique(data.unit)) < len(data.units)
        level = _mean_first(data, "value") if is_part else None
        return Start(time, None, level, starts_at(_first_levels(data)))
    one = (data if readings is None else readings).only(unit)
    names = data.signals if len(data.signals) == len(one.signals) == 1 else one.signals
    for name in set(names) - set(data.signals):
        raise DataError(f"The fit has no signal {name!r}. {suggest(name, data.signals)}")
    signal = np.array([data.signals.index(name) for name in names])[one.signal]
    widths, start = (
        tuple(dict(zip(names, own, strict=True)).get(name, 0.0) for name in data.signals if own)
        for own in (one.resolution, one.start)
    )
    one = replace(one, signal=signal, signals=data.signals, resolution=widths, start=start)
    one = one.take(np.argsort(signal, kind="stable"))
    history = padded(layout(one)[0], [-1])
    return Start(np.where(history.mask[0, :, 0], history.time[0, :, -1], time), history)


def outlook(
    variant: Variant,
    layout: Layout,
    data: Dataset,
    threshold: PerSignal,
    unit: Hashable | None,
    readings: Dataset | None,
    *,
    signal: Any = None,
    points: int = 2**16,
    start: PerSignal | None = None,
    exposure: Exposure = CALENDAR,
) -> Outlook:
    chosen, limits, note = choose_signals(data, threshold, signal)
    begin, direction = start_of(variant, layout, data, unit, readings), data.directions()
    first, levels = data.begins_path(), _mean_first(data, "value")
    direction = direction[list(chosen)]
    if start is not None:
        if unit is not None or variant.has_levels:
            raise DataError(
                "start is for the population of a model that takes first readings as given, such "
                "as wiener.M2. Leave it out."
            )
        levels = data.per_signal("start", start)
        begin = Start(0 * begin.time, None, levels)
    if begin.history is not None:
        levels = np.where(begin.history.mask[0, :, 0], begin.history.value[0, :, -1], np.nan)
    is_drawn = unit is None and variant.has_levels
    for j, limit, sign in zip(chosen, limits, direction, strict=True):
        who = "the population starts" if unit is None else f"unit {unit} is"
        # A fitted level at time 0 may be short of a threshold that later first readings are past.
        is_unsure = unit is not None and not variant.knows_levels
        if not (is_unsure or (is_drawn and data.time[first & (data.signal == j)].any())):
            headroom(
                limit, levels[j], sign, who if len(levels) == 1 else f"in {data.signals[j]}, {who}"
            )
    now = float(begin.time.min() if unit is None else begin.time.max())
    when = data.when(f"{now:g}")
    shown = listing((f"{level:g}" for level in levels[list(chosen)]), 20)
    if unit is not None:
        origin = f"Counted from the last reading of unit {unit}, at {when}"
        origin += (
            "."
            if variant.knows_levels
            else ", and from the true level that all its readings point to."
        )
    elif is_drawn:
        origin = "Life starts at time 0, from the fitted distribution of initial levels."
    elif start is not None:
        origin = f"Life starts from level {shown} at time 0, as given."
    elif begin.spread is not None:
        origin = (
            f"Life is mixed over the first readings, whose mean is {shown}, at {when}. Intervals "
            "take them as the whole population."
        )
    else:
        origin = f"Life starts from the mean first reading ({shown}), at {when}."
    is_read = bool(np.isfinite(levels[list(chosen)]).all())
    passage = WienerPassage(
        delay=now if unit is None else 0.0,
        typical=last_time(data),
        threshold=limits,
        direction=direction,
        points=sobol_normals(2 * len(chosen), whole_number("points", points, 16))
        if len(chosen) > 1
        else None,
        clocks=variant.clocks,
        variant=variant,
        exposure=exposure,
        chosen=chosen,
        start=begin,
        lead=now - begin.time,
        knows_gaps=(unit is None or variant.knows_levels) and is_read and not is_drawn,
    )
    notes = (note, origin) if len(data.signals) > 1 else (origin,)
    return Outlook(passage, limits, None if is_drawn else levels[list(chosen)], now, notes)


def fleet_of(
    variant: Variant,
    layout: Layout,
    data: Dataset,
    threshold: PerSignal,
    readings: Dataset,
    **options: Any,
) -> Fleet | None:
    """The first open unit's `outlook` is the pattern for all, and refuses bad options."""
    if readings.signals != data.signals and not len(readings.signals) == len(data.signals) == 1:
        return None
    chosen, limits, _ = choose_signals(data, threshold, options.get("signal"))
    past = layout(readings)[0]
    gaps = data.directions()[list(chosen)] * (limits - past.value[:, list(chosen), -1])
    units = np.flatnonzero((gaps > 0).all(1) | (not variant.knows_levels))
    if not past.mask[..., 0].all() or not len(units):
        return None
    history = jax.tree.map(lambda x: x[:, None], picked(past, units))
    first = outlook(variant, layout, data, threshold, readings.units[units[0]], readings, **options)
    passages = for_all(first.passage.coarse())
    last = history.time[:, 0, :, -1]
    lead = last.max(1, keepdims=True) - last
    return Fleet(units, replace(passages, start=Start(last, history), lead=lead))
