"""From a column of times, dates or timestamps to ages, and the file's own word for them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures
from jaxdeg.data.errors import DataError
from jaxdeg.data.files.cells import Hours
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables.cells import Conventions
from jaxdeg.data.tables.layouts import Long

_IN_DAYS = {"time": "days", "time_unit": "days"}
_DAY = pd.Timedelta(days=1)
_EPOCH = (6e8, 4e9)  # seconds since 1970, from 1989 to 2096
_TICKS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


class Ages(NamedTuple):
    """By row; their entries in `Dataset.names`; and any dates, in the same unit since 1970."""

    time: np.ndarray
    names: dict[str, str]
    dates: np.ndarray | None = None

    def first_dates(self, units: np.ndarray) -> dict[str, float]:
        if self.dates is None:
            return {}
        firsts = pd.Series(self.dates).groupby(units, sort=False).min().dropna()
        return {str(unit): float(x) for unit, x in firsts.items()}


def _names(header: str) -> dict[str, str]:
    """Entries for `Dataset.names`, from a header such as "hours", "age_days" or "Time (h)"."""
    unit = measures.stated(header, is_time=True)
    return {"time": header} | ({"time_unit": unit} if unit else {})


def _from_first(times: pd.Series, labels: dict[str, np.ndarray]) -> pd.Series:
    if "unit" not in labels:
        return times - times.min()
    return times - times.groupby(pd.factorize(labels["unit"])[0]).transform("min")


def _stamped(
    numbers: np.ndarray, name: str, labels: dict[str, np.ndarray], remarks: Remarks
) -> Ages:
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
            remarks.warn(
                f"The numbers in {name!r} look like timestamps ({unit} since 1970), so they are "
                f"counted in {unit} from each unit's first."
            )
            return Ages(since, {"time": unit, "time_unit": unit}, numbers)
    return Ages(numbers, names)


def ages(long: Long, style: Conventions, labels: dict[str, np.ndarray], remarks: Remarks) -> Ages:
    [(name, column)] = long.columns["time"].items()
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column).startswith("timedelta"):
        remarks.note(f"The durations in {name!r} are counted in days.")
        return Ages((pd.to_timedelta(column.to_numpy()) / _DAY).to_numpy(), _IN_DAYS)
    if not style.holds_dates(column):
        numbers, unit = style.quantities(column, name, long.place, is_time=True)
        if unit:
            return Ages(numbers, {"time": name, "time_unit": unit})
        if column.dtype == object and any(isinstance(x, Hours) for x in column):
            remarks.note(f"The durations in {name!r} are counted in hours.")
            return Ages(numbers, {"time": "hours", "time_unit": "hours"})
        known = numbers[~np.isnan(numbers)]
        if "date" not in headers.words(name) or not ((known > 20_000) & (known < 80_000)).all():
            return _stamped(numbers, name, labels, remarks)
        column = pd.to_datetime(
            pd.Series(numbers), unit="D", origin="1899-12-30"
        )  # a spreadsheet's
    if "block" in labels:
        raise DataError(
            f"The dates in {name!r} do not say when each rig began. Give the time since then as a "
            "number."
        )
    stamps = style.days(column, name, long.place)
    remarks.note(f"The dates in {name!r} are counted in days from each unit's first.")
    dates = (stamps - pd.Timestamp(0, tz=stamps.dt.tz)) / _DAY
    return Ages(
        (_from_first(stamps, labels) / _DAY).to_numpy(float), _IN_DAYS, dates.to_numpy(float)
    )
