"""The column that says which units failed, and when."""

import re

import numpy as np
import pandas as pd

from jaxdeg.data import endings, headers
from jaxdeg.data.errors import DataError, Question, listing
from jaxdeg.data.files.cells import MISSING
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.layouts import Long
from jaxdeg.data.wording import argument

_SPELLINGS = {
    endings.RUNNING: "no n 0 false running run ok alive working censored suspended survived",
    endings.EITHER: "yes y 1 true x failed fail failure dead died death broken",
    endings.WEAR: "wear worn wearout wear-out",
    endings.SUDDEN: "sudden shock",
}
_CAUSES = {word: cause for cause, words in _SPELLINGS.items() for word in words.split()}
_NAMES = ("failed", "failure", "fail", "status", "event", "dead", "died")
_SOUND = re.compile(
    "cens|suspen|alive|surviv|running|working|intact|healthy|in service"
    r"|\b(ok|good|pass(ed)?|active|not)\b"
)
_FLAGS = dict.fromkeys(("yes", "y", "1", "true", "x"), 1) | dict.fromkeys(
    ("no", "n", "0", "false"), 0
)


def _words(column: pd.Series) -> pd.Series:
    codes, found = pd.factorize(column, use_na_sentinel=False)
    words = (cells.label(x).lower().removesuffix(".0") for x in found)
    return pd.Series(np.array(["" if x in MISSING else x for x in words], object)[codes])


def _causes(column: pd.Series) -> np.ndarray:
    """-1 for a word that is not known."""
    return _words(column).map(_CAUSES | {"": 0}).fillna(-1).to_numpy(int)


def _says_sound(name: str) -> bool:
    """Whether a yes under this header means that the unit has not failed."""
    return bool(_SOUND.search(" ".join(headers.words(name)))) and headers.plain(name) not in _NAMES


def _records(long: Long, *roles: str) -> list[str]:
    """The columns that look like a record of failures."""
    each = ((name, x) for role in roles for name, x in long.columns.get(role, {}).items())
    named = ((name, x) for name, x in each if headers.plain(name) in _NAMES or _says_sound(name))
    return [name for name, x in named if (found := _causes(x)).min() == 0 < found.max()]


def warn_if_unused(long: Long, remarks: Remarks) -> None:
    for name in _records(long, "unused"):
        if (
            headers.plain(name) == "censored"
        ):  # which may be about readings, and has its own warning
            continue
        remarks.warn(
            f"The column {name!r} looks like a record of failures, and was not used. To learn "
            f"from them, give {argument('failed', name)}."
        )


def recorded(
    long: Long, unit: np.ndarray, time: np.ndarray, is_read: np.ndarray, remarks: Remarks
) -> tuple[dict[str, endings.Ending], np.ndarray]:
    """The endings, and the rows that give one. With no column, each unit failed on its last row."""
    cause = 1 * (time == pd.Series(time).groupby(unit).transform("max").to_numpy())
    is_last = cause > 0
    for name in [] if "failed" in long.columns else _records(long, "unused", "value")[:1]:
        raise Question(
            f"{argument('failed', 'last')} says that every unit failed, but the column {name!r} "
            f"seems to say which did. Give {argument('failed', name)}, or remove that column.",
            {"failed": name},
        )
    for name, column in long.columns.get("failed", {}).items():
        if long.is_wide:
            raise DataError(
                "A column of failures needs a row for each reading. Give "
                f"{argument('failed', 'last')} if every unit ran to failure, or put the table in "
                "that form."
            )
        cause = _causes(column)
        if _says_sound(name):
            flags = _words(column).map(_FLAGS).to_numpy(float)
            if (flags == 1).any() and not (flags == 0).any() and not (flags[is_last] == 1).all():
                raise DataError(
                    f"{name!r} marks the units that lasted, and leaves the others empty. If those "
                    "failed, write 0 on their last rows."
                )
            cause = np.where(np.isnan(flags), cause, is_last & (flags == 0))
            remarks.note(f"A unit failed if {name!r} is 0 or no on its last row.")
        for at in np.flatnonzero(cause < 0)[:1].tolist():
            raise DataError(
                f"{str(column.iloc[at])[:60]!r} in column {name!r} at {long.place(at)} does not "
                "say whether the unit failed. Write no or nothing while it runs, and yes, wear or "
                "sudden at its failure."
            )
    is_placed = ~np.isnan(time) & (unit != "")
    for at in np.flatnonzero((cause > 0) & ~is_placed)[:1].tolist():
        raise DataError(f"The failure at {long.place(at)} needs a unit and a time. Fill them in.")
    rows = np.flatnonzero(is_placed)
    found = endings.from_rows(
        unit[rows], time[rows], cause[rows], is_read[rows], lambda at: long.place(int(rows[at]))
    )
    if unread := sorted(found.keys() - set(map(str, pd.unique(unit[is_read])))):
        remarks.warn(
            f"Unit {listing(unread)} failed with no reading at all, and is left out, which makes "
            "life look longer. If the level at time 0 is known, add it as a reading."
        )
    ends = np.array([found.get(str(x), (0, np.nan))[1] for x in unit[~is_read]], float)
    is_ending = np.zeros(len(time), bool)
    is_ending[~is_read] = time[~is_read] == ends
    return {label: x for label, x in found.items() if label not in unread}, is_ending
