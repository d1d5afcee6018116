"""From columns of raw cells, each with its role, to a checked `Dataset`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import headers, limits, measures
from jaxdeg.data.building import build
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.files.cells import UNCOMPUTED, Percent, uncomputed
from jaxdeg.data.quality import unused
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import (
    cells,
    censoring,
    failures,
    identity,
    plausibility,
    stress_columns,
    wide,
)
from jaxdeg.data.tables.cells import Conventions
from jaxdeg.data.tables.columns import crossed
from jaxdeg.data.tables.evidence import restarts
from jaxdeg.data.tables.layouts import HEADER, Long
from jaxdeg.data.tables.sheets import STEPPED
from jaxdeg.data.tables.times import ages
from jaxdeg.data.wording import argument


class Options(NamedTuple):
    """Those of `read` that are still needed. With `may_add_stress`, none was named."""

    stresses: list[str]
    may_add_stress: bool
    is_stress_free: bool
    temperature: str | None
    has_unit: bool
    measures: dict[str, str]
    has_failures: bool = False


def _stand_in_units(
    long: Long, time: np.ndarray, labels: dict[str, np.ndarray], remarks: Remarks
) -> np.ndarray:
    """For a table with no unit column."""
    signal = pd.factorize(labels.get("signal", np.zeros(len(time))))[0]
    kind = "destructive" if "block" in labels and "signal" not in labels else long.units
    if kind == "destructive":
        if "signal" in labels:
            raise DataError(
                "No column says which signals are of one unit. Name that column with "
                f"{argument('unit')}."
            )
        remarks.note("There is no unit column, so each row was taken as one specimen.")
        return np.arange(len(time)) + 1
    if kind == "consecutive" and (runs := restarts(time, signal)) is not None:
        units = pd.Series(runs).groupby(signal).rank(method="dense").to_numpy(int)
        remarks.note(
            f"There is no unit column. Time restarts, which makes {units.max()} units, one after "
            f"another. For a destructive test, give {argument('layout', 'destructive')}."
        )
        return units
    if kind == "consecutive":
        return np.cumsum(np.diff(pd.Series(time).ffill(), prepend=np.nan) < 0) + 1
    remarks.note("There is no unit column, so all rows were taken as one unit.")
    return np.ones(len(time), int)


def _totals(long: Long, units: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Rows that a spreadsheet adds to sum up the others."""
    names = list(pd.unique(units))
    found = [unit for unit in names if headers.plain(unit) in wide.TOTALS]
    if long.is_wide and HEADER not in long.columns["unit"]:
        found = wide.bystanders(names)
    wide.left_out(found, remarks)
    return pd.Series(units).isin(found).to_numpy()


def _require_computed(long: Long, is_total: np.ndarray) -> None:
    used = (x for role, each in long.columns.items() if role != "unused" for x in each.values())
    for column in (x for x in used if x.dtype == object):
        for at, cell in enumerate(column.tolist()):
            if cell is UNCOMPUTED and not is_total[at]:
                raise uncomputed(long.place(at))


def _omissions(long: Long, time: np.ndarray, is_missing: np.ndarray) -> list[str]:
    """Notes that account for the rows that give no reading."""
    gaps = np.flatnonzero(is_missing & np.resize(~np.isnan(time), len(is_missing))) % len(time)
    idle = np.flatnonzero(np.isnan(time))

    def where(rows: np.ndarray) -> str:
        return "; ".join(map(long.place, rows[:5].tolist())) + (
            " and more" if len(rows) > 5 else ""
        )

    notes = []
    if len(gaps):
        notes.append(f"Left out {counted(len(gaps), 'missing reading')}: {where(gaps)}.")
    if len(idle):
        notes.append(f"Left out, as there is no time or reading: {where(idle)}.")
    return notes


