"""Dates as people type them. An order of day, month and year that is in doubt is a question."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxdeg.data.errors import DataError, Question
from jaxdeg.data.wording import argument

ANY = r"\d{1,4}[-/. ]+(?:\d{1,2}|[A-Za-z]{3,9})[-/. ,]+\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
COMPACT = (
    r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:[T_ -]?([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d)?)?)?(?:\.0)?"
)
MONTH = r"(?:(19[7-9]\d|20\d\d)[-/]?(0[1-9]|1[0-2])(?:\.0)?|(0?[1-9]|1[0-2])[-/](19[7-9]\d|20\d\d))"
_SHORT = r"^(\d\d)([-/.])(\d\d)\2(\d\d)\b"  # whose year may come first or last
_DOTTED = r"^(\d{4})[-._](\d\d?)[-._](\d\d?)(?:[-._ T](\d\d?)[-._](\d\d)(?:[-._](\d\d))?)?$"
_DAY_AND_MONTH = r"^(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})\b"


def _as_iso(found: re.Match) -> str:
    return "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}:{:0>2}".format(*found.groups("0"))


def _is_year_first(words: pd.Series, name: str, place: Callable[[int], str]) -> bool:
    """For dates such as 23-07-05, in the order in which each first comes: whether they lie much
    closer together with the year first. If it is near and it matters, that is a question."""
    parts = words[words != ""].astype(object).str.extract(_SHORT)
    if len(parts) < 2 or parts[0].isna().any():
        return False
    text = parts[0] + parts[2] + parts[3]
    each = [pd.to_datetime(text, format=x, errors="coerce") for x in ("%y%m%d", "%d%m%y", "%m%d%y")]
    gaps = [x.diff().dt.days.to_numpy()[1:] for x in each]
    first, *others = (np.nan_to_num(np.abs(x).sum(), nan=np.inf) for x in gaps)
    backs = [(x < 0).sum() for x in gaps]
    best = 1 + int(np.argmin(others))
    if (
        first == np.inf
        or first > 3 * min(others)
        or (backs[0] > backs[best] and first > min(others))
    ):
        return False
    if min(others) > 3 * first or (backs[0] < backs[best] and first < min(others)):
        return True
    if np.allclose(gaps[0], gaps[best], rtol=0.04):
        return False
    raise DataError(
        f"The date {words.iloc[0]!r} in column {name!r} at {place(0)} is ambiguous: its year could "
        f"come first or last. Write the years in full; or if they come last, give "
        f"{argument('dayfirst', True)} or {argument('dayfirst', False)}."
    )


def is_day_first(cells: pd.Series) -> bool:
    """The likelier order: that in which the dates lie closer together."""
    each = (stamps(cells, x, "", str).dropna() for x in (True, False))
    first, second = (np.abs(np.diff(x.astype("int64"))).sum() for x in each)
    return bool(first <= second)


def _iso(
    words: pd.Series, dayfirst: bool | None, name: str, place: Callable[[int], str]
) -> pd.Series:
    """Rewrite dates such as 03/04/2024, in the order that the whole column shows."""
    if dayfirst is None and _is_year_first(words, name, place):
        return words.astype(object).str.replace(_SHORT, r"20\1-\3-\4", regex=True)
    parts = words.astype(object).str.extract(_DAY_AND_MONTH)
    first, second = (pd.to_numeric(parts[i]) for i in (0, 2))
    if dayfirst is None and (unclear := np.flatnonzero(first.notna() & (first != second))).size:
        if (first > 12).any() == (second > 12).any() and not (parts[1] == ".").any():
            raise Question(
                f"The date {words.iloc[unclear[0]]!r} in column {name!r} at "
                f"{place(unclear[0])} is ambiguous: the day or the month could come first. "
                f"Give {argument('dayfirst', True)} or {argument('dayfirst', False)}.",
                {"dayfirst": is_day_first(words)},
            )
        dayfirst = (first > 12).any() or not (second > 12).any()

    def rewrite(found: re.Match) -> str:
        day, month = (found[1], found[3]) if dayfirst else (found[3], found[1])
        year = found[4] if len(found[4]) == 4 else datetime.datetime.strptime(found[4], "%y").year
        return f"{year}-{month:0>2}-{day:0>2}"

    return words.astype(object).str.replace(_DAY_AND_MONTH, rewrite, regex=True)


def stamps(
    cells: pd.Series, dayfirst: bool | None, name: str, place: Callable[[int], str]
) -> pd.Series:
    """From tidy text, with NaT for what is no date."""
    codes, found = pd.factorize(cells)  # each date is parsed once
    words = _iso(pd.Series(found), dayfirst, name, lambda at: place(int((codes == at).argmax())))
    words = words.str.replace(
        f"^{MONTH}$", lambda x: f"{x[1] or x[4]}-{x[2] or x[3]:0>2}-01", regex=True
    )
    for form in (f"^{COMPACT}$", _DOTTED):
        words = words.str.replace(form, _as_iso, regex=True)
    parsed = pd.to_datetime(words, format="ISO8601", errors="coerce", utc=True)
    is_spelt = parsed.isna() & words.str.contains(r"[A-Za-z]{3}.*\d|[AaPp][Mm]$")
    if is_spelt.any():
        parsed = parsed.astype("datetime64[us, UTC]").mask(
            is_spelt, pd.to_datetime(words[is_spelt], format="mixed", errors="coerce", utc=True)
        )
    return parsed.mask(words.str.fullmatch(r"\d{1,6}")).iloc[codes].set_axis(cells.index)
