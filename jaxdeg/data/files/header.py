"""Find the header among titles and blank lines, and line the cells up under it."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import limits
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.data.files.cells import MISSING
from jaxdeg.data.files.text import Line
from jaxdeg.data.headers import USUAL_NAMES, plain
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.wording import argument

_DIGIT = re.compile(r"\s*[-+.,]?\d")


class Form(NamedTuple):
    """What is known of a table: names in its header, that it has one, and its fewest columns."""

    hints: frozenset[str] = frozenset()
    has_header: bool = True
    least: int = 2


@dataclass(frozen=True, eq=False)
class Table:
    """Raw cells. The index holds each row's number in its source, which calls it a `word`.

    `measures` holds, by the position of its column, any unit of measure written under the header.
    """

    cells: pd.DataFrame
    word: str
    sheet: str | None = None
    separator: str | None = None
    measures: dict[int, str] = field(default_factory=dict)
    has_header: bool = True

    def place(self, number: object) -> str:
        return f"{self.word} {number}" + ("" if self.sheet is None else f" of sheet {self.sheet!r}")

    def in_form(self, form: Form) -> Table:
        """With no header, the columns go by their numbers."""
        numbers = range(1, self.cells.shape[1] + 1)
        if form.has_header:
            return self
        return replace(self, cells=self.cells.set_axis(numbers, axis=1), has_header=False)


def _filled(cells: list) -> list:
    return [cell for cell in cells if cell != "" and not str(cell).isspace()]


def _has_numbers(cells: list) -> bool:
    return any(_DIGIT.match(str(cell)) for cell in cells)


def _is_comment(cells: list) -> bool:
    first = str(cells[0]).lstrip()
    return first.startswith("# ") or (
        first.startswith("#") and (first == "#" or len(_filled(cells)) == 1)
    )


def _has_corner(lines: list[Line], at: int) -> bool:
    """Whether a line begins with an empty cell, over a line that does not."""
    firsts = [bool(_filled(cells[:1])) for _, cells in lines[at : at + 2]]
    return firsts == [False, True]


def _position(lines: list[Line], hints: frozenset[str]) -> int:
    """The line with the most known names; failing that, the first that is as wide as the table."""
    top = [_filled(cells) for _, cells in lines[:200]]
    counts = Counter(len(cells) for cells in top if len(cells) > 1)
    width = max(counts, key=lambda count: (counts[count], count))
    wide = [at for at, cells in enumerate(top[:-1]) if len(cells) >= max(width - 1, 2)] or [0]
    # Only what comes before the first two lines of data can be the header.
    data = [
        at
        for at in wide
        if _has_numbers(top[at]) and _has_numbers(top[at + 1] if at + 1 < len(top) else [])
    ]
    is_full = [len(x) + _has_corner(lines, at) >= width for at, x in enumerate(top)]
    last = next((at for at in data if is_full[at]), len(top))

    def merit(at: int) -> tuple:
        names = {plain(cell) for cell in top[at]}
        known = len(names & hints) * 2 + len(names & USUAL_NAMES)
        leads_data = at + 1 < len(top) and _has_numbers(top[at + 1])
        return (
            known if len(top[at]) <= 2 * width + 5 else 0,
            leads_data and not _has_numbers(top[at]),
            is_full[at],
            -at,
        )

    return max((at for at in wide if at <= last), key=merit)


def _is_data(row: list, below: list[list], hints: frozenset[str]) -> bool:
    """Whether each cell of a supposed header is like those under it. Pandas' 0, 1, 2 is not."""
    row = [str(cell).strip() for cell in row]
    below = [[str(cell).strip() for cell in x] for x in below if len(x) >= len(_filled(row))]
    is_numbered = _filled(row) == [str(at) for at in range(len(_filled(row)))]
    if not below or not _has_numbers(row) or (is_numbered and len(_filled(row)) > 2):
        return False
    for at, cell in enumerate(row):
        column = _filled([x[at] for x in below if at < len(x)])
        if not cell and column and not any(row[:at]):
            return False  # the empty corner of a table with labels on two sides
        if cell and not _DIGIT.match(cell) and cell.lower() not in MISSING:
            is_like = re.sub(r"\d+", "0", cell) in {re.sub(r"\d+", "0", x) for x in column}
            is_like |= {len(cell), *map(len, column)} == {1}
            is_like |= bool(_DIGIT.match(row[0])) and not _has_numbers(column)
            if plain(cell) in hints or not is_like:
                return False
        elif re.fullmatch(r"[\d.,]+ ?[^\W\d_]+", cell) and not any(
            x[-1] == cell[-1] for x in column
        ):
            return False  # a time with its unit, as 100h
    return True


