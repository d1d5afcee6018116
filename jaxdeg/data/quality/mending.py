"""What to say of suspect readings and renewals, and the options that deal with them."""

import functools
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data.building import build
from jaxdeg.data.dataset import Dataset, History, Renewal
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.data.quality.screening import Findings, screen
from jaxdeg.data.wording import argument


def shown(data: Dataset, rows: np.ndarray) -> str:
    each = [f"{data.value[row]:g} for {data.place(row)}" for row in rows[:5]]
    return "; ".join(each) + (f"; and {len(rows) - 5} more" if len(rows) > 5 else "")


def drops(data: Dataset, rows: np.ndarray) -> str:
    each = (f"{data.value[x - 1]:g} to {data.value[x]:g} after {data.place(x - 1)}" for x in rows)
    return listing(each, 3)


def findings(data: Dataset) -> Findings:
    """Those that a fit acts on. Sensors wander as wear does not, so only their codes count."""
    found = screen(data)
    if data.failures and len(data.signals) > 1:
        return Findings.of_codes(found.codes)
    # A unit is only renewed in all of its signals at once.
    moment = pd.Series(found.renewed).groupby([x[found.renewed] for x in (data.unit, data.time)])
    partial = found.renewed[moment.transform("size") < len(data.signals)]
    return found._replace(setbacks=np.union1d(found.setbacks, partial))


def alerts(data: Dataset, found: Findings, keeps_all: bool) -> list[str]:
    leave_out, keep = argument("leave_out", "suspects"), argument("keep_all", True)
    plain = [
        (found.codes, "a code for a missing reading"),
        (found.dropouts, "a dropout to 0"),
        (found.shut_down, "a reading taken after the rig was shut down"),
        (
            np.setdiff1d(found.gross, found.shut_down),
            "a slip, far out of line with the unit's other readings",
        ),
    ]
    said = [
        f"Taken as real, though it looks like {what}: {shown(data, rows)}."
        if keeps_all
        else f"A fit leaves out what looks like {what}: {shown(data, rows)}. To fit such readings "
        f"too, give {keep}."
        for rows, what in plain
        if len(rows)
    ]
    rows = np.intersect1d(found.gross, np.flatnonzero(np.roll(data.begins_path(), -1)))
    moves = data.directions()[data.signal[rows]] * (data.value[rows] - data.value[rows - 1])
    for row in np.setdiff1d(rows[moves < 0], found.shut_down)[:1]:  # a renewal would look the same
        place = f"{data.units[data.unit[row]]}@{data.time[row]:.12g}"
        said[-1] += f" If a last reading follows a renewal, give {argument('renewals', place)}."
    if len(rows := np.setdiff1d(found.wild, found.mistakes)):
        said.append(
            f"Far out of line with the unit's other readings: {shown(data, rows)}. To fit without "
            f"such readings, give {leave_out}."
        )
    if len(found.stuck):
        units = [data.units[at] for at in np.unique(data.unit[found.stuck])]
        said.append(
            f"The readings of unit {listing(units)} do not move, while the other units' do. If "
            f"the unit was idle or its gauge stuck, give {leave_out}."
        )
    if len(found.renewed):
        then = f"A fit takes what follows as a new path. To keep each unit as one, give {keep}."
        if keeps_all or len(found.setbacks):
            then = f"To fit what follows as a new path, give {argument('renewals', 'auto')}."
        said.append(
            "The wear goes back, as if the unit had been renewed: from "
            f"{drops(data, found.renewed)}. {then}"
        )
    return said


def _named_rows(data: Dataset, option: str, item: Any) -> np.ndarray:
    """From a unit, a pair of unit and time, or the same as "unit@time"."""
    if isinstance(item, str) and "@" in item and item not in map(str, data.units):
        item = item.rsplit("@", 1)
    unit, *when = item if isinstance(item, tuple | list) else [item]
    rows = np.flatnonzero(data.unit == data.position(unit))
    if not when and option == "leave_out":
        return rows
    try:
        [time] = map(float, when)
    except (TypeError, ValueError):
        raise DataError(f"{option} takes a unit and a time, as U3@800, not {item!r}.") from None
    if not (matches := np.isclose(data.time[rows], time, rtol=1e-9, atol=0)).any():
        times = listing((f"{x:.12g}" for x in np.unique(data.time[rows])), 20)
        raise DataError(f"{option}: unit {unit} has no reading at {time:g}. Its times are {times}.")
    return rows[matches]


def _rows(data: Dataset, option: str, given: Any, word: str, kind: str) -> np.ndarray:
    items = [given] if isinstance(given, str | int | tuple) else list(given)
    each = [
        getattr(screen(data), kind) if item == word else _named_rows(data, option, item)
        for item in items
    ]
    return np.unique(np.concatenate([np.zeros(0, int), *each]))


def kept(data: Dataset, rows: np.ndarray) -> Dataset:
    """Some of the rows, less the labels of units that have none."""
    data = data.thinned(rows)
    if len(np.unique(data.signal)) < len(data.signals):
        raise DataError("That would leave a signal with no readings. Leave out fewer.")
    used, unit = np.unique(data.unit, return_inverse=True)
    return replace(data, unit=unit, units=tuple(data.units[at] for at in used))