def _readings(
    long: Long, style: Conventions, is_total: np.ndarray, remarks: Remarks
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, str]]:
    """Each column of readings, with NaN in the totals; the side on which each is censored; and any
    unit of measure that a column's cells state."""
    stated = sum(
        censoring.sides_in(x, name, long.place)
        for name, x in long.columns.get("censored", {}).items()
    )
    readings, sides, units = {}, [], {}
    for name, column in long.columns["value"].items():
        bare, signs = censoring.without_signs(column.mask(is_total) if is_total.any() else column)
        for at in np.flatnonzero(signs * stated < 0).tolist():
            raise DataError(
                f"{column.iloc[at]!r} at {long.place(at)} is marked as censored on the other side. "
                "Left means below the reading, and right above it; correct one of the two."
            )
        with remarks.collecting():
            readings[name], units[name] = style.quantities(bare, name, long.place)
        if bare.dtype == object and any(isinstance(x, Percent) for x in bare):
            remarks.note("Cells that show a percentage were read as shown: 5% is 5.")
        sides.append(np.sign(signs + stated))
    return readings, np.concatenate(sides), {name: x for name, x in units.items() if x}


def _called(
    long: Long, data: Dataset, time: dict[str, str], under: dict[str, str]
) -> dict[str, str]:
    """`Dataset.names`. `under` holds the units of measure from a line under the header."""
    under = {name: x for name, x in under.items() if x.strip("-–—")}  # a dash is no unit
    names = time | ({"time_unit": under[time["time"]]} if time["time"] in under else {})
    for role in ("value", "usage"):
        if len(own := long.columns.get(role, {})) == 1 and (
            role == "usage" or len(data.signals) == 1
        ):
            [name] = own
            names[role] = f"{name} ({under[name]})" if name in under else name
    is_plain = data.signals == ("value",)
    return {
        role: x
        for role, x in names.items()
        if x not in (role, HEADER, STEPPED) and (is_plain or role != "value")
    }


def _signal_units(long: Long, data: Dataset, under: dict[str, str]) -> dict[str, str]:
    """From a line under the header, or from the header of a column that all signals share."""
    if data.signals == ("value",):
        return {}
    columns = list(long.columns["value"])
    stated = {x: under.get(x, "").strip("-–—") or measures.stated(x) for x in columns}
    found = {x: stated[x if len(columns) > 1 else columns[0]] for x in data.signals}
    return {name: unit for name, unit in found.items() if unit}


def _with_stresses(
    data: Dataset, long: Long, owners: np.ndarray, options: Options, remarks: Remarks
) -> tuple[list[str], list[str]]:
    """The unused columns that are stresses by their numbers, and alerts for others that may be."""
    spare = {} if options.is_stress_free else long.columns.get("unused", {})
    found = unused.explaining(data, owners, spare)
    taken = [x.name for x in found if x.is_set and options.may_add_stress]
    for each in (x for x in found if x.name in taken):
        remarks.note(
            f"Took {each.name!r} as a stress, since it holds a few set points that explain "
            f"{each.share:.0%} of the differences between the units' rates. If it is none, give "
            f"{argument('stress', [])}."
        )
    return taken, [x.alert for x in found if x.name not in taken]


