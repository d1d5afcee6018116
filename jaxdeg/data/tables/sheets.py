"""From a source's tables to one `Sheet`: sheets stacked, and times made up where there are none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from jaxdeg.data import headers
from jaxdeg.data.errors import DataError, Question, listing
from jaxdeg.data.files.header import Table
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables.cells import Conventions
from jaxdeg.data.tables.columns import Sheet, crossed, tidy_names
from jaxdeg.data.wording import argument

STEPPED = "(time by step)"


def _sample(frame: pd.DataFrame, given: Mapping[str, object]) -> pd.Series:
    """Cells that may show the decimal mark. Labels such as 1.1 say nothing of it."""
    names, labels = list(frame), []
    for role in ("unit", "signal", "block"):
        asked = np.ravel(np.array(given.get(role, headers.named(role, names)), object))
        labels += [x for x in names if any(headers.has(name, [x]) for name in asked)]
    top = frame.iloc[:: max(frame.size // 4000, 1)].drop(columns=labels).to_numpy(object).ravel()
    return pd.Series([cell for cell in top if isinstance(cell, str)], dtype=object)


def stacked(
    tables: list[Table],
    given: Mapping[str, object],
    layout: str | None,
    style: Conventions,
    remarks: Remarks,
) -> tuple[Sheet, dict[str, str]]:
    """With any units of measure under the header. Several sheets must be a sheet per unit."""
    frames, measures = zip(*map(tidy_names, tables), strict=True)
    source = np.repeat(np.arange(len(tables)), [len(frame) for frame in frames])
    numbers = np.concatenate([frame.index for frame in frames])

    def place(at: int) -> str:
        return tables[source[at]].place(numbers[at])

    frame, sheets = frames[0].reset_index(drop=True), [table.sheet for table in tables]
    if len(tables) > 1 or layout == "sheet_per_unit":
        is_alike = all(set(each.columns) == set(frame.columns) for each in frames)
        has_units = given.get("unit") or headers.named("unit", list(frame))
        if None in sheets or not is_alike or layout not in (None, "sheet_per_unit") or has_units:
            raise Question(
                f"Choose one of the sheets ({listing(sheets, 20)}) with {argument('sheet')}. A "
                "workbook is read whole only if each sheet is one unit: the same columns, and no "
                "unit column.",
                {"sheet": sheets[int(np.bincount(source).argmax())]} if sheets[0] else {},
            )
        remarks.note(f"Each sheet was read as one unit: {listing(sheets)}.")
        remarks.options["layout"] = "sheet_per_unit"
        frame = pd.concat(frames, ignore_index=True).assign(unit=np.array(sheets, object)[source])
    if frame.empty:
        raise DataError("The table has no readings.")
    style = replace(style, separator=tables[0].separator, sample=_sample(frame, given))
    return Sheet(frame, place, style, tables[0].has_header), measures[0]


def with_steps(
    sheet: Sheet,
    tables: list[Table],
    found: dict[str, list[str]],
    layout: str | None,
    step: float,
    first: float,
) -> tuple[Sheet, dict[str, list[str]]]:
    """Times for readings that have none. In a sheet with no unit column, a blank row takes one."""
    is_real = isinstance(step, Real) and isinstance(first, Real)
    if not (is_real and 0 < step < np.inf and 0 <= first < np.inf):
        raise DataError(
            f"step must be above 0 and first_time at least 0, not {step!r} and {first!r}."
        )
    free = [x.name for x in sheet.free(found)]
    if own := found.get("time") or headers.named("time", free):
        raise DataError(f"The table has its own times, in {own[0]!r}; leave step out.")
    if layout == "row_per_unit":
        times = first + step * np.arange(sheet.frame.shape[1] - 1)
        names = ["unit", *(np.format_float_positional(x, 12, trim="-") for x in times)]
        return Sheet(sheet.frame.set_axis(names, axis=1), sheet.place, sheet.style, True, True), {}
    texts = [x.name for x in sheet.free(found) if x.numbers is None and not x.is_named_stress]
    units = headers.named("unit", free) or texts * (len(texts) == 1 and layout in (None, "long"))
    found = {"unit": units[:1]} | found if units and units != ["unit"] and texts else found
    each = {
        role: found.get(role, headers.named(role, free)) for role in ("unit", "signal", "block")
    }
    keys = [sheet.columns[name].codes for names in each.values() for name in names]
    if each["signal"] or (keys and len(tables) == 1 and layout != "sheet_per_unit"):
        count = sheet.frame.groupby(crossed(*keys), sort=False).cumcount().to_numpy()
    else:
        rows = [t.cells.index for t in tables]
        count = np.concatenate([x - x[0] if tables[0].sheet else np.arange(len(x)) for x in rows])
    frame = sheet.frame.assign(**{STEPPED: first + step * count})
    return replace(sheet, frame=frame), found | {"time": [STEPPED]}