def _table_ends(body: list[Line]) -> int:
    """Where a block of other cells begins: after a blank line, with no row like the table's."""
    is_number = np.array(
        [
            [bool(_DIGIT.match(str(x))) for x in cells[:20]] + [False] * (20 - len(cells))
            for _, cells in body[:50]
        ]
    )
    columns = np.flatnonzero(is_number[: max(len(is_number) // 2, 1)].mean(0) > 0.8).tolist()

    def is_row(cells: list) -> bool:
        own = [str(cells[at]).strip() if at < len(cells) else "" for at in columns]
        is_text = any(x.lower() not in MISSING and not re.match(r"[-+−.,<>≤≥ ]*\d", x) for x in own)
        return not is_text and len(_filled(cells)) > 1 and any(own[:1])

    end = len(body)
    for at in range(len(body) - 1, len(body) // 2 if columns else len(body), -1):
        if is_row(body[at][1]):
            break
        end = at if body[at][0] > body[at - 1][0] + 1 else end
    return end


def under_header(
    lines: list[Line],
    form: Form,
    remarks: Remarks,
    *,
    sheet: str | None = None,
    separator: str | None = None,
    rest: pd.DataFrame | None = None,
) -> Table | None:
    """None if the lines hold no table. `rest` holds plain rows that follow them."""
    lines = [
        line for line in lines if any(cell != "" and not str(cell).isspace() for cell in line[1])
    ]
    counts = [len(_filled(cells)) for _, cells in lines[:200]]
    if sum(count >= form.least for count in counts) < 2:
        return None
    word = "row" if separator is None else "line"
    blank = Table(pd.DataFrame(), word, sheet)
    first = next((at for at, (_, cells) in enumerate(lines) if _has_numbers(cells)), 0)
    if form.has_header:
        is_wide = sum(count > 1 for count in counts) > 1
        at = _position(lines, form.hints) if is_wide else max(first - 1, 0)
        (number, names), body = lines[at], lines[at + 1 :]
        if _is_data(names, [cells for _, cells in body[:200]], form.hints):
            remarks.note(
                f"There seems to be no header, as {blank.place(number)} is like those after it. "
                "The columns are called 1, 2 and so on."
            )
            remarks.options["header"], form = False, form._replace(has_header=False)
            first = at
    if not form.has_header:
        at, body = first, lines[first:]
        number, names = body[0][0], [""] * max(len(cells) for _, cells in body)
    skipped = [line[0] for line in lines[:at]]
    measures = {}
    if len(body) > 1 and not _has_numbers(body[0][1]) and _has_numbers(body[1][1]):
        if len(_filled(body[0][1])) > 1 and len(body[0][1]) <= len(names):
            measures = {at: str(x).strip("()[] ") for at, x in enumerate(body[0][1])}
        skipped.append(body.pop(0)[0])  # the units of measure, on a line of their own
    extra = {n for n, cells in body if cells == names or _is_comment(cells)}
    body = [line for line in body if line[0] not in extra] if extra else body
    if skipped := skipped + sorted(extra):
        start = "header" if form.has_header else "first row"
        where = "" if sheet is None else f" of sheet {sheet!r}"
        remarks.note(
            f"The {start} is at {blank.place(number)}. Skipped as titles or comments{where}: "
            f"{word} {listing(skipped)}."
        )
    if not body:
        return None
    if rest is None and form.least > 1 and (end := _table_ends(body)) < len(body):
        remarks.note(
            f"Left out as a block of other cells below the table: {blank.place(body[end][0])} to "
            f"{body[-1][0]}."
        )
        body = body[:end]

    names = [
        name.removeprefix("#").strip() if isinstance(name, str) else name
        for name in names[names[0] == "#" and separator == " " :]
    ]
    is_one_short = (
        len(names) > 1
        and all(len(cells) == len(names) + 1 for _, cells in body)
        and any(cells[-1] != "" for _, cells in body)
    )
    if separator is not None and is_one_short and len({cells[0] for _, cells in body}) == len(body):
        names = ["", *names]
        remarks.note(
            "The header is one name short, so the first column was taken as row names, as R "
            "writes them."
        )
    for n, cells in body:
        if len(cells) < len(names) and separator and separator in cells:
            raise DataError(
                f"Two ditto marks at {blank.place(n)} read as one quoted cell. Write out what they "
                "stand for."
            )
        is_long = len(cells) > len(names) and separator is not None and _filled(cells[len(names) :])
        if is_long or (separator == " " and len(cells) < len(names)):
            raise DataError(
                f"There are {counted(len(cells), 'cell')} at {blank.place(n)}, under a header of "
                f"{len(names)} at {word} {number}. Put quotes round cells that hold the "
                "separator, write NA for a missing reading, or name the separator with "
                f"{argument('separator')}."
            )
    width = max(len(names), *(len(cells) for _, cells in body))
    limits.require_at_most(width * len(body), limits.CELLS, "cells", "The table")
    rows = [
        cells if len(cells) == width else cells + [""] * (width - len(cells)) for _, cells in body
    ]
    frame = pd.DataFrame(
        rows, [n for n, _ in body], names + [""] * (width - len(names)), dtype=object
    )
    frame = frame if separator is None else frame.astype("string[pyarrow]")
    if rest is not None:
        top = frame.set_axis(range(width), axis=1)
        rest = rest.set_axis(range(rest.shape[1]), axis=1)
        frame = pd.concat([top, rest]).fillna("").set_axis(frame.columns, axis=1)
    if not form.has_header:
        frame = frame.loc[:, [any(str(x).strip() for x in own) for _, own in frame.items()]]
    return Table(frame, word, sheet, separator, measures).in_form(form)
