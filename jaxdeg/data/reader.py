"""From a file or a data frame to a `Dataset`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import cells, files, gauge, layouts, limits, mending, roles, stress_columns, unused
from jaxdeg.data.cells import Conventions
from jaxdeg.data.dataset import Dataset, PerSignal, build, with_start
from jaxdeg.data.errors import DataError, DataWarning, counted, listing
from jaxdeg.data.history import read_history
from jaxdeg.data.layouts import Long
from jaxdeg.data.screening import screen
from jaxdeg.data.times import ages

_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average", "median"}


def _stand_in_units(
    long: Long, time: np.ndarray, labels: dict[str, np.ndarray], names: list[str], notes: list[str]
) -> np.ndarray:
    """With no unit column: in blocks each row is a specimen, and otherwise all is one unit."""
    keys = pd.DataFrame({"time": time, **labels})
    if "block" in labels and "signal" not in labels:
        notes.append("There is no unit column, so each row was taken as one specimen.")
        return np.arange(len(time)) + 1
    if keys.dropna().duplicated().any():
        raise roles.missing("unit", names)
    notes.append("There is no unit column, so all rows were taken as one unit.")
    return np.ones(len(time), int)


def _totals(units: np.ndarray, notes: list[str]) -> np.ndarray:
    """Rows or columns that a spreadsheet adds to sum up the others."""
    found = [unit for unit in pd.unique(units) if roles.plain(unit) in _TOTALS]
    if found:
        notes.append(
            f"Left out {listing(map(repr, found))}, as a summary of other units. Rename it if it "
            "is a unit."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=4)
    return pd.Series(units).isin(found).to_numpy()


def _readings(long: Long, style: Conventions) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each column of readings, and the side on which each of them all is censored."""
    stated = sum(
        gauge.sides_in(x, name, long.place) for name, x in long.columns.get("censored", {}).items()
    )
    readings, sides = {}, []
    for name, column in long.columns["value"].items():
        bare, signs = gauge.without_signs(column)
        for at in np.flatnonzero(signs * stated < 0).tolist():
            raise DataError(
                f"{column.iloc[at]!r} at {long.place(at)} is marked as censored on the other side. "
                "Left means below the reading, and right above it; correct one of the two."
            )
        readings[name] = style.numbers(bare, name, long.place)
        sides.append(np.sign(signs + stated))
    return readings, np.concatenate(sides)


def _dataset(
    long: Long, style: Conventions, names: list[str], options: dict[str, Any], notes: list[str]
) -> Dataset:
    def numbers(role: str) -> dict[str, np.ndarray]:
        return {
            name: style.numbers(x, name, long.place)
            for name, x in long.columns.get(role, {}).items()
        }

    labels = {
        role: cells.labels(x)
        for role in ("unit", "signal", "block")
        for x in long.columns.get(role, {}).values()
    }
    (time, called), usages = ages(long, style, labels, notes), numbers("usage")
    readings, sides = _readings(long, style)
    if "unit" not in labels:
        labels["unit"] = _stand_in_units(long, time, labels, names, notes)
    if len(readings) > 1 and "signal" in labels:
        raise DataError("Give either a signal column or several value columns, not both.")
    if len(usages) > 1 and usages.keys() & {"time", "value", "unit", "signal", "block", "t", "u"}:
        raise DataError(
            "Where there are several usage columns, none may be named t, u or after a role. "
            "Rename it."
        )

    values, is_total = np.concatenate(list(readings.values())), _totals(labels["unit"], notes)
    kept = np.flatnonzero(~np.isnan(values) & ~np.tile(is_total, len(readings)))
    if not len(kept):
        raise DataError("The table has no readings: every value is missing.")
    limits.require_at_most(len(kept), limits.ROWS, "readings", "The table")
    rows = kept % len(time)
    for role, is_blank in {
        "time": np.isnan(time),
        **{role: x == "" for role, x in labels.items()},
    }.items():
        for row in rows[is_blank[rows]].tolist():
            raise DataError(
                f"The reading at {long.place(row)} has no {role}. Fill it in, or remove the row."
            )
    conditions, units = stress_columns.columns_of(long, style, labels, options, notes)
    history, owners = {}, labels["unit"]
    if conditions and len(np.unique(rows)) < len(time) and "block" not in labels:
        history = stress_columns.with_unread_rows(labels["unit"], time, conditions)
    labels = {role: x[rows] for role, x in labels.items()}
    if len(readings) > 1:
        labels["signal"] = np.array(list(readings), object)[kept // len(time)]
    if "signal" in labels:
        limits.require_at_most(
            len(set(labels["signal"])),
            limits.SIGNALS,
            "signals",
            "The table",
            "Check signal= and value=",
        )
    is_row = ~np.isnan(time)
    if gaps := int((np.isnan(values) & np.tile(is_row, len(readings))).sum()):
        notes.append(f"Left out {counted(gaps, 'missing reading')}.")
    data = build(
        unit=labels["unit"],
        time=time[rows],
        value=values[kept],
        usages={"usage" if len(usages) == 1 else name: x[rows] for name, x in usages.items()},
        signal=labels.get("signal"),
        block=labels.get("block"),
        conditions={name: x[rows] for name, x in conditions.items()},
        censored=sides[kept],
        notes=list(dict.fromkeys(notes)),
        where=lambda row: long.place(int(rows[row])),
    )
    if data.signals == ("value",):
        called = called | {"value": next(iter(readings))}
    spare = {} if options["stress"] in ([], ()) else long.columns.get("unused", {})
    return replace(
        data,
        history=history,
        stress_units={name: x for name, x in units.items() if x},
        names={role: x for role, x in called.items() if x not in (role, "header")},
        alerts=tuple(unused.alerts(data, owners, spare)),
    )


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
) -> Dataset:
    """Read text, xlsx or Parquet, or a pandas or Polars frame.

    What is not given is worked out and listed in the result's `notes`. What could be read two ways
    raises a `DataError` that names the option to give.

    Args:
        source: A path or a data frame.
        unit: The column that names the unit or specimen.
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
    notes: list[str] = []
    tables = files.tables(source, hints, notes, sheet=sheet, encoding=encoding, separator=separator)
    frame, place = layouts.stack_sheets(tables, given, layout, notes)
    if frame.empty:
        raise DataError("The table has no readings.")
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
    style = Conventions(decimal, dayfirst, spellings, tables[0].separator, sample)
    long = layouts.arrange(frame, place, given, layout, style, notes)
    data = _dataset(long, style, list(frame), {"stress": stress, "temperature": temperature}, notes)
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
