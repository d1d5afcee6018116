"""Cells and columns that say a reading lay beyond a gauge's limit."""

import numpy as np
import pandas as pd

from jaxdeg.data import headers
from jaxdeg.data.errors import DataError
from jaxdeg.data.files.cells import MISSING
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells

_WORDS = {"": 0, "exact": 0, "left": -1, "right": 1}


def _word(cell: object) -> str:
    word = cells.label(cell).lower()
    return "" if word in MISSING else word


def censoring_column(frame: pd.DataFrame, taken: list[str], remarks: Remarks) -> str | None:
    """A free column named "censored", if it says on which side."""
    for name in (x for x in frame if headers.plain(x) == "censored" and x not in taken):
        words = set(map(_word, pd.unique(frame[name])))
        if words & {"exact", "left", "right"}:
            return name
        if words - {"", "0", "no", "false"}:
            remarks.warn(
                f"The column {name!r} was not used. If it marks readings beyond a gauge's limit, "
                "write exact, left or right in it."
            )
    return None


def sides_in(column: pd.Series, name: str, place: cells.Place) -> np.ndarray:
    """From a column of exact, left and right."""
    sides = column.astype(object).map(_word).map(_WORDS)
    for at in np.flatnonzero(sides.isna()).tolist():
        raise DataError(
            f"{str(column.iloc[at])[:60]!r} in column {name!r} at {place(at)} does not say how the "
            "reading is censored. Write exact, left (the level was below it) or right (above it)."
        )
    return sides.to_numpy(int)


def without_signs(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Cells such as <0.05 as plain numbers, and their sides."""
    if pd.api.types.is_numeric_dtype(column):
        return column, np.zeros(len(column), int)
    words = column if isinstance(column.dtype, pd.StringDtype) else column.astype(str)
    signed = words.str.contains("[<>≤≥]").to_numpy(bool, na_value=False, copy=True)
    signed[signed] = words[signed].str.match(cells.BEYOND).to_numpy(bool)
    if not signed.any():
        return column, np.zeros(len(column), int)
    words, sides = column[signed].astype(str).str.strip(), np.zeros(len(column), int)
    sides[signed] = np.where(words.str.match("[<≤]"), -1, 1)
    bare = words.str.replace(cells.BEYOND, r"\1", regex=True)
    return column.astype(object).mask(signed, bare.astype(object)), sides
