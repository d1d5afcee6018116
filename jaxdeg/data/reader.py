"""From a file or a data frame to a `Dataset`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import (
    cells,
    files,
    gauge,
    layouts,
    mending,
    roles,
    stress_columns,
)
from jaxdeg.data.assembly import dataset_of
from jaxdeg.data.cells import Conventions
from jaxdeg.data.dataset import Dataset, PerSignal, with_start
from jaxdeg.data.errors import DataError, DataWarning, listing
from jaxdeg.data.header import Form
from jaxdeg.data.history import read_history
from jaxdeg.data.screening import screen


def read(
    source: str | os.PathLike[str] | Any,
    *,
    unit: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    usage: str | Sequence[str] | None = None,
    signal: str | None = None,
    block: str | None = None,
    start: PerSignal | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: str | float | Sequence[str | float] = (),
    separator: str | None = None,
    encoding: str | None = None,
    stress: str | Sequence[str] | None = None,
    history: Any = None,
    temperature: str | None = None,
    resolution: PerSignal | None = None,
    censored: str | None = None,
    leave_out: Any = None,
    renewals: Any = None,
    header: bool = True,
    step: float | None = None,
    first_time: float = 0.0,
) -> Dataset:
    """Read text, xlsx or Parquet, or a pandas or Polars frame.

    What is not given is worked out and listed in the result's `notes`. What could be read two ways
    raises a `DataError` that names the option to give.

    Args:
        source: A path or a data frame.
        unit: The column that names the unit or specimen, or a list of those that do so together.
        time: The column of times or dates.
        value: The column of readings, or a list with a column per signal.
        usage: The column of cumulative usage; a list makes a scale of each, and [] takes none.
        signal: The column that says which signal a row measures.
        block: The column that names the test rig.
        start: The known level at time 0, for units with no reading there.
        layout: "long", "column_per_unit", "row_per_unit" or "sheet_per_unit".
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        dayfirst: Whether 03/04/2024 is the third of April.
        missing: More spellings of a missing reading.
        separator: The character between cells, or "tab" or "space".
        encoding: A text file's encoding.
        stress: The columns of stress, such as a temperature or a supplier; [] takes none.
        history: A path or a frame with a finer record of the stresses, by unit and time.
        temperature: "celsius", "kelvin" or "fahrenheit", where the header does not say.
        resolution: The gauge's smallest step. A reading then stands for an interval of that width.
        censored: The column that says "exact", "left" (the level was below the reading) or "right".
            One named "censored" is found unasked, as are cells such as <0.05.
        leave_out: "suspects" for the readings that look like mistakes; or a list of units, and of
            single readings as (unit, time) or "unit@time".
        renewals: "auto" to take each renewal that is found as the start of a new unit; or a list
            of the first readings after renewals, named as for `leave_out`.
        header: False if there is none; the columns are then called 1, 2 and so on.
        step: The time between readings, for a table with no times.
        first_time: With `step`, the time of each unit's first reading.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    asked = {
        "unit": unit,
        "time": time,
        "value": value,
        "usage": usage,
        "signal": signal,
        "block": block,
    }
    given = {role: names for role, names in asked.items() if names is not None}
    hints = {
        roles.plain(name) for names in given.values() for name in np.ravel(np.array(names, object))
    }
    form = Form(frozenset(hints), header, 2 if step is None else 1)
    notes: list[str] = []
    tables = files.tables(source, form, notes, sheet=sheet, encoding=encoding, separator=separator)
    frame, place = layouts.stack_sheets(tables, given, layout, notes)
    if frame.empty:
        raise DataError("The table has no readings.")
    if step is not None:
        frame = layouts.with_steps(frame, tables, given, layout, step, first_time)
        given |= {"time": layouts.STEPPED} if layouts.STEPPED in frame else {}
        notes.append(f"Each unit's readings were timed from {first_time:g}, {step:g} apart.")
    elif first_time:
        raise DataError("first_time goes with step=; give both or neither.")
    spellings = frozenset(cells.label(x).lower() for x in np.ravel(np.array(missing, object)))
    wanted, logged = [stress] if isinstance(stress, str) else stress, None
    if history is not None and (wanted is None or len(wanted)):
        keys: dict[str, Any] = {
            role: given[role] for role in ("unit", "time", "block") if role in given
        }
        logged = read_history(
            history, wanted, given=keys, decimal=decimal, missing=spellings, temperature=temperature
        )
    if wanted is not None:
        given["stress"] = [x for x in wanted if not (logged and roles.has(x, list(logged[0])))]

    named = [
        roles.find(role, x, list(frame))
        for role, x in given.items()
        if isinstance(x, str) and roles.has(x, list(frame))
    ]
    if censored := censored or gauge.censoring_column(frame, named, notes):
        given["censored"] = censored

    # Labels such as 1.1 say nothing of the decimal mark, so they stay out of the evidence.
    not_numbers = {
        name
        for role, names in roles.assign(list(frame), given).items()
        if role in ("unit", "signal", "block")
        for name in names
    }
    top = (
        frame.drop(columns=list(not_numbers))
        .iloc[:: max(len(frame) // 1000, 1)]
        .to_numpy(object)
        .ravel()
    )
    sample = pd.Series([cell for cell in top if isinstance(cell, str)], dtype=object)
    style = Conventions(
        decimal, dayfirst, spellings, tables[0].separator, sample, not header, step is not None
    )
    options = {"stress": stress, "temperature": temperature, "has_unit": unit is not None}
    try:
        long = layouts.arrange(frame, place, given, layout, style, notes)
    except DataError as error:
        for at, row in enumerate(frame.to_numpy(object) if tables[0].sheet else ()):
            if any(cell is cells.UNCOMPUTED for cell in row):
                raise DataError(f"{cells.uncomputed(place(at))} {error}") from None
        raise
    data = dataset_of(long, style, list(frame), options, notes)
    data = data if logged is None else stress_columns.with_history(data, *logged)
    if constant := [name for name in data.conditions if name not in data.stresses]:
        data = replace(
            data, notes=(*data.notes, f"No stress, for never varying: {listing(constant)}.")
        )
    data = data if leave_out is None else mending.without(data, leave_out)
    data = data if renewals is None else mending.renewed(data, renewals)
    data = data if resolution is None else gauge.with_resolution(data, resolution)
    data = replace(data, notes=(*data.notes, *gauge.grid_notes(data)))
    data = data if start is None else with_start(data, start)
    found = screen(data)
    alerts = mending.alerts(data, found)
    if len(found.codes):  # these spoil any use of the table, and not only a fit
        warnings.warn(alerts[0], DataWarning, stacklevel=2)
    return replace(data, alerts=(*alerts, *data.alerts))
