"""What a table says of its gauge: rounding, censoring, and which first readings are exact."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import cells, roles
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, DataWarning

_WORDS = {"": 0, "exact": 0, "left": -1, "right": 1}


def _word(cell: object) -> str:
    word = cells.label(cell).lower()
    return "" if word in cells.MISSING else word


def censoring_column(frame: pd.DataFrame, taken: list[str], notes: list[str]) -> str | None:
    """A free column named "censored", if it says on which side."""
    for name in (x for x in frame if roles.plain(x) == "censored" and x not in taken):
        words = set(map(_word, pd.unique(frame[name])))
        if words & {"exact", "left", "right"}:
            return name
        if words - {"", "0", "no", "false"}:
            notes.append(
                f"The column {name!r} was not used. If it marks readings beyond a gauge's limit, "
                "write exact, left or right in it."
            )
            warnings.warn(notes[-1], DataWarning, stacklevel=3)
    return None


def sides_in(column: pd.Series, name: str, place: cells.Place) -> np.ndarray:
    """From a column of exact, left and right."""
    sides = column.astype(object).map(_word).map(_WORDS)
    for at in np.flatnonzero(sides.isna()).tolist():
        raise DataError(
            f"{str(column.iloc[at])[:60]!r} in column {name!r} at {place(at)} does not say how the "
            "reading is censored. Write exact, left (the level was below it) or right (above it)."
        )
    return sides.to_numpy(int)


def without_signs(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Cells such as <0.05 as plain numbers, and their sides."""
    if pd.api.types.is_numeric_dtype(column):
        return column, np.zeros(len(column), int)
    signed = column.astype(str).str.match(cells.BEYOND).to_numpy(bool, na_value=False)
    if not signed.any():
        return column, np.zeros(len(column), int)
    words, sides = column[signed].astype(str).str.strip(), np.zeros(len(column), int)
    sides[signed] = np.where(words.str.match("[<≤]"), -1, 1)
    bare = words.str.replace(cells.BEYOND, r"\1", regex=True)
    return column.astype(object).mask(signed, bare.astype(object)), sides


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
        f"resolution={width:g} (--resolution on the command line)."
        for name, width in found
        if width and not data.resolution
    ]
