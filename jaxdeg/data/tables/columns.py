"""A table's columns, and what each one's cells are like before it has a role."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.errors import DataError
from jaxdeg.data.files.cells import MISSING, UNCOMPUTED, uncomputed
from jaxdeg.data.files.header import Table
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.cells import Conventions

NO_NAME = "(no name)"
_UNNAMED = re.compile(r"Unnamed: \d+|")
_MOST_SET_POINTS = 12
_MANY = 50  # columns, which are parsed together


def tidy_names(table: Table) -> tuple[pd.DataFrame, dict[str, str]]:
    """The cells under tidy, distinct names, without empty columns; and any units under those."""
    frame = table.cells
    if any(name is UNCOMPUTED for name in frame.columns):
        raise uncomputed(f"the header of sheet {table.sheet!r}")
    names = [cells.label(name) for name in frame.columns]
    names = [NO_NAME if _UNNAMED.fullmatch(name) else name for name in names]
    units = {names[at]: unit for at, unit in table.measures.items() if unit}
    is_filled = [
        name != NO_NAME or any(map(cells.label, frame.iloc[:, i])) for i, name in enumerate(names)
    ]
    names = [name for name, keep in zip(names, is_filled, strict=True) if keep]
    seen = Counter[str]()
    for at, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1 and name != NO_NAME:
            raise DataError(f"Two columns are called {name!r}. Rename or remove one.")
        names[at] = name if seen[name] == 1 else f"{name} {seen[name]}"
    return frame.loc[:, is_filled].set_axis(names, axis=1), units


def measured(column: pd.Series) -> list[re.Match] | None:
    """Each distinct cell as a number and a unit, if all are written so, as in 65C."""
    distinct = pd.unique(column.iloc[:: max(len(column) // 5000, 1)])
    words = (x for x in map(cells.label, distinct) if x.lower() not in MISSING)
    found = []
    for word in itertools.islice(words, 1000):
        if (match := stress.MEASURED.fullmatch(word)) is None:
            return None
        found.append(match)
    return found or None


def holds_set_points(labels: pd.Series) -> bool:
    """Whether these are a few round numbers that count nothing, as an oven's settings are."""
    counts = labels.value_counts()
    levels = np.sort(pd.to_numeric(counts.index, errors="coerce").to_numpy(float))
    if not 1 < len(levels) <= _MOST_SET_POINTS or not np.isfinite(levels).all() or counts.min() < 2:
        return False
    is_round = all(x % 5 == 0 or float(f"{x:.2g}") == x for x in levels)
    return is_round and bool((np.diff(levels) == 1).mean() < 0.5)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: pd.Series
    style: Conventions

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """None for labels, and for a few set points with their unit, such as 65C."""
        is_few = self.cells.dtype.kind not in "iuf" and measured(self.cells.iloc[:3]) is not None
        if is_few and 3 * self.cells.nunique() <= max(len(self.cells), 6) and measured(self.cells):
            return None
        return self.style.roughly(self.cells)

    @cached_property
    def is_dates(self) -> bool:
        return self.style.holds_dates(self.cells)

    @cached_property
    def codes(self) -> np.ndarray:
        """By row, which of its distinct cells it is, in the order in which they first come."""
        own = self.cells if self.numbers is None else self.numbers
        return pd.factorize(own, use_na_sentinel=False)[0]

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def ordered(self) -> np.ndarray:
        """Some of the numbers, sorted."""
        assert self.numbers is not None
        known = self.numbers[~np.isnan(self.numbers)]
        return np.sort(known[np.linspace(0, len(known) - 1, min(len(known), 2003)).astype(int)])

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and not self.is_dates and not (self.ordered % 1).any()

    @cached_property
    def counts(self) -> bool:
        """Whether it is mostly of successive whole numbers, as serial numbers are."""
        if not self.is_whole or self.levels < 2:
            return False
        return bool(np.mean(np.diff(np.sort(pd.unique(self.numbers))) == 1) >= 0.5)

    @cached_property
    def is_row_number(self) -> bool:
        """Whether it numbers the rows, which may since have been sorted."""
        return self.is_whole and self.levels == len(self.cells) == np.ptp(self.ordered) + 1

    @cached_property
    def is_patterned(self) -> bool:
        """Whether its labels come in blocks or take turns, as those of units do."""
        codes = self.codes[:20_000]
        begins = np.flatnonzero(np.diff(codes, prepend=-1))
        runs, lengths = codes[begins], np.diff(begins, append=len(codes))
        if len(runs) == codes.max() + 1 or np.median(lengths) >= 4:
            return len(runs) < len(codes)
        successions = pd.Series(runs[1:]).groupby(runs[:-1]).value_counts()
        is_cycle = successions.groupby(level=0).max().sum() > 0.85 * (len(runs) - 1)
        return bool(is_cycle and (lengths == np.median(lengths)).mean() > 0.85)

    @cached_property
    def is_named_stress(self) -> bool:
        if self.numbers is None:
            return measured(self.cells) is not None
        return stress.kind(self.name) is not None

    @cached_property
    def is_in_time_units(self) -> bool:
        """Whether its first cells are written as 250 h is."""
        if self.cells.dtype.kind in "iuf":
            return False
        found = [re.fullmatch(measures.QUANTITY, cells.label(x)) for x in self.cells.iloc[:5]]
        return all(found) and measures.are_times({x[2] for x in found if x})

    @cached_property
    def has_set_points(self) -> bool:
        is_few = (
            self.numbers is not None and not self.is_dates and 3 * self.levels <= len(self.cells)
        )
        return is_few and holds_set_points(pd.Series(self.ordered))

    @property
    def is_unnamed(self) -> bool:
        return self.name.startswith(NO_NAME)

    def weight(self, role: str) -> float:
        return -headers.WORD / 2 if self.is_unnamed else headers.weight(role, self.name)


@dataclass(frozen=True, eq=False)
class Sheet:
    """All the rows that are read together. `place` says where one is in its source.

    With `is_stepped`, the header's times were made up, and are written as Python writes numbers.
    """

    frame: pd.DataFrame
    place: Callable[[int], str]
    style: Conventions
    has_header: bool = True
    is_stepped: bool = False

    @cached_property
    def columns(self) -> dict[str, Column]:
        found = {str(name): Column(str(name), x, self.style) for name, x in self.frame.items()}
        if len(found) > _MANY and not any(x.kind in "iuf" for x in self.frame.dtypes):
            for name, numbers in self.style.together(self.frame).items():
                vars(found[name]).update(numbers=numbers, is_dates=False)
        return found

    def free(self, found: dict[str, list[str]]) -> list[Column]:
        taken = {name for names in found.values() for name in names}
        return [column for name, column in self.columns.items() if name not in taken]


def crossed(*codes: np.ndarray) -> np.ndarray:
    """Codes for the combinations of several columns' codes."""
    found = codes[0]
    for more in codes[1:]:
        found = pd.factorize(found * (more.max() + 1) + more)[0]
    return found
