"""From a table's stress columns, and any history, to the fields of a `Dataset`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import roles, stress
from jaxdeg.data.cells import Conventions
from jaxdeg.data.dataset import Dataset, History
from jaxdeg.data.errors import DataError, DataWarning, counted, listing
from jaxdeg.data.layouts import Long

_SHORT = 0.05  # of a history's length


def columns_of(
    long: Long,
    style: Conventions,
    labels: dict[str, np.ndarray],
    options: dict[str, Any],
    notes: list[str],
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each stress by row, and its unit of measure."""
    columns, units = {}, {}
    owners = pd.MultiIndex.from_arrays([labels[r] for r in ("block", "unit") if r in labels])
    for name, cell in long.columns.get("stress", {}).items():
        if name in ("time", "value", "unit", "signal", "block", "usage"):
            raise DataError(f"A stress may not be called {name!r}. Rename the column.")
        try:
            column, units[name] = stress.parse(
                cell, name, long.place, style, options["temperature"]
            )
        except DataError as error:
            if options["stress"] is not None:
                raise
            notes.append(f"The column {name!r} looks like a stress, but was not used. {error}")
            warnings.warn(notes[-1], DataWarning, stacklevel=4)
            continue
        columns[name], count = stress.filled(column, owners.factorize()[0])
        if count:
            notes.append(f"Filled {counted(count, 'gap')} in {name!r} with the unit's only level.")
    return columns, units


def with_unread_rows(
    unit: np.ndarray, time: np.ndarray, conditions: dict[str, np.ndarray]
) -> dict[str, History]:
    """A row with no reading still says what a changing stress was, up to its time."""
    history, owner = {}, np.array([str(label) for label in unit], object)
    for name, column in conditions.items():
        rows = np.flatnonzero(time >= 0)
        rows = rows[np.lexsort((time[rows], pd.factorize(owner[rows])[0]))]
        if (pd.Series(column[rows]).groupby(owner[rows]).nunique() > 1).any():
            history[name] = History("unit", owner[rows], time[rows], column[rows])
    return history


def _held(record: History, data: Dataset) -> tuple[History, float]:
    """A log that stops just short of a reading keeps its last value; and the longest such gap."""
    labels, codes = data.owners(record.by)
    needed = pd.Series(data.time).groupby(np.array([str(x) for x in labels])[codes]).max()
    last = np.flatnonzero(np.append(record.owner[1:] != record.owner[:-1], True))
    time = record.time.copy()
    gaps = needed.reindex(record.owner[last]).to_numpy() - time[last]
    is_short = (gaps > 0) & (gaps <= _SHORT * time[last])
    time[last[is_short]] = needed[record.owner[last[is_short]]]
    return record._replace(time=time), gaps.max(where=is_short, initial=0.0)


def with_history(data: Dataset, records: dict, units: dict, unused: list[str]) -> Dataset:
    note = f"The history gives {listing(records, 10)}."
    note += f" Its columns not used: {listing(unused, 10)}." * bool(unused)
    held = {name: _held(record, data) for name, record in records.items()}
    records = {name: record for name, (record, _) in held.items()}
    if gap := max(gap for _, gap in held.values()):
        note += f" It ends up to {gap:g} before a unit's last reading, and is held until then."
    kept = {name: x for name, x in data.conditions.items() if not roles.has(name, list(records))}
    earlier = {name: x for name, x in data.history.items() if name in kept}
    known = {**data.stress_units, **{name: unit for name, unit in units.items() if unit}}
    notes = (*data.notes, note)
    return replace(
        data, conditions=kept, history=earlier | records, stress_units=known, notes=notes
    )
