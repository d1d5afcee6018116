"""From a file or a data frame to a `Dataset`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset, PerSignal, build, with_start
from jaxdeg.data.errors import DataError, counted, suggest


def read(
    source: str | os.PathLike[str] | Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    usage: str | Sequence[str] | None = None,
    signal: str | None = None,
    block: str | None = None,
    start: PerSignal | None = None,
) -> Dataset:
    """Read a long table: a CSV file or a data frame, with a row per reading."""
    if isinstance(source, pd.DataFrame):
        frame, offset, word = source, 1, "row"
    else:
        try:
            frame, offset, word = pd.read_csv(source, skip_blank_lines=False), 2, "line"
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read {source}: {error}") from error

    def column(role: str, name: Any, required: bool) -> Any:
        if name is None and role not in frame and not required:
            return None
        if (name or role) not in frame:
            raise DataError(
                f"No column {name or role!r}; name it with {role}=. {suggest(name or role, frame)}"
            )
        return frame[name or role]

    def numbers(cells: pd.Series) -> np.ndarray:
        parsed = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        for row in np.flatnonzero(~np.isfinite(parsed) & cells.notna().to_numpy()):
            raise DataError(
                f"{cells.iloc[row]!r} at {word} {row + offset} is not a number; correct it."
            )
        return parsed

    names = [value] if value is None or isinstance(value, str) else list(value)
    values = np.concatenate([numbers(column("value", name, True)) for name in names])
    kept = np.flatnonzero(~np.isnan(values))
    if not len(kept):
        raise DataError("The table has no readings.")
    rows = kept % len(frame)

    def pick(role: str, name: Any, required: bool = False, numeric: bool = False) -> Any:
        cells = column(role, name, required)
        if cells is None:
            return None
        if role != "usage":
            for row in rows[cells.isna().to_numpy()[rows]]:
                raise DataError(f"The reading at {word} {row + offset} has no {role}; fill it in.")
        return (numbers(cells) if numeric else cells.to_numpy())[rows]

    used = pick("usage", usage, numeric=True)
    gaps = len(values) - len(kept)
    data = build(
        unit=pick("unit", unit, True),
        time=pick("time", time, True, True),
        value=values[kept],
        usages={} if used is None else {"usage": used},
        signal=np.array(names)[kept // len(frame)] if len(names) > 1 else pick("signal", signal),
        block=pick("block", block),
        notes=[f"Left out {counted(gaps, 'missing reading')}."] if gaps else [],
        where=lambda row: f"{word} {rows[row] + offset}",
    )
    return data if start is None else with_start(data, start)
