"""Bring any layout of a table to one row per time, with a column per role."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import cells, roles, stress, wide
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
STEPPED = "(time by step)"
_NO_NAME = "(no name)"


class Long(NamedTuple):
    """Raw cells by role and column name, and where each row came from.

    Columns with no role are under "unused".
    """

    columns: dict[str, dict[str, pd.Series]]
    place: Callable[[int], str]
    is_wide: bool = False


def named(table: Table) -> pd.DataFrame:
    """The cells under tidy, distinct names, without empty columns."""
    frame = table.cells
    if any(name is cells.UNCOMPUTED for name in frame.columns):
        raise cells.uncomputed(f"the header of sheet {table.sheet!r}")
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


def with_steps(
    frame: pd.DataFrame,
    tables: list[Table],
    given: Mapping[str, object],
    layout: str | None,
    step: float,
    first: float,
) -> pd.DataFrame:
    """Times for readings that have none. In a sheet with no unit column, a blank row takes one."""
    if not (
        isinstance(step, Real)
        and isinstance(first, Real)
        and 0 < step < np.inf
        and 0 <= first < np.inf
    ):
        raise DataError(
            f"step must be above 0 and first_time at least 0, not {step!r} and {first!r}."
        )
    found = roles.assign(list(frame), given)
    if "time" in found:
        raise DataError(f"The table has its own times, in {found['time'][0]!r}; leave step out.")
    if layout == "row_per_unit":
        times = first + step * np.arange(frame.shape[1] - 1)
        return frame.set_axis(["unit", *(f"{x:.12g}" for x in times)], axis=1)
    keys = [
        cells.labels(frame[x]) for role in ("unit", "signal", "block") for x in found.get(role, ())
    ]
    if "signal" in found or (keys and len(tables) == 1 and layout != "sheet_per_unit"):
        count = frame.groupby(keys, sort=False).cumcount().to_numpy()
    else:
        rows = [t.cells.index for t in tables]
        count = np.concatenate([x - x[0] if tables[0].sheet else np.arange(len(x)) for x in rows])
    return frame.assign(**{STEPPED: first + step * count})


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
    paths = cells.labels(frame[found["unit"][0]]) if {"unit", "time"} <= found.keys() else None
    steady = stress.guess(frame, free, paths, style)
    if "value" in found:
        return list(steady)
    taken = [name for name, is_steady in steady.items() if is_steady]
    rest = [name for name in free if name not in taken and not name.startswith(_NO_NAME)]
    return taken if any(style.holds_numbers(frame[name]) for name in rest) else []


def _require_header(names: list[str], style: Conventions, labels: Iterable = ()) -> None:
    """Refuse column names that are numbers, or that look like one of the units' `labels`."""
    stems = {wide.stem(label) for label in labels if re.search(r"\d", str(label))}
    is_label = bool(re.search(r"\d", names[0])) and stems == {wide.stem(names[0])}
    if not style.is_headless and (
        is_label or all(style.holds_numbers(pd.Series([x])) for x in names)
    ):
        raise DataError(
            f"The table seems to have no header: its first row holds {listing(names)}. Add a row "
            "of column names, such as unit, time, value. Or give header=False (--no-header on the "
            "command line), with layout= or with each role's column by its number."
        )


def _melt(
    frame: pd.DataFrame,
    place: Callable[[int], str],
    found: dict[str, list[str]],
    spread: list[str],
    role: str,
    heads: list,
) -> Long:
    """Turn the columns `spread` into rows, whose `role` comes from `heads`."""
    rows = np.tile(np.arange(len(frame)), len(spread))
    columns = {
        r: {name: frame[name].iloc[rows].reset_index(drop=True) for name in names}
        for r, names in found.items()
    }
    columns["value"] = {
        "value": pd.concat([frame[name].astype(object) for name in spread], ignore_index=True)
    }
    columns[role] = {"header": pd.Series(np.repeat(np.array(heads, object), len(frame)))}
    return Long(
        columns, lambda at: f"{place(int(rows[at]))}, under {spread[at // len(frame)]!r}", True
    )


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

    def as_time(name: str) -> str | float | None:
        if style.is_stepped and name != "unit" and layout == "row_per_unit":
            return float(name)
        match = _TIME_HEADER.fullmatch(name)
        return name if style.holds_dates(pd.Series([name])) else match[1] if match else None

    def is_unit(name: str) -> bool:
        """Unless it is a column of remarks; one slip must not hide a unit."""
        is_like = any(wide.stem(name) == wide.stem(other) for other in numeric)
        return not name.startswith(_NO_NAME) and (is_like or style.holds_numbers(frame[name]))

    is_stacked = (
        "unit" in found
        and "unit" not in given
        and "value" not in found
        and (stress.measured(frame[found["unit"][0]]) and wide.look_like_units(free()))
    )
    if is_stacked or (layout == "column_per_unit" and "unit" not in given):
        found.pop("unit", None)  # such as a column "Sample" that says 65C
    guessed_stress = [] if "stress" in given else _stresses(frame, found, free(), style)
    if guessed_stress:
        found["stress"] = guessed_stress
    numeric = [
        name
        for name in free()
        if not name.startswith(_NO_NAME) and style.holds_numbers(frame[name])
    ]
    times = {name: head for name in free() if (head := as_time(name)) is not None}
    if layout is None and "value" not in found:
        if "time" not in found and len(times) > 1 and len(free()) > len(times) - ("unit" in found):
            layout = "row_per_unit"
        elif "time" in found and "unit" not in found and wide.look_like_units(numeric):
            layout = "column_per_unit"

    if layout == "row_per_unit":
        if style.is_headless and not style.is_stepped:
            raise DataError("A row per unit with no header has no times. Give step=, or add them.")
        found.pop("time", None)
        if "unit" not in found and (rest := [name for name in free() if name not in times]):
            found["unit"] = rest[:1]
        if "unit" not in found or not times:
            raise DataError(
                "A row per unit needs a column of unit labels, and times as the other headers. "
                f"The header is {listing(names, 10)}."
            )
        _require_header(found["unit"], style, frame[found["unit"][0]])
        if lost := [
            name
            for name in numeric
            if name not in times and name in free() and re.search(r"\d", name)
        ]:
            raise DataError(
                f"The header {lost[0]!r} is not a time that can be read. Write it as a plain "
                "number."
            )
        spread = list(times)
        long = _melt(frame, place, found, list(times), "time", list(times.values()))
        notes.append(f"Read as a row per unit, with times in the header: {listing(spread)}.")
    elif layout == "column_per_unit":
        found.pop("unit", None)
        picked = found.pop("value", []) * ("value" in given)
        if "time" not in found:
            found["time"] = free()[:1]
        _require_header(found["time"], style)
        spread = picked or wide.units_among(frame, [x for x in free() if is_unit(x)], notes)
        if not spread:
            raise roles.missing("value", names)
        long = _melt(frame, place, found, spread, "unit", spread)
        notes.append(f"Read as a column per unit: {listing(spread)}.")
    else:
        _require_header([x for x in names if x != STEPPED] or names, style)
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
        spread = []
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
    if unused := [name for name in free() if name not in spread]:
        notes.append(f"Columns not used: {listing(unused, 10)}.")
        rows = np.tile(np.arange(len(frame)), max(len(spread), 1))
        spare = [name for name in unused if not name.startswith(_NO_NAME)]
        long.columns["unused"] = {name: frame[name].iloc[rows] for name in spare}
    return long
