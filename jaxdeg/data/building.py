"""From columns of numbers and labels to a sorted, checked `Dataset`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset, PerSignal, any_censored
from jaxdeg.data.errors import DataError, counted, listing


def _encode(column: np.ndarray) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """Codes under sorted labels, so that the order of the rows changes nothing."""
    codes, found = pd.factorize(column)
    labels = [label.item() if isinstance(label, np.generic) else label for label in found]
    order = sorted(range(len(labels)), key=lambda i: (isinstance(labels[i], str), labels[i]))
    return np.argsort(order)[codes], tuple(labels[i] for i in order)


def build(
    *,
    unit: np.ndarray,
    time: np.ndarray,
    value: np.ndarray,
    usages: Mapping[str, np.ndarray],
    signal: np.ndarray | None = None,
    block: np.ndarray | None = None,
    conditions: Mapping[str, np.ndarray] | None = None,
    censored: np.ndarray | None = None,
    notes: Sequence[str] = (),
    where: Callable[[int], str] = lambda row: f"row {row + 1}",
) -> Dataset:
    """Sort and check columns of equal length. `where` names a row as its source knows it."""
    zeros = np.zeros(len(time), dtype=int)
    unit_codes, units = _encode(unit)
    block_codes, blocks = (zeros, ()) if block is None else _encode(block)
    signal_codes, signals = (zeros, ["value"]) if signal is None else pd.factorize(signal)
    order = np.lexsort((time, signal_codes, unit_codes, block_codes))
    data = Dataset(
        unit_codes, signal_codes, block_codes, time, value, usages,
        units, tuple(str(name) for name in signals), blocks, tuple(notes), conditions or {},
        censored=censored,
    ).take(order)  # fmt: skip
    _check(data, lambda row: where(int(order[row])))
    return data


def _check(data: Dataset, where: Callable[[int], str]) -> None:
    for name, column in data.scales.items():
        for row in np.flatnonzero(column < 0).tolist():
            raise DataError(
                f"Negative {name} ({column[row]:g}) at {where(row)}: {data.place(row)}. "
                f"Count {name} from the start of the unit's service, which is 0."
            )
    begins = data.begins_path()
    path = np.cumsum(begins)
    for name, column in data.usages.items():
        rows = np.flatnonzero(~np.isnan(column))
        for at in np.flatnonzero((np.diff(column[rows]) < 0) & (np.diff(path[rows]) == 0)):
            before, row = rows[at], rows[at + 1]
            raise DataError(
                f"The {name} falls from {column[before]:g} to {column[row]:g} at {where(row)}: "
                f"{data.place(row)}. It must be the running total; if the column holds the "
                "amount per interval, take its cumulative sum within each unit."
            )


def with_start(data: Dataset, start: PerSignal) -> Dataset:
    """Add the known level at time 0 to every path that has no reading there, or a censored one."""
    if isinstance(start, int | float | np.number):
        start = [float(start)] * len(data.signals)
    levels = data.per_signal("start", start)
    is_vague = (data.time == 0) & (data.sides != 0)
    data = replace(
        data,
        value=np.where(is_vague, levels[data.signal], data.value),
        censored=any_censored(data.sides * ~is_vague),
        start=tuple(levels.tolist()),
    )
    late = np.flatnonzero(data.begins_path() & (data.time > 0))
    if not len(late):
        return data
    rows = np.insert(np.arange(len(data)), late, late)
    data, added = data.take(rows), late + np.arange(len(late))
    for column in data.scales.values():
        column[added] = 0.0
    data.value[added] = levels[data.signal[added]]
    data = replace(data, censored=any_censored(data.sides * (data.time > 0)))
    given = listing(f"{level:g}" for level in levels)
    note = f"The given level at time 0 ({given}) was added to {counted(len(late), 'path')}."
    return replace(data, notes=(*data.notes, note))
