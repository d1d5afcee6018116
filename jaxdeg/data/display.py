"""Tables and notes as plain text."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxdeg.data.errors import printable


def columns(rows: Iterable[Sequence[str]], align: str) -> list[str]:
    """Indented lines; `align` holds "<" or ">" for each column."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    return [
        "  " + "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, align, widths, strict=True)).rstrip()
        for row in rows
    ]


def bullets(notes: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(printable(n), 96, initial_indent="  - ", subsequent_indent="    ")
        for n in notes
    ]


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.5g}" if abs(cell) < 1e5 else f"{cell:.7g}"
    return "" if cell is pd.NA else str(cell)


def table_text(title: str, table: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    """A titled table with its index, numbers to the right."""
    table = table.reset_index()
    align = "".join(">" if pd.api.types.is_numeric_dtype(kind) else "<" for kind in table.dtypes)
    rows = [
        list(map(str, table.columns)),
        *(list(map(cell_text, row)) for row in table.astype(object).to_numpy()),
    ]
    return "\n".join([title, *columns(rows, align), *bullets(notes)])
