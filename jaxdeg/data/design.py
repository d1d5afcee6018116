"""Data sets with a design but placeholder readings, for simulation and planning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdeg.data.dataset import Dataset, PerSignal, build, with_start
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
    return replace(data, value=level + rank * np.maximum(1.0, 1e-6 * np.abs(level)), notes=())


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
