"""From a column of times, dates or timestamps to ages, and the file's own word for them."""

import re
import warnings

import numpy as np
import pandas as pd

from jaxdeg.data import cells, roles
from jaxdeg.data.cells import Conventions
from jaxdeg.data.errors import DataError, DataWarning
from jaxdeg.data.layouts import Long

_SINGULAR = "second minute hour day week month year cycle kilocycle megacycle mile revolution"
_UNITS = {x: f"{x}s" for x in _SINGULAR.split()} | {f"{x}s": f"{x}s" for x in _SINGULAR.split()}
_UNITS |= {x: x for x in ("s", "sec", "min", "h", "hr", "hrs", "km")}
_IN_DAYS = {"time": "days", "time_unit": "days"}
_EPOCH = (6e8, 4e9)  # seconds since 1970, from 1989 to 2096
_TICKS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def _names(header: str) -> dict[str, str]:
    """Entries for `Dataset.names`, from a header such as "hours", "age_days" or "Time (h)"."""
    bracket, words = re.search(r"[(\[]\s*([^)\]]{1,20})[)\]]", header), roles.plain(header).split()
    unit = bracket[1].strip() if bracket else _UNITS.get(words[-1], "") if words else ""
    return {"time": header} | ({"time_unit": unit} if unit else {})


def _from_first(times: pd.Series, labels: dict[str, np.ndarray]) -> pd.Series:
    if "unit" not in labels:
        return times - times.min()
    return times - times.groupby(pd.factorize(labels["unit"])[0]).transform("min")


def _stamped(
    numbers: np.ndarray, name: str, labels: dict[str, np.ndarray], notes: list[str]
) -> tuple[np.ndarray, dict[str, str]]:
    """A computer's timestamps are no ages. Other numbers stay as they are."""
    known, names = numbers[~np.isnan(numbers)], _names(name)
    is_count = re.search("cycle|rev|km|mile|distance", name, re.I)
    for unit, size in _TICKS.items() if len(known) and not is_count else ():
        low, high = known.min() / size, known.max() / size
        if _EPOCH[0] < low < high < min(_EPOCH[1], 1.5 * low):
            since = _from_first(pd.Series(numbers), labels).to_numpy()
            if "block" in labels or not np.nanmax(since):
                raise DataError(
                    f"The numbers in {name!r} look like timestamps, which do not say when the test "
                    "began. Give the time since then."
                )
            notes.append(
                f"The numbers in {name!r} look like timestamps ({unit} since 1970), so they are "
                f"counted in {unit} from each unit's first."
            )
            warnings.warn(notes[-1], DataWarning, stacklevel=5)
            return since, {"time": unit, "time_unit": unit}
    return numbers, names


def ages(
    long: Long, style: Conventions, labels: dict[str, np.ndarray], notes: list[str]
) -> tuple[np.ndarray, dict[str, str]]:
    """The ages, and their entries in `Dataset.names`."""
    [(name, column)] = long.columns["time"].items()
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column).startswith("timedelta"):
        notes.append(f"The durations in {name!r} are counted in days.")
        return (pd.to_timedelta(column.to_numpy()) / pd.Timedelta(days=1)).to_numpy(), _IN_DAYS
    if not style.holds_dates(column):
        numbers = style.numbers(column, name, long.place)
        if column.dtype == object and any(isinstance(x, cells.Hours) for x in column):
            notes.append(f"The durations in {name!r} are counted in hours.")
            return numbers, {"time": "hours", "time_unit": "hours"}
        known = numbers[~np.isnan(numbers)]
        if (
            "date" not in roles.plain(name).split()
            or not ((known > 20_000) & (known < _EPOCH[0])).all()
        ):
            return _stamped(numbers, name, labels, notes)
        # Under such a header, these are a spreadsheet's day numbers or dates such as 20240331.
        is_serial, column = (known < 80_000).all(), pd.Series(numbers)
        column = (
            pd.to_datetime(column, unit="D", origin="1899-12-30")
            if is_serial
            else column.map(cells.label)
        )
    if "block" in labels:
        raise DataError(
            f"The dates in {name!r} do not say when each rig began. Give the time since then as a "
            "number."
        )
    stamps = style.days(column, name, long.place)
    notes.append(f"The dates in {name!r} are counted in days from each unit's first.")
    return (_from_first(stamps, labels) / pd.Timedelta(days=1)).to_numpy(float), _IN_DAYS
