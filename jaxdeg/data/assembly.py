"""From columns of raw cells, each with its role, to a checked `Dataset`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import (
    cells,
    gauge,
    identity,
    layouts,
    limits,
    roles,
    stress_columns,
    unused,
    wide,
)
from jaxdeg.data.cells import Conventions
from jaxdeg.data.dataset import Dataset, build
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.layouts import Long
from jaxdeg.data.times import ages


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


def _totals(long: Long, units: np.ndarray, notes: list[str]) -> np.ndarray:
    """Rows that a spreadsheet adds to sum up the others."""
    names = list(pd.unique(units))
    found = [unit for unit in names if roles.plain(unit) in wide.TOTALS]
    if long.is_wide and "header" not in long.columns["unit"]:
        found = wide.bystanders(names)
    wide.left_out(found, notes)
    return pd.Series(units).isin(found).to_numpy()


def _require_computed(long: Long, is_total: np.ndarray) -> None:
    used = (x for role, each in long.columns.items() if role != "unused" for x in each.values())
    for column in (x for x in used if x.dtype == object):
        for at, cell in enumerate(column.tolist()):
            if cell is cells.UNCOMPUTED and not is_total[at]:
                raise cells.uncomputed(long.place(at))


def _omissions(long: Long, time: np.ndarray, is_missing: np.ndarray) -> list[str]:
    """Notes that account for the rows that give no reading."""
    gaps = np.flatnonzero(is_missing & np.resize(~np.isnan(time), len(is_missing))) % len(time)
    idle = np.flatnonzero(np.isnan(time))

    def where(rows: np.ndarray) -> str:
        return "; ".join(map(long.place, rows[:5].tolist())) + " and more" * (len(rows) > 5)

    return [f"Left out {counted(len(gaps), 'missing reading')}: {where(gaps)}."] * bool(
        len(gaps)
    ) + [f"Left out, as there is no time or reading: {where(idle)}."] * bool(len(idle))


def _readings(
    long: Long, style: Conventions, is_total: np.ndarray, notes: list[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each column of readings, with NaN in the totals; and the side on which each is censored."""
    stated = sum(
        gauge.sides_in(x, name, long.place) for name, x in long.columns.get("censored", {}).items()
    )
    readings, sides = {}, []
    for name, column in long.columns["value"].items():
        bare, signs = gauge.without_signs(column.mask(is_total) if is_total.any() else column)
        for at in np.flatnonzero(signs * stated < 0).tolist():
            raise DataError(
                f"{column.iloc[at]!r} at {long.place(at)} is marked as censored on the other side. "
                "Left means below the reading, and right above it; correct one of the two."
            )
        readings[name] = style.numbers(bare, name, long.place)
        if bare.dtype == object and any(isinstance(x, cells.Percent) for x in bare):
            notes.append("Cells that show a percentage were read as shown: 5% is 5.")
        sides.append(np.sign(signs + stated))
    return readings, np.concatenate(sides)


def dataset_of(
    long: Long, style: Conventions, names: list[str], options: dict[str, Any], notes: list[str]
) -> Dataset:
    def numbers(role: str) -> dict[str, np.ndarray]:
        return {
            name: style.numbers(x, name, long.place)
            for name, x in long.columns.get(role, {}).items()
        }

    labels: dict[str, np.ndarray] = {
        role: identity.joined(map(cells.labels, long.columns[role].values()))
        for role in ("unit", "signal", "block")
        if role in long.columns
    }
    [times] = long.columns["time"].values()
    is_total = (
        _totals(long, labels["unit"], notes) if "unit" in labels else np.zeros(len(times), bool)
    )
    _require_computed(long, is_total)
    (time, called), usages = ages(long, style, labels, notes), numbers("usage")
    readings, sides = _readings(long, style, is_total, notes)
    if "unit" not in labels:
        labels["unit"] = _stand_in_units(long, time, labels, names, notes)
    else:
        first = next(iter(readings.values()))
        units = identity.told_apart(long, labels, time, first, options["has_unit"], notes)
        if units is not labels["unit"]:
            labels["unit"] = units
            time = ages(long, style, labels, [])[0]  # dates count from each unit's first
    if len(readings) > 1 and "signal" in labels:
        raise DataError("Give either a signal column or several value columns, not both.")
    if len(usages) > 1 and usages.keys() & {"time", "value", "unit", "signal", "block", "t", "u"}:
        raise DataError(
            "Where there are several usage columns, none may be named t, u or after a role. "
            "Rename it."
        )

    values, is_summary = np.concatenate(list(readings.values())), np.tile(is_total, len(readings))
    kept = np.flatnonzero(~np.isnan(values))
    if not len(kept):
        raise DataError("The table has no readings: every value is missing.")
    limits.require_at_most(len(kept), limits.ROWS, "readings", "The table")
    rows = kept % len(time)
    for role, is_blank in {
        "time": np.isnan(time),
        **{
            role: pd.Series(x).isin(["", *identity.DITTOS]).to_numpy() for role, x in labels.items()
        },
    }.items():
        for row in rows[is_blank[rows]].tolist():
            raise DataError(
                f"The reading at {long.place(row)} has no {role}. Fill it in, or remove the row."
            )
    conditions, measures = stress_columns.columns_of(long, style, labels, options, notes)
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
    notes += _omissions(long, np.where(is_total, 0, time), np.isnan(values) & ~is_summary)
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
        stress_units={name: x for name, x in measures.items() if x},
        names={role: x for role, x in called.items() if x not in (role, "header", layouts.STEPPED)},
        alerts=(
            *identity.misspelt(labels["unit"], time[rows]),
            *unused.alerts(data, owners, spare),
        ),
    )
