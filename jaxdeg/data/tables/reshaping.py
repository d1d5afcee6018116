"""Tables that spread one role over their columns or write it once, brought to a row per reading."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxdeg.data import headers, storage
from jaxdeg.data.files.header import Table
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.layouts import Long


def _apart(names: list[str]) -> tuple[str, list[str]]:
    """The words that all these names share, and what is left of each."""
    each = [re.findall(r"[(\[].*?[)\]]|\d+|[^\W\d_]+", name) for name in names]
    shared = [word for word in each[0] if all(word in own for own in each)]
    return " ".join(shared), ["".join(x for x in own if x not in shared) for own in each]


def _in_pairs(table: Table, names: list[str], remarks: Remarks) -> Table | None:
    """Each unit has a column of times, and beside it one of readings."""
    used = [at for at, name in enumerate(names) if name and not name.startswith("Unnamed: ")]
    if len(used) < 4 or len(used) % 2:
        return None
    (time, units), (value, others) = (_apart([names[at] for at in used[k::2]]) for k in (0, 1))
    is_timed = headers.weight("time", time) > max(headers.weight("time", value), 0)
    is_repeated = bool(time and value) and not any([*units, *others])
    if time == value or not (is_timed or is_repeated):
        return None
    if any(units) and any(others) and len(set(units)) != len(set(others)):
        return None
    labels = others if len(set(others)) == len(others) else units
    labels = labels if len(set(labels)) == len(labels) else list(map(str, range(1, len(used))))
    parts = [
        table.cells.iloc[:, [a, b]].set_axis([time, value or "value"], axis=1).assign(unit=x or "0")
        for a, b, x in zip(used[::2], used[1::2], labels, strict=False)
    ]
    frame = pd.concat(parts)
    is_empty = frame.iloc[:, :2].map(cells.label).eq("").all(axis=1)
    remarks.note(
        f"Read as a pair of columns, {time!r} and the reading, for each of {len(parts)} units."
    )
    under = {k: table.measures[used[k]] for k in (0, 1) if used[k] in table.measures}
    return replace(table, cells=frame[~is_empty], measures=under)


def _by_condition(table: Table, names: list[str], listed: list, remarks: Remarks) -> Table | None:
    """Beside the unit and the time, a column of readings for each storage condition."""
    spread = [at for at, name in enumerate(names) if storage.is_condition("", [name])]
    spread = [at for at in spread if not listed or names[at] in listed]
    rest = [at for at, name in enumerate(names) if name and at not in spread]
    climates = {storage.climate("", names[at]) for at in spread}
    has_unit = any(headers.weight("unit", names[at]) > 0 for at in rest)
    if (
        len({x[0] for x in climates}) < max(len(listed), 2)
        or len(set(map(str, climates))) < len(spread)
        or not has_unit
    ):
        return None
    kept = table.cells.iloc[:, rest]
    parts = [kept.assign(condition=names[at], value=table.cells.iloc[:, at]) for at in spread]
    remarks.note(f"Read as a column for each condition: {', '.join(names[at] for at in spread)}.")
    under = {k: table.measures[at] for k, at in enumerate(rest) if at in table.measures}
    return replace(table, cells=pd.concat(parts), measures=under)


def unspread(table: Table, given: dict[str, object], remarks: Remarks) -> Table:
    """The table itself, unless it has pairs of columns or a column for each condition. Columns of
    the second kind that were `given` as values are then one."""
    names = [cells.label(name) for name in table.cells.columns]
    listed = [x for x in np.ravel(np.array(given.get("value", []), object)) if x in names]
    is_free = not {"condition", "value"} & set(names)
    if is_free and (found := _by_condition(table, names, listed, remarks)) is not None:
        given.pop("value", None)
        given["stress"] = ["condition"]
        return found
    return _in_pairs(table, names, remarks) or table


def _starts_to_share(rows: pd.DataFrame) -> pd.DataFrame | None:
    """For paths with no time 0, the rows of their unit that have it; if that is under one level."""
    first, later = rows[rows["time"] == 0], rows[rows["time"] > 0]
    if first.empty or first.groupby("unit")["level"].nunique().max() > 1:
        return None
    is_own = not first["level"].isin(later["level"]).any()
    if not (
        is_own
        or later.drop_duplicates(["unit", "level", "time"]).duplicated(["unit", "time"]).any()
    ):
        return None
    paths = later[["unit", "level"]].drop_duplicates()
    found = first.drop(columns="level").reset_index(names="row").merge(paths)
    return found if len(found) and (is_own or len(found) > len(first)) else None


def with_shared_start(long: Long, style: cells.Conventions, remarks: Remarks) -> Long:
    """Where time 0 is written once for all conditions, its readings start each of them."""
    stresses: Mapping = long.columns.get("stress", {})
    [times], spare = long.columns["time"].values(), long.columns.get("unused", {})
    named = [x for x in spare if storage.is_condition(x, map(cells.label, spare[x].iloc[:200]))]
    if not (names := [*stresses, *named]) or not long.columns.get("unit") or len(times) > 100_000:
        return long
    levels = pd.DataFrame({x: cells.labels({**spare, **stresses}[x]) for x in names}).astype(str)
    units = {x: cells.labels(own) for x, own in long.columns["unit"].items() if x not in names}
    if not units or (time := style.roughly(times)) is None or style.holds_dates(times):
        return long
    rows = pd.DataFrame({"time": time, "level": levels.groupby(names).ngroup()})
    rows["unit"] = pd.DataFrame(units).groupby(list(units), sort=False).ngroup()
    if (starts := _starts_to_share(rows)) is None:
        return long
    # A stress that merely begins after time 0, as in a ramp, is no condition of its own.
    if not named and not rows[time > 0].duplicated(["unit", "time"]).any():
        return long
    rest = np.setdiff1d(rows.index, starts["row"])
    own = np.append(starts["row"], rest)
    like = np.append(rows.reset_index().groupby("level")["index"].last()[starts["level"]], rest)
    columns = {
        role: {
            x: c.iloc[like if x in names else own].reset_index(drop=True) for x, c in each.items()
        }
        for role, each in long.columns.items()
    }
    remarks.note(f"Time 0 is written once, and was taken to start each {' and '.join(names)}.")
    return long._replace(columns=columns, place=lambda at: long.place(int(own[at])))
