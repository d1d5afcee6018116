"""Tables and notes as plain text."""

import functools
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import ParamSpec

import numpy as np
import pandas as pd

from jaxdeg.data.alignment import units_of
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import encodable, printable
from jaxdeg.data.stress import TEMPERATURES, unit_in_header

P = ParamSpec("P")


def printing(text_of: Callable[P, str]) -> Callable[P, str]:
    """For text that is meant for `print`: spell out what standard output could not encode."""

    @functools.wraps(text_of)
    def safe(*args: P.args, **options: P.kwargs) -> str:
        return encodable(text_of(*args, **options), sys.stdout)

    return safe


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


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), 96)


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.5g}" if abs(cell) < 1e5 else f"{cell:.7g}"
    return "" if cell is pd.NA else str(cell)


def in_units(data: Dataset) -> str:
    """Such as ", in hours"; or nothing, if the file does not say."""
    return f", in {data.names['time_unit']}" if "time_unit" in data.names else ""


def digits(estimate: float, lower: float, upper: float) -> int:
    """The significant digits that an interval supports: down to about a tenth of its width."""
    width = upper - lower
    if not (0 < abs(estimate) < np.inf and 0 < width < np.inf):
        return 2 if width == np.inf else 3
    return int(np.clip(np.floor(np.log10(abs(estimate))) - np.floor(np.log10(width / 4)) + 1, 2, 6))


def each_digits(estimate: float, *limits: float) -> list[tuple[float, int]]:
    """The three with their `digits`. A limit in the next decade up has one more."""
    count = digits(estimate, *limits)
    top = 10 ** np.floor(np.log10(estimate) + 1) if 0 < estimate < np.inf else np.inf
    return [(x, count + int(top <= x < 2 * estimate)) for x in (estimate, *limits)]


def rounded(number: float, count: int = 3) -> float:
    return float(f"{number:.{count}g}")


def figure(number: float, count: int = 3) -> str:
    """A life to `count` significant digits, for a sentence."""
    if not np.isfinite(number):
        return "unknown" if np.isnan(number) else "never"
    number = rounded(number, count)
    if not 1e-4 <= number < 1e10:
        return f"{number:.{count}g}"
    return f"{number:,.{max(count - 1 - int(np.floor(np.log10(number))), 0)}f}"


def duration(data: Dataset, number: float, count: int = 3) -> str:
    """Such as "3,900 hours"."""
    unit = data.names.get("time_unit", "") if np.isfinite(number) else ""
    return f"{figure(number, count)} {unit}".rstrip()


def supported(table: pd.DataFrame) -> pd.DataFrame:
    """Each estimate and its limits, rounded to `digits`."""
    table = table.copy()
    for lower in (name for name in table if str(name).endswith("lower")):
        stem = lower.removesuffix("lower")
        names = [stem.strip() or "estimate", lower, f"{stem}upper"]
        table[names] = [[rounded(*x) for x in each_digits(*row)] for row in table[names].to_numpy()]
    return table


def tidy(data: Dataset) -> pd.DataFrame:
    """The long table, with any units of measure in its header, so that it reads back alike."""
    units = {role: x for role, x in units_of(data).items() if x}
    units |= {
        name: x
        for name, x in data.stress_units.items()
        if x in TEMPERATURES.values() and unit_in_header(name) != x
    }
    return data.to_frame().rename(columns={name: f"{name} ({x})" for name, x in units.items()})


def table_text(title: str, table: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    """A titled table with its index, numbers to the right."""
    table = table.reset_index()
    align = "".join(">" if pd.api.types.is_numeric_dtype(kind) else "<" for kind in table.dtypes)
    rows = [
        list(map(str, table.columns)),
        *(list(map(cell_text, row)) for row in table.astype(object).to_numpy()),
    ]
    return "\n".join([title, *columns(rows, align), *bullets(notes)])
