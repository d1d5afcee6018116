"""Bring any layout of a table to one row per reading, with a column per role."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import headers
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import roles, wide
from jaxdeg.data.tables.columns import Sheet
from jaxdeg.data.tables.evidence import Clues
from jaxdeg.data.tables.roles import Found
from jaxdeg.data.tables.sheets import STEPPED
from jaxdeg.data.wording import argument

_LONG = ("long", "destructive", "consecutive", "sheet_per_unit")
_WIDE = ("column_per_unit", "column_per_unit_and_signal", "row_per_unit", "times_at_levels")
LAYOUTS = (*_LONG, *_WIDE)
HEADER = "header"  # the name of a column that is made of the header's cells


class Long(NamedTuple):
    """Raw cells by role and column name, and where each row came from.

    Columns with no role are under "unused". With no unit column, `units` says how the rows make
    units: "one", "consecutive" or "destructive".
    """

    columns: dict[str, dict[str, pd.Series]]
    place: Callable[[int], str]
    units: str = "labelled"
    is_wide: bool = False


def _melt(sheet: Sheet, found: Found, spread: list[str], name: str, **heads: list) -> Long:
    """Turn the columns `spread` into rows of the value `name`. `heads` gives each other roles."""
    frame, size = sheet.frame, len(sheet.frame)
    rows = np.tile(np.arange(size), len(spread))
    columns = {
        role: {x: frame[x].iloc[rows].reset_index(drop=True) for x in names}
        for role, names in found.items()
        if names
    }
    is_mixed = frame[spread].dtypes.nunique() > 1
    parts = [frame[x].astype(object) if is_mixed else frame[x] for x in spread]
    columns["value"] = {name: pd.concat(parts, ignore_index=True)}
    for role, each in heads.items():
        own = pd.Series(each, dtype=object if role == "time" else "category")
        columns[role] = {HEADER: own.repeat(size).reset_index(drop=True)}

    def place(at: int) -> str:
        return f"{sheet.place(int(rows[at]))}, under {spread[at // size]!r}"

    return Long(columns, place, is_wide=True)


def _by_rows(sheet: Sheet, found: Found, remarks: Remarks) -> tuple[Long, list[str]]:
    if not sheet.has_header:
        raise DataError(
            f"A row per unit with no header has no times. Give {argument('step')}, or add them."
        )
    found.pop("time", None)
    times = wide.times_in_header(sheet, found)
    rest = [x for x in sheet.free(found) if x.name not in times]
    if rest and not found.get("unit"):
        found["unit"] = [max(rest, key=lambda x: x.weight("unit") > 0).name]
    if not found.get("unit") or not times:
        raise DataError(
            "A row per unit needs a column of unit labels, and times as the other headers. "
            f"The header is {listing(sheet.columns, 10)}."
        )
    for x in (x for x in sheet.free(found) if x.name not in times and not x.is_unnamed):
        if x.numbers is not None and re.search(r"\d", x.name):
            raise DataError(
                f"The header {x.name!r} is not a time that can be read. Write it as a plain number."
            )
    spare = [x for x in sheet.free(found) if x.name not in times]
    if like := wide.look_like_readings(spare, [sheet.columns[x] for x in times]):
        remarks.ask(
            f"{listing(map(repr, like))} holds numbers like the readings, but its header is no "
            "time. If they are readings, write their time as the header, such as 0. If not, "
            f"remove the column, or name it with {argument('stress')}."
        )
    remarks.note(f"Read as a row per unit, under the header {listing(times)}.")
    heads = list(map(float if sheet.is_stepped else str, times.values()))
    return _melt(sheet, found, list(times), "value", time=heads), list(times)


def _by_columns(
    sheet: Sheet, given: Found, found: Found, has_signals: bool, remarks: Remarks
) -> tuple[Long, list[str]]:
    found.pop("unit", None)
    picked = found.pop("value", []) * ("value" in given)
    free = [x for x in sheet.free(found) if x.name not in picked]
    if (axis := wide.axis_of(sheet, found, free) or next(iter(free), None)) is None:
        raise roles.missing("time", list(sheet.columns))
    found["time"], free = [axis.name], [x for x in free if x is not axis]
    if has_signals:
        names = [x.name for x in free if x.numbers is not None and not x.is_unnamed]
        parts = wide.signals_in_header(
            picked or [x for x in names if x not in wide.bystanders(names)]
        )
        if not parts:
            raise DataError(
                "With a column for each unit and signal, the headers must cross the two, as X1, "
                f"X2, Y1, Y2 do. They are {listing(names, 10)}."
            )
        units, signals = map(list, zip(*parts.values(), strict=True))
        remarks.note(
            f"Read as a column for each unit ({listing(dict.fromkeys(units))}) and signal "
            f"({listing(dict.fromkeys(signals))})."
        )
        return _melt(sheet, found, list(parts), "value", unit=units, signal=signals), list(parts)
    if not (spread := picked or wide.units_among(free, remarks)):
        raise roles.missing("value", list(sheet.columns))
    remarks.note(f"Read as a column per unit: {listing(spread)}.")
    brackets = {x[0] if (x := re.search(r"[(\[].*[)\]]", name)) else "" for name in spread}
    name = f"value {brackets.pop()}".strip() if len(brackets) == 1 else "value"
    return _melt(sheet, found, spread, name, unit=spread), spread


def _turned(long: Long, spread: list[str], remarks: Remarks) -> Long:
    """The cells are the times, and what stood for time is the level. A blank was never reached."""
    [(level, levels)], [times] = long.columns["time"].items(), long.columns["value"].values()
    is_blank = times.isna() | (times.astype(str).str.strip() == "")
    name = HEADER if level == HEADER else re.sub(r"[\W_]*\d+", "", spread[0]).strip() or HEADER
    columns = {
        "time": {name: times},
        "value": {level.replace(HEADER, "value"): levels.mask(is_blank)},
    }
    remarks.note("The cells were taken as the times at which each unit reached fixed levels.")
    return long._replace(columns=long.columns | columns)


def _wide(
    sheet: Sheet, given: Found, found: Found, layout: str, remarks: Remarks
) -> tuple[Long, list[str]]:
    if "stress" not in given:
        free = sheet.free(
            found if layout == "row_per_unit" or "unit" in given else found | {"unit": []}
        )
        steady = roles.named_stresses(free, None, False)
        found["stress"] = found.get("stress", []) + steady * (len(steady) < len(free) - 1)
    if layout == "times_at_levels" and "value" in given:  # the levels stand where times usually do
        found["time"] = found.pop("value")[:1]
    is_timed = "time" in found or wide.axis_of(sheet, found, sheet.free(found)[:1])
    is_by_rows = len(wide.times_in_header(sheet, found)) > 1 and not is_timed
    is_by_rows |= bool(found.get("unit")) or bool(headers.named("unit", list(sheet.columns)[:1]))
    if layout == "row_per_unit" or (layout == "times_at_levels" and is_by_rows):
        long, spread = _by_rows(sheet, found, remarks)
    else:
        long, spread = _by_columns(sheet, given, found, layout.endswith("signal"), remarks)
    if layout != "times_at_levels":
        return long, spread
    found["value"] = found.pop("time", [])
    return _turned(long, spread, remarks), spread


def arrange(sheet: Sheet, given: Found, layout: str | None, clues: Clues, remarks: Remarks) -> Long:
    found = roles.by_names(sheet, given, clues, remarks)
    layout, spread = layout or wide.layout_of(sheet, given, found, clues, remarks), list[str]()
    reasons: dict[str, str] = {}
    if layout in _WIDE:
        long, spread = _wide(sheet, given, found, layout, remarks)
    else:
        kind = layout if layout in ("destructive", "consecutive") else None
        if kind and given.get("unit"):
            raise DataError(
                f"{argument('layout', kind)} is for a table with no unit column; leave unit out."
            )
        found |= {"unit": []} if kind else {}
        found, kind, reasons = roles.of_long_table(sheet, given, found, clues, kind, remarks)
        taken = {role: {x: sheet.frame[x] for x in names} for role, names in found.items() if names}
        long = Long(taken, sheet.place, kind)
        layout = kind if kind in LAYOUTS else layout
    stepped = {"time": [STEPPED]} if STEPPED in sheet.columns else {}
    roles.say_why(found, given | stepped, reasons, remarks)
    is_by_sheet = remarks.options.setdefault("layout", layout) == "sheet_per_unit"
    remarks.options |= {"unit": []} if long.units == "one" else {}
    remarks.options |= {
        role: names
        for role, names in found.items()
        if names and names != [STEPPED] and not (is_by_sheet and role == "unit")
    }
    used = set(spread)
    if unused := [x for x in sheet.free(found) if x.name not in used]:
        remarks.note(f"Columns not used: {listing((x.name for x in unused), 30)}.")
        rows = np.tile(np.arange(len(sheet.frame)), len(spread)) if spread else slice(None)
        long.columns["unused"] = {x.name: x.cells.iloc[rows] for x in unused if not x.is_unnamed}
    return long
