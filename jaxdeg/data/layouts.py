"""Bring any layout of a table to one row per time, with a column per role."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import cells, roles, stress
from jaxdeg.data.cells import Conventions
from jaxdeg.data.errors import DataError, listing, one_of
from jaxdeg.data.header import Table

LAYOUTS = ("long", "column_per_unit", "row_per_unit", "sheet_per_unit")
_TIME_HEADER = re.compile(
    r"(?:(?:t|time|day|hour|week|month|year|cycle)s?[ _=]*)?"
    r"(\d[\d.,' ]*)(?<! ) ?\(?[^\W\d_]{0,10}\)?",
    re.I,
)
_UNNAMED = re.compile(r"Unnamed: \d+|")
_NO_NAME = "(no name)"


class Long(NamedTuple):
    """Raw cells by role and column name, and where each row came from.

    Columns with no role are under "unused".
    """

    columns: dict[str, dict[str, pd.Series]]
    place: Callable[[int], str]


def named(table: Table) -> pd.DataFrame:
    """The cells under tidy, distinct names, without empty columns."""
    frame = table.cells
    names = [cells.label(name) for name in frame.columns]
    names = [_NO_NAME if _UNNAMED.fullmatch(name) else name for name in names]
    is_filled = [
        name != _NO_NAME or any(map(cells.label, frame.iloc[:, i])) for i, name in enumerate(names)
    ]
    names = [name for name, keep in zip(names, is_filled, strict=True) if keep]
    seen = Counter[str]()
    for at, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1 and name != _NO_NAME:
            raise DataError(f"Two columns are called {name!r}. Rename or remove one.")
        names[at] = name if seen[name] == 1 else f"{name} {seen[name]}"
    return frame.loc[:, is_filled].set_axis(names, axis=1)


def stack_sheets(
    tables: list[Table], given: Mapping[str, object], layout: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Callable[[int], str]]:
    """One frame. Several sheets must be a sheet per unit, each under the same header."""
    frames = [named(table) for table in tables]
    source = np.repeat(np.arange(len(tables)), [len(frame) for frame in frames])
    numbers = np.concatenate([frame.index for frame in frames])

    def place(at: int) -> str:
        return tables[source[at]].place(numbers[at])

    if len(tables) == 1 and layout != "sheet_per_unit":
        return frames[0].reset_index(drop=True), place
    sheets = [table.sheet for table in tables]
    is_alike = all(set(frame.columns) == set(frames[0].columns) for frame in frames)
    if (
        None in sheets
        or not is_alike
        or layout not in (None, "sheet_per_unit")
        or "unit" in roles.assign(list(frames[0]), given)
    ):
        raise DataError(
            f"Choose one of the sheets ({listing(sheets, 20)}) with sheet= (--sheet on the command "
            "line). "
            "A workbook is read whole only if each sheet is one unit: the same columns, and no "
            "unit column."
        )
    notes.append(f"Each sheet was read as one unit: {listing(sheets)}.")
    return pd.concat(frames, ignore_index=True).assign(unit=np.array(sheets, object)[source]), place


def _look_like_units(names: list[str]) -> bool:
    stems = {re.sub(r"\d+|\b[a-z]$", "", roles.plain(name)).strip() for name in names}
    return len(names) > 1 and len(stems) == 1 and not stems & {"pc", "y", "signal"}


def _without_bystanders(
    frame: pd.DataFrame, found: dict[str, list[str]], given: Mapping[str, object]
) -> dict[str, list[str]]:
    """Take back the guess of a signal or rig that only says where each unit's one path was read."""
    for role in ("signal", "block"):
        if (
            role in found
            and role not in given
            and roles.plain(found[role][0]) != role
            and "unit" in found
        ):
            labels = frame[found[role][0]].groupby(
                cells.labels(frame[found["unit"][0]]), sort=False
            )
            is_path = (
                "time" in found
                and frame[found["time"][0]].groupby(labels.ngroup()).nunique().max() > 1
            )
            if is_path and labels.nunique().max() == 1:
                del found[role]
    return found


def _stresses(
    frame: pd.DataFrame, found: dict[str, list[str]], free: list[str], style: Conventions
) -> list[str]:
    """The free columns that are stresses. None is taken that may be the readings themselves."""
    paths = cells.labels(frame[found["unit"][0]]) if "unit" in found else None
    steady = stress.guess(frame, free, paths, style)
    if "value" in found:
        return list(steady)
    taken = [name for name, is_steady in steady.items() if is_steady]
    rest = [name for name in free if name not in taken and not name.startswith(_NO_NAME)]
    return taken if any(style.holds_numbers(frame[name]) for name in rest) else []


