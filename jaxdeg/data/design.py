"""Data sets with a design but placeholder readings, for simulation and planning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.data.building import build, with_start
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, whole_number


def _table(name: str, given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        table = np.broadcast_to(np.asarray(given, float), shape)
    except (TypeError, ValueError):
        table = np.full(1, np.nan)
    if not np.isfinite(table).all() or not table.size:
        raise DataError(
            f"{name} must be finite numbers: one list for all units, or a row for each of the "
            f"{shape[0]}, with an entry per inspection."
        )
    return table


def blank(
    units: int,
    times: ArrayLike,
    usage: Any = None,
    start: PerSignal | None = None,
    signals: Sequence[str] = ("value",),
) -> Dataset:
    """Units read at time 0 and at `times`. The placeholders rise from `start`."""
    last = np.asarray(times, object).shape[-1:] or (0,)
    time = _table("times", times, (whole_number("units", units), *last))
    usages = {}
    for name, given in (usage if isinstance(usage, Mapping) else {"usage": usage}).items():
        if given is not None:
            is_rate = np.ndim(given) == 0 or np.shape(given) == (units, 1)
            usages[name] = _table(name, given, time.shape) * (time if is_rate else 1.0)

    def column(table: np.ndarray) -> np.ndarray:
        return np.tile(table.ravel(), len(signals))

    data = build(
        unit=column(np.indices(time.shape)[0] + 1),
        time=column(time),
        value=column(time),
        usages={name: column(table) for name, table in usages.items()},
        signal=np.repeat(list(signals), time.size),
        where=lambda row: f"inspection {row % time.shape[1] + 1}",
    )
    data = with_start(data, 0.0)
    level = 0.0 if start is None else data.per_signal("start", start)[data.signal]
    rank = (
        np.arange(len(data)) - np.flatnonzero(data.begins_path())[np.cumsum(data.begins_path()) - 1]
    )
    return replace(
        data, value=level + rank * np.maximum(1.0, 1e-6 * np.abs(level)), notes=(), start=()
    )


def blank_destructive(
    units: int, times: ArrayLike, specimens: int = 1, signals: Sequence[str] = ("value",)
) -> Dataset:
    """Rigs from each of which some specimens are destroyed at each of `times`."""
    rigs = blank(units, times, signals=signals)
    rigs = rigs.take(np.repeat(np.flatnonzero(rigs.time > 0), whole_number("specimens", specimens)))
    each = len(rigs) // (units * len(signals))
    return build(
        unit=rigs.unit * each + np.arange(len(rigs)) % each + 1,
        time=rigs.time,
        value=rigs.value,
        usages={},
        signal=np.array(rigs.signals)[rigs.signal],
        block=rigs.unit + 1,
    )


def with_stress(data: Dataset, stress: Mapping[str, Any]) -> Dataset:
    """Put a design's units, or its rigs, under stress.

    A list of levels shares them out in equal groups, in order. A table has a row for each group,
    and a column for each inspection.
    """
    if not isinstance(stress, Mapping):
        raise DataError('Give stress as a dict of levels, such as {"temp_c": [60, 80, 100]}.')
    owner, conditions = data.block if data.blocks else data.unit, {}
    count, later = owner.max() + 1, pd.Series(np.where(data.time > 0, data.time, np.nan))
    inspection = later.groupby(owner).rank(method="dense").fillna(1).to_numpy(int) - 1
    for name, given in stress.items():
        levels = np.atleast_1d(np.asarray(given, object))
        is_text = any(isinstance(level, str) for level in levels.flat)
        is_table = levels.shape[1:] == (inspection.max() + 1,)
        is_ragged = any(np.ndim(level) for level in levels.flat)
        if is_ragged or not 0 < len(levels) <= count or (levels.ndim > 1 and not is_table):
            raise DataError(
                f"The stress {name} must be a list of at most {count} levels, or a table with a "
                f"row for each group and {inspection.max() + 1} columns, one for each inspection."
            )
        levels = levels.astype(str).astype(object) if is_text else levels.astype(float)
        group = owner * len(levels) // count
        conditions[name] = levels[group, inspection] if is_table else levels[group]
    return replace(data, conditions=conditions)
