"""From a table to the arrays of a story. Several signals lie along a middle axis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.core.readings import Readings, paths, require_paths
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.families.process.story import CONDITION
from jaxdeg.stress.profiles import column_of


def numbers(what: str, column: np.ndarray) -> np.ndarray:
    found = np.asarray(pd.to_numeric(column.ravel(), "coerce"), float).reshape(column.shape)
    for wrong in column[~np.isfinite(found)][:1]:
        raise DataError(f"A story takes its conditions as numbers, and {what} is {wrong!r}.")
    return found


def _rows_by_signal(data: Dataset, name: str) -> tuple[list[np.ndarray], list[str]]:
    """Those of the inspections at which every signal was read."""
    sizes = pd.Series(data.unit).groupby([data.unit, data.time]).transform("size").to_numpy()
    is_whole = sizes == len(data.signals)
    for unit in np.setdiff1d(data.unit, data.unit[is_whole]):
        raise DataError(
            f"{name} needs {listing(data.signals)} to be read at the same times, and unit "
            f"{data.units[unit]} has no such time. Leave it out, or use a Wiener model."
        )
    rows = [np.flatnonzero(is_whole & (data.signal == j)) for j in range(len(data.signals))]
    if not len(lone := np.flatnonzero(~is_whole)):
        return rows, []
    return rows, [
        f"{name} takes the signals together, so it leaves out {counted(len(lone), 'reading')} at "
        f"times when another was not read ({data.places(lone, 3)})."
    ]


def laid_out(story: Any, data: Dataset, share: bool = True) -> tuple[Readings, list[str]]:
    require_paths(data, story.name)
    rows, notes = _rows_by_signal(data, story.name)
    each = [paths(data, x, story.scales, story.name, share=share) for x in rows]
    arrays, marks = each[0], {}
    for name in story.conditions:
        if (column := data.conditions.get(column_of(data, name))) is None:
            raise DataError(f"{story.name} needs {name} as a column beside the readings.")
        # A row gives what held up to its time, so that of the first reading is not used.
        later = column[arrays.row[:, np.maximum(np.arange(arrays.row.shape[1]), 1)]]
        marks[CONDITION + name] = numbers(f"a value of {name}", later)
    if len(each) == 1:
        return replace(arrays, marks=marks), notes
    value, mask, row = (
        np.stack([getattr(x, part) for x in each], 1) for part in ("value", "mask", "row")
    )
    scales, marks = (
        {name: x[:, None] for name, x in own.items()} for own in (arrays.scales, marks)
    )
    return Readings(value, scales, mask, row, marks=marks), notes


def of_units(story: Any, data: Dataset, readings: Dataset, way: np.ndarray | None) -> Readings:
    """Units to predict for. If their increments are positive, their signals must go this `way`."""
    if readings.signals != data.signals:
        raise DataError(
            f"{story.name} needs the signals that it was fitted to, in the same order: "
            f"{listing(data.signals)}."
        )
    if way is not None:
        changes = np.diff(readings.value, prepend=0.0) * way[readings.signal]
        if len(rows := np.flatnonzero((changes < 0) & ~readings.begins_path())):
            raise DataError(
                f"{story.name}.increment is positive, and the signal turns back at "
                f"{readings.places(rows, 3)}. Correct that reading, or leave it out."
            )
    return laid_out(story, readings, share=False)[0]