def _melt(
    frame: pd.DataFrame,
    place: Callable[[int], str],
    found: dict[str, list[str]],
    wide: list[str],
    role: str,
    heads: list,
) -> Long:
    """Turn the columns `wide` into rows, whose `role` comes from `heads`."""
    rows = np.tile(np.arange(len(frame)), len(wide))
    columns = {
        r: {name: frame[name].iloc[rows].reset_index(drop=True) for name in names}
        for r, names in found.items()
    }
    columns["value"] = {
        "value": pd.concat([frame[name].astype(object) for name in wide], ignore_index=True)
    }
    columns[role] = {"header": pd.Series(np.repeat(np.array(heads, object), len(frame)))}
    return Long(columns, lambda at: f"{place(int(rows[at]))}, under {wide[at // len(frame)]!r}")


def arrange(
    frame: pd.DataFrame,
    place: Callable[[int], str],
    given: Mapping[str, object],
    layout: str | None,
    style: Conventions,
    notes: list[str],
) -> Long:
    if layout is not None:
        one_of("layout", layout, LAYOUTS)
    names = list(frame.columns)
    found = _without_bystanders(frame, roles.assign(names, given), given)

    def free() -> list[str]:
        return [name for name in names if not any(name in taken for taken in found.values())]

    def as_time(name: str) -> str | None:
        match = _TIME_HEADER.fullmatch(name)
        return name if style.holds_dates(pd.Series([name])) else match[1] if match else None

    guessed_stress = [] if "stress" in given else _stresses(frame, found, free(), style)
    if guessed_stress:
        found["stress"] = guessed_stress
    numeric = [
        name
        for name in free()
        if not name.startswith(_NO_NAME) and style.holds_numbers(frame[name])
    ]
    times = {name: head for name in free() if (head := as_time(name))}
    if layout is None and "value" not in found:
        if "time" not in found and len(times) > 1 and len(free()) > len(times) - ("unit" in found):
            layout = "row_per_unit"
        elif "time" in found and "unit" not in found and _look_like_units(numeric):
            layout = "column_per_unit"

    if layout == "row_per_unit":
        found.pop("time", None)
        if "unit" not in found and (rest := [name for name in free() if name not in times]):
            found["unit"] = rest[:1]
        if "unit" not in found or not times:
            raise DataError(
                "A row per unit needs a column of unit labels, and times as the other headers. "
                f"The header is {listing(names, 10)}."
            )
        if lost := [
            name
            for name in numeric
            if name not in times and name in free() and re.search(r"\d", name)
        ]:
            raise DataError(
                f"The header {lost[0]!r} is not a time that can be read. Write it as a plain "
                "number."
            )
        wide = list(times)
        long = _melt(frame, place, found, list(times), "time", list(times.values()))
        notes.append(f"Read as a row per unit, with times in the header: {listing(wide)}.")
    elif layout == "column_per_unit":
        found.pop("unit", None)
        picked = found.pop("value", []) * ("value" in given)
        if "time" not in found:
            found["time"] = free()[:1]
        wide = picked or [name for name in free() if not name.startswith(_NO_NAME)]
        if not wide:
            raise roles.missing("value", names)
        long = _melt(frame, place, found, wide, "unit", wide)
        notes.append(f"Read as a column per unit: {listing(wide)}.")
    else:
        if all(style.holds_numbers(pd.Series([name])) for name in names):
            raise DataError(
                "The table has no header: its first row is numbers. Add a row of column names, "
                "such as unit, time, value."
            )
        if "time" not in found:
            raise roles.missing("time", names)
        texts = [
            n
            for n in free()
            if n not in numeric
            and not n.startswith(_NO_NAME)
            and frame[n].duplicated().any()
            and all(map(cells.label, frame[n].iloc[:1]))
        ]
        if (
            "unit" not in found
            and "block" not in found
            and len(texts) == 1
            and frame[found["time"][0]].duplicated().any()
        ):
            found["unit"] = texts
        if "value" not in found:
            if "unit" not in found and len(numeric) > 1 and "block" not in found:
                raise roles.missing("unit", names)
            found["value"] = roles.require_value(numeric, names)
        wide = []
        long = Long(
            {role: {name: frame[name] for name in taken} for role, taken in found.items()},
            place,
        )

    guessed = [
        f"{listing(map(repr, taken))} as {role}"
        for role, taken in found.items()
        if role not in given and taken != [role]
    ]
    if guessed:
        notes.append(f"Guessed from the header: {'; '.join(guessed)}.")
    if unused := [name for name in free() if name not in wide]:
        notes.append(f"Columns not used: {listing(unused, 10)}.")
        rows = np.tile(np.arange(len(frame)), max(len(wide), 1))
        spare = [name for name in unused if not name.startswith(_NO_NAME)]
        long.columns["unused"] = {name: frame[name].iloc[rows] for name in spare}
    return long
