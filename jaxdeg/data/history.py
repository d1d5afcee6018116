"""A table of stresses over time: a finer record than the readings, or the conditions to come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import cells, files, layouts, roles, stress
from jaxdeg.data.cells import Conventions
from jaxdeg.data.dataset import History
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.header import Form


def read_history(
    source: Any,
    wanted: Sequence[str] | None,
    *,
    given: dict[str, Any] | None = None,
    decimal: str | None = None,
    missing: frozenset[str] = frozenset(),
    temperature: str | None = None,
) -> tuple[dict[str, History], dict[str, str], list[str]]:
    """Each stress's record and unit of measure, and the columns not used.

    Of `wanted`, it takes those that the table has; with None, those with the usual names. `given`
    holds the names that the readings' own unit, time and block columns were given.
    """
    tables = files.tables(source, Form(), [], sheet=None, encoding=None, separator=None)
    frame, place = layouts.stack_sheets(tables, {}, None, [])
    names = list(frame)
    sample = pd.Series(
        [x for x in frame.head(1000).to_numpy(object).ravel() if isinstance(x, str)], dtype=object
    )
    style = Conventions(decimal, None, missing, tables[0].separator, sample)
    named = {role: name for role, name in (given or {}).items() if roles.has(name, names)}
    found = roles.assign(names, named | {"usage": [], "value": []})
    if "time" not in found or frame.empty:
        raise DataError(
            f"A history of stress needs rows and a column of times. It has {listing(names, 10)}."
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
        taken = [n for n in free if stress.kind(n) or stress.guess(frame, [n], None, style)]
    else:
        taken = [roles.find("stress", name, free) for name in wanted if roles.has(name, free)]
    if not taken:
        raise DataError(
            f"The history has no column for {listing(wanted or ['a known stress'])}. Its columns "
            f"are {listing(names, 10)}; name those to use with stress=."
        )
    records, units = {}, {}
    for name in taken:
        values, units[name] = stress.parse(frame[name], name, place, style, temperature)
        records[name] = History(by, owner[order], time[order], values[order])
    return records, units, [name for name in free if name not in taken]
