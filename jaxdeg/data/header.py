"""Find the header among titles and blank lines, and line the cells up under it."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from jaxdeg.data import limits
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.data.roles import USUAL_NAMES, plain
from jaxdeg.data.text import Line

_DIGIT = re.compile(r"\s*[-+.,]?\d")


class Form(NamedTuple):
    """What is known of a table: names in its header, that it has one, and its fewest columns."""

    hints: frozenset[str] = frozenset()
    has_header: bool = True
    least: int = 2


@dataclass(frozen=True, eq=False)
class Table:
    """Raw cells. The index holds each row's number in its source, which calls it a `word`."""

    cells: pd.DataFrame
    word: str
    sheet: str | None = None
    separator: str | None = None

    def place(self, number: object) -> str:
        return f"{self.word} {number}" + ("" if self.sheet is None else f" of sheet {self.sheet!r}")

    def in_form(self, form: Form) -> Table:
        """With no header, the columns go by their numbers."""
        numbers = range(1, self.cells.shape[1] + 1)
        return (
            self if form.has_header else replace(self, cells=self.cells.set_axis(numbers, axis=1))
        )


def _filled(cells: list) -> list:
    return [cell for cell in cells if cell != "" and not str(cell).isspace()]


def _has_numbers(cells: list) -> bool:
    return any(_DIGIT.match(str(cell)) for cell in cells)


def _is_comment(cells: list) -> bool:
    first = str(cells[0]).lstrip()
    return first.startswith("# ") or (
        first.startswith("#") and (first == "#" or len(_filled(cells)) == 1)
    )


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
    last = next((at for at in data if len(top[at]) >= width), len(top))

    def merit(at: int) -> tuple:
        names = {plain(cell) for cell in top[at]}
        known = len(names & hints) * 2 + len(names & USUAL_NAMES)
        leads_data = at + 1 < len(top) and _has_numbers(top[at + 1])
        return (
            known if len(top[at]) <= 2 * width + 5 else 0,
            leads_data and not _has_numbers(top[at]),
            len(top[at]) >= width,
            -at,
        )

    return max((at for at in wide if at <= last), key=merit)


def under_header(
    lines: list[Line],
    form: Form,
    notes: list[str],
    *,
    sheet: str | None = None,
    separator: str | None = None,
) -> Table | None:
    """None if the lines hold no table."""
    lines = [
        line for line in lines if any(cell != "" and not str(cell).isspace() for cell in line[1])
    ]
    if sum(len(_filled(cells)) >= form.least for _, cells in lines[:200]) < 2:
        return None
    word = "row" if separator is None else "line"
    blank = Table(pd.DataFrame(), word, sheet)
    first = next((at for at, (_, cells) in enumerate(lines) if _has_numbers(cells)), 0)
    if form.has_header:
        is_wide = sum(len(_filled(cells)) > 1 for _, cells in lines[:200]) > 1
        at = _position(lines, form.hints) if is_wide else max(first - 1, 0)
        (number, names), body = lines[at], lines[at + 1 :]
    else:
        at, body = first, lines[first:]
        number, names = body[0][0], [""] * max(len(cells) for _, cells in body)
    skipped = [line[0] for line in lines[:at]]
    if len(body) > 1 and not _has_numbers(body[0][1]) and _has_numbers(body[1][1]):
        skipped.append(body.pop(0)[0])  # the units of measure, on a line of their own
    extra = {n for n, cells in body if cells == names or _is_comment(cells)}
    body = [line for line in body if line[0] not in extra] if extra else body
    if skipped := skipped + sorted(extra):
        start = "header" if form.has_header else "first row"
        where = "" if sheet is None else f" of sheet {sheet!r}"
        notes.append(
            f"The {start} is at {blank.place(number)}. Skipped as titles or comments{where}: "
            f"{word} {listing(skipped)}."
        )
    if not body:
        return None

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
        notes.append(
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
                f"{len(names)} at "
                f"{word} {number}. Put quotes round cells that hold the separator, write NA for a "
                "missing reading, or name the separator with separator=."
            )
    width = max(len(names), *(len(cells) for _, cells in body))
    limits.require_at_most(width * len(body), limits.CELLS, "cells", "The table")
    rows = [
        cells if len(cells) == width else cells + [""] * (width - len(cells)) for _, cells in body
    ]
    frame = pd.DataFrame(
        rows, [n for n, _ in body], names + [""] * (width - len(names)), dtype=object
    )
    if not form.has_header:
        frame = frame.loc[:, [bool(_filled(x)) for x in frame.to_numpy().T.tolist()]]
    return Table(frame, word, sheet, separator).in_form(form)