def dataset_of(long: Long, style: Conventions, options: Options, remarks: Remarks) -> Dataset:
    """Whatever is wrong with any column is raised together with all that was asked before."""
    labels: dict[str, np.ndarray] = {
        role: identity.joined(map(cells.labels, long.columns[role].values()))
        for role in ("unit", "signal", "block")
        if role in long.columns
    }
    [times] = long.columns["time"].values()
    is_total = (
        _totals(long, labels["unit"], remarks) if "unit" in labels else np.zeros(len(times), bool)
    )
    _require_computed(long, is_total)
    asked, usages = len(remarks.questions), {}
    with remarks.collecting():
        aged = ages(long, style, labels, remarks)
    for name, column in long.columns.get("usage", {}).items():
        with remarks.collecting():
            usages[name] = style.numbers(column, name, long.place)
    readings, sides, written = _readings(long, style, is_total, remarks)
    under = options.measures | {k: x for k, x in written.items() if x != measures.stated(k)}
    is_parsed = len(remarks.questions) == asked
    conditions, stated = stress_columns.columns_of(
        long, style, options.temperature, options.stresses, remarks
    )
    if not is_parsed:
        remarks.settle()
    before, time = labels.get("unit"), aged.time
    if not long.is_wide and long.units != "destructive" and "block" not in labels:
        path = crossed(np.zeros(len(time), int), *(pd.factorize(x)[0] for x in labels.values()))
        listed = pd.DataFrame({"path": path, "time": time, "value": next(iter(readings.values()))})
        listed = listed.dropna()
        plausibility.require_new_starts(listed, long.place)
        if aged.dates is None:
            plausibility.require_designed_time(
                listed, next(iter(long.columns["time"])), long.place, remarks
            )
    if before is None:
        labels["unit"] = _stand_in_units(long, time, labels, remarks)
    elif (
        not options.has_failures
        or pd.MultiIndex.from_arrays([*labels.values(), time]).has_duplicates
    ):
        first = next(iter(readings.values()))
        labels["unit"] = identity.told_apart(long, labels, time, first, options.has_unit, remarks)
    if labels["unit"] is not before and long.units != "destructive":
        aged = ages(long, style, labels, Remarks())  # dates count from each unit's first
        time = aged.time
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
    ended, is_read = None, np.bincount(rows, minlength=len(time)) > 0
    if options.has_failures:
        times_used = np.where(is_total, np.nan, time)
        ended, is_ending = failures.recorded(long, labels["unit"], times_used, is_read, remarks)
        is_summary |= np.tile(is_ending, len(readings))
    conditions = stress_columns.without_gaps(conditions, labels, remarks)
    history, owners = {}, labels["unit"]
    if conditions and not is_read.all() and "block" not in labels:
        history = stress_columns.with_unread_rows(labels["unit"], time, conditions)
    labels = {role: x[rows] for role, x in labels.items()}
    if len(readings) > 1:
        labels["signal"] = np.array(list(readings), object)[kept // len(time)]
    if "signal" in labels:
        limits.require_at_most(
            len(set(labels["signal"])),
            limits.SENSORS if options.has_failures else limits.SIGNALS,
            "signals",
            "The table",
            f"Check {argument('signal')} and {argument('value')}",
        )
    remarks.notes += _omissions(long, np.where(is_total, 0, time), np.isnan(values) & ~is_summary)
    data = build(
        unit=labels["unit"],
        time=time[rows],
        value=values[kept],
        usages={"usage" if len(usages) == 1 else name: x[rows] for name, x in usages.items()},
        signal=labels.get("signal"),
        block=labels.get("block"),
        conditions={name: x[rows] for name, x in conditions.items()},
        censored=sides[kept],
        where=lambda row: long.place(int(rows[row])),
    )
    more, alerts = _with_stresses(data, long, owners, options, remarks)
    if more:
        moved = {name: long.columns["unused"][name] for name in more}
        rest = {name: x for name, x in long.columns["unused"].items() if name not in more}
        columns = long.columns | {"stress": long.columns.get("stress", {}) | moved, "unused": rest}
        remarks.options["stress"] = list(columns["stress"])
        again = options._replace(may_add_stress=False)
        return dataset_of(long._replace(columns=columns), style, again, remarks)
    if not options.has_failures:
        failures.warn_if_unused(long, remarks)
    return replace(
        data,
        failures=ended,
        history=history,
        stress_units={name: x for name, x in stated.items() if x},
        names=_called(long, data, aged.names, under),
        signal_units=_signal_units(long, data, under),
        first_dates={} if long.units == "destructive" else aged.first_dates(owners),
        groups={} if options.is_stress_free else identity.groups(long, owners, remarks),
        alerts=(*identity.misspelt(labels["unit"], time[rows]), *alerts),
    )