def without(data: Dataset, leave_out: Any) -> Dataset:
    rows = _rows(data, "leave_out", leave_out, "suspects", "suspects")
    note = f"Left out {counted(len(rows), 'reading')}, as asked"
    note += f": {shown(data, rows)}." if len(rows) else "; none is suspect."
    data = kept(data, np.setdiff1d(np.arange(len(data)), rows))
    return replace(data, notes=(*data.notes, note))


def _moved(data: Dataset, record: History, origins: dict[Hashable, tuple[int, float]]) -> History:
    """A record for each new path: its unit's, from the renewal on."""
    (labels, codes), parts = data.owners(record.by), []
    for label, (row, time) in origins.items():
        own = (record.owner == str(labels[codes[row]])) & ((record.time > time) | (time == 0))
        names = np.full(own.sum(), str(label), object)
        parts.append((names, record.time[own] - time, record.value[own]))
    return History("unit", *map(np.concatenate, zip(*parts, strict=True)))


def relabelled(data: Dataset, labels: np.ndarray, scales: dict[str, np.ndarray]) -> Dataset:
    """With another unit, time and usage for each row."""
    order = np.argsort(data.signal, kind="stable")  # signals are numbered as they first appear
    made = build(
        unit=labels[order],
        time=scales["time"][order],
        value=data.value[order],
        usages={name: scales[name][order] for name in data.usages},
        signal=np.array(data.signals, object)[data.signal[order]],
        block=np.array(data.blocks, object)[data.block[order]] if data.blocks else None,
        conditions={name: x[order] for name, x in data.conditions.items()},
        censored=data.sides[order],
    )
    columns = ("unit", "units", "signal", "block", "time", "value", "usages", "conditions")
    return replace(data, **{name: getattr(made, name) for name in (*columns, "censored")})


def as_new_paths(data: Dataset, rows: np.ndarray) -> tuple[Dataset, dict[str, Renewal]]:
    """Begin a new unit at each of `rows`; and where each new one began.

    Its age counts from the reading before, unless the row is itself at the level of time 0.
    """
    renewals = {}
    labels, begins = np.array(data.units, object)[data.unit], data.begins_path()
    scales = {name: x.copy() for name, x in data.scales.items()}
    firsts = np.unique(data.unit, return_index=True)[1]
    origins: dict[Hashable, tuple[int, float]] = {labels[row]: (row, 0.0) for row in firsts}
    for row in sorted(rows.tolist(), key=lambda row: data.time[row]):
        if begins[row]:
            raise DataError(
                f"{data.place(row).capitalize()} is a first reading. Give renewals the first "
                "reading after each renewal."
            )
        first = np.flatnonzero(begins[:row])[-1]
        is_new = data.time[first] == 0 and data.value[row] == data.value[first]
        origin = row if is_new else row - 1
        later = (data.unit == data.unit[row]) & (data.time >= data.time[row])
        label = f"{data.units[data.unit[row]]} from {data.time[origin]:.12g}"
        labels[later], origins[label] = label, (row, float(data.time[origin]))
        for name, column in data.scales.items():
            scales[name][later] = column[later] - column[origin]
        begun = {name: float(column[origin]) for name, column in data.scales.items()}
        renewals[label] = Renewal(str(data.units[data.unit[row]]), begun)
    history = {name: _moved(data, record, origins) for name, record in data.history.items()}
    failures = None if data.failures is None else dict(data.failures)
    for last, (row, time) in {data.unit[x[0]]: (k, x) for k, x in origins.items()}.values():
        if failures and (ending := failures.pop(str(data.units[data.unit[row]]), None)):
            failures[str(last)] = ending.moved(time)  # it belongs to the unit's last path
    return replace(relabelled(data, labels, scales), history=history, failures=failures), renewals


def renewed(data: Dataset, renewals: Any) -> Dataset:
    rows = _rows(data, "renewals", renewals, "auto", "renewed")
    data, began = as_new_paths(data, rows) if len(rows) else (data, {})
    note = f"Renewed units go on as new ones, aged from the time in their names: {listing(began)}."
    return replace(data, notes=(*data.notes, note if began else "No renewal was found."))


@functools.lru_cache(maxsize=2)  # a fleet asks once for each unit
def renewals_in(data: Dataset, like: Dataset) -> np.ndarray:
    return screen(data, None if like is data else like).renewed


def since_renewal(
    data: Dataset, unit: Hashable, like: Dataset
) -> tuple[Hashable, Dataset, float] | None:
    """A renewed unit's last path: its label, readings that hold it, and when it began."""
    rows, own = renewals_in(data, like), np.flatnonzero(data.unit == data.position(unit))
    if not np.isin(rows, own).any():
        return None
    paths, began = as_new_paths(data.only(unit), np.flatnonzero(np.isin(own, rows)))
    label = max(began, key=lambda x: began[x].origin["time"])
    return label, paths, began[label].origin["time"]


def mended(data: Dataset) -> Dataset | None:
    """Without the suspects and with renewals as new paths; None if there are neither."""
    found = screen(data)
    data = without(data, "suspects") if len(found.suspects) else data
    data = renewed(data, "auto") if len(found.renewed) else data
    return replace(data, alerts=()) if any(map(len, found)) else None
