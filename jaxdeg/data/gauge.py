"""What a table says of its gauge: rounding, censoring, and which first readings are exact."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset, PerSignal, any_censored
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.wording import argument

LIMIT = re.compile(r"\s*([<>])=?\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*")


def with_limit(data: Dataset, limit: str) -> Dataset:
    """From such as "<2.5": the readings at or beyond that are censored there."""
    found = LIMIT.fullmatch(limit)
    assert found is not None
    side, level = 1 if found[1] == ">" else -1, data.per_signal("censored", [found[2]])[0]  # type: ignore[list-item]
    is_cut = side * (data.value - level) >= 0
    note = f"{counted(is_cut.sum(), 'reading')} at or beyond {level:g} were taken as censored."
    sides = any_censored(np.where(is_cut, side, data.sides))
    value = np.where(is_cut, level, data.value)
    return replace(data, value=value, censored=sides, notes=(*data.notes, note))


def limit_alerts(data: Dataset) -> list[str]:
    """For many readings tied at the lowest or the highest value, far more than next to it."""
    said = []
    for j, name in enumerate(data.signals):
        own = data.value[(data.signal == j) & (data.time > 0) & (data.sides == 0)]
        values, counts = np.unique(own, return_counts=True)
        for at, step, word, sign in ((0, 1, "lowest", "<"), (-1, -1, "highest", ">")):
            if len(values) < 6 or counts[at] < max(
                4, 0.04 * len(own), 4 * counts[::step][1:4].max()
            ):
                continue
            is_tied = (data.signal == j) & (data.value == values[at])
            if np.ptp(data.time[is_tied & (data.time > 0)]):
                cell, whose = (
                    f"{sign}{values[at]:.12g}",
                    f" of {name}" if len(data.signals) > 1 else "",
                )
                how = f"write them as {cell}" if whose else f"give {argument('censored', cell)}"
                said.append(
                    f"{counts[at]:,} readings{whose} are tied at the {word} value, {values[at]:g}, "
                    f"which looks like a detection limit. They were taken as exact; if the gauge "
                    f"stops there, {how}."
                )
    return said


def with_resolution(data: Dataset, resolution: PerSignal) -> Dataset:
    if isinstance(resolution, int | float | np.number):
        resolution = [float(resolution)] * len(data.signals)
    widths = data.per_signal("resolution", resolution)
    if (widths < 0).any():
        raise DataError(
            f"resolution is the gauge's smallest step, such as 0.5, not {widths.min():g}."
        )
    return replace(data, resolution=tuple(widths.tolist()) if widths.any() else ())


def with_gauge(
    data: Dataset, resolution: Any = None, lower_limit: Any = None, upper_limit: Any = None
) -> Dataset:
    """A design whose readings will be rounded, or censored."""
    data = data if resolution is None else with_resolution(data, resolution)
    if lower_limit is None and upper_limit is None:
        return data
    low = -np.inf if lower_limit is None else data.per_signal("lower_limit", lower_limit)[0]
    high = np.inf if upper_limit is None else data.per_signal("upper_limit", upper_limit)[0]
    if low >= high:
        raise DataError(f"lower_limit ({low:g}) must be below upper_limit ({high:g}).")
    return replace(data, limits=(float(low), float(high)))


def known_start(data: Dataset) -> tuple[float, ...]:
    """By signal, the level at time 0 that was given or that all units show there; else NaN."""
    at_zero = (data.time == 0) & (data.sides == 0)
    levels = (np.unique(data.value[at_zero & (data.signal == j)]) for j in range(len(data.signals)))
    return data.start or tuple(float(x[0]) if len(x) == 1 else np.nan for x in levels)


def is_exact(data: Dataset) -> np.ndarray:
    """By row, whether it is the known level at time 0."""
    return (
        (data.time == 0)
        & (data.sides == 0)
        & (data.value == np.array(known_start(data))[data.signal])
    )


def real_rows(data: Dataset) -> np.ndarray:
    """All but those that only repeat the level given as `start=`."""
    return np.flatnonzero(~(is_exact(data) & bool(data.start)))


def falls(data: Dataset, direction: float) -> np.ndarray:
    """The rows that no rising path could have given, if the gauge has no error."""
    value, side = direction * data.value, direction * data.sides
    half = np.where(is_exact(data) | (side != 0), 0.0, sum(data.resolution) / 2)
    low, high = np.where(side < 0, -np.inf, value - half), np.where(side > 0, np.inf, value + half)
    before = pd.Series(low).groupby(data.unit).cummax().shift().to_numpy()
    return np.flatnonzero(~data.begins_path() & (high - 1e-6 * half <= before))


def as_fitted(readings: Dataset, fitted: Dataset) -> Dataset:
    """Other units' readings, by the fitted data's gauge where they say nothing of their own."""
    if len(readings.signals) == len(fitted.signals) == 1:
        order = [0]
    elif set(readings.signals) <= set(fitted.signals):
        order = [fitted.signals.index(name) for name in readings.signals]
    else:
        return readings  # whoever uses them names the stray signal
    start, widths = (
        tuple(x[at] for at in order if x) for x in (known_start(fitted), fitted.resolution)
    )
    return replace(
        readings, start=readings.start or start, resolution=readings.resolution or widths
    )


def is_on_grid(values: np.ndarray, width: float) -> bool:
    places = (values - values[:1]) / width
    return bool((np.abs(places - places.round()) < 1e-3).all())


def coarse_grid(data: Dataset, signal: int) -> float | None:
    """The spacing of a grid that the readings lie on, if it is coarse beside their changes."""
    own = data.take(np.flatnonzero((data.signal == signal) & (data.sides == 0)))
    changes, values = (
        np.abs(np.diff(own.value))[~own.begins_path()[1:]],
        np.unique(own.value[own.time > 0]),
    )
    if len(changes) < 10 or len(values) < 3 or not np.isfinite(np.ptp(values)):
        return None
    gaps = np.diff(values)
    width = float(f"{gaps[gaps > 1e-9 * gaps.max()].min():.6g}")
    is_coarse = (changes == 0).mean() >= 0.05 or 3 * width >= np.median(changes)
    is_credible = 2 * len(values) <= len(own) and np.ptp(values) < 1e4 * width
    return width if is_coarse and is_credible and is_on_grid(values, width) else None


def grid_notes(data: Dataset) -> list[str]:
    found = ((name, coarse_grid(data, j)) for j, name in enumerate(data.signals))
    return [
        f"The readings{f' of {name}' if len(data.signals) > 1 else ''} all lie on a grid of "
        f"{width:g}, which is coarse beside their changes. If the gauge rounds them, give "
        f"{argument('resolution', width)}."
        for name, width in found
        if width and not data.resolution
    ]
