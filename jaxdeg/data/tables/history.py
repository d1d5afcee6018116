"""A table of stresses over time: a finer record than the readings, or the conditions to come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures
from jaxdeg.data.dataset import History
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.files import source as files
from jaxdeg.data.files.header import Form
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells, roles, sheets, stress_columns
from jaxdeg.data.tables.cells import Conventions
from jaxdeg.data.wording import argument


def read_history(
    source: Any,
    wanted: Sequence[str] | None,
    *,
    given: dict[str, Any] | None = None,
    decimal: str | None = None,
    missing: frozenset[str] = frozenset(),
    temperature: str | None = None,
) -> tuple[dict[str, History], dict[str, str], list[str]]:
    """Each stress's record and unit of measure, that of "time" too, and the columns not used.

    Of `wanted`, it takes those that the table has; with None, those with the usual names. `given`
    holds the names that the readings' own unit, time and block columns were given.
    """
    unheard = Remarks()
    tables = files.tables(source, Form(), unheard, sheet=None, encoding=None, separator=None)
    sheet, under = sheets.stacked(tables, {}, None, Conventions(decimal, None, missing), unheard)
    frame, place, style, names = sheet.frame, sheet.place, sheet.style, list(sheet.columns)
    named = {role: x for role, x in (given or {}).items() if x and headers.has(x, names)}
    found = roles.as_given(named, names, unheard)
    for role in ("unit", "block", "time"):
        free = [x.name for x in sheet.free(found) if not headers.has(x.name, wanted or [])]
        own = headers.named(role, free) or [
            x for x in free if role == "time" and headers.weight(role, x) > 1
        ]
        found = {role: own[:1]} | found if len(own) == 1 else found
    if "time" not in found:
        raise DataError(
            f"A history of stress needs one column of times. It has {listing(names, 10)}; call "
            "that one time."
        )
    [clock] = found["time"]
    if style.holds_dates(frame[clock]):
        raise DataError(
            f"The history has dates in {clock!r}. Give each unit's age in their place, as a number "
            "in the readings' unit of time."
        )
    time = style.numbers(frame[clock], clock, place)
    by = next((role for role in ("unit", "block") if role in found), "")
    owner = np.full(len(frame), "", object)
    if by:
        owner = np.array([str(label) for label in cells.labels(frame[found[by][0]])], object)
    for row in np.flatnonzero(~(time >= 0) | ((owner == "") & bool(by))).tolist():
        raise DataError(
            f"The history needs a time of 0 or more{f' and a {by}' if by else ''} at {place(row)}. "
            "Fill it in, or remove the row."
        )
    order = np.lexsort((time, pd.factorize(owner)[0]))
    is_repeat = (np.diff(time[order]) == 0) & (owner[order][1:] == owner[order][:-1])
    for row in order[1:][is_repeat].tolist():
        raise DataError(
            f"The history has time {time[row]:g} twice, the second at {place(row)}. Remove one, or "
            "add a unit column."
        )
    free = [name for name in names if name != clock and name not in found.get(by, ())]
    if wanted is None:
        taken = [name for name in free if sheet.columns[name].is_named_stress]
    else:
        taken = [headers.find("stress", name, free) for name in wanted if headers.has(name, free)]
    if not taken:
        raise DataError(
            f"The history has no column for {listing(wanted or ['a known stress'])}. Its columns "
            f"are {listing(names, 10)}; name those to use with {argument('stress')}."
        )
    records, units = {}, {"time": under.get(clock) or measures.stated(clock, is_time=True)}
    for name in taken:
        values, units[name] = stress_columns.parse(frame[name], name, place, style, temperature)
        records[name] = History(by, owner[order], time[order], values[order])
    return records, units, [name for name in free if name not in taken]
