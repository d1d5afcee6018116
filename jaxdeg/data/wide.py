"""Which of a wide table's columns or rows are units."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from jaxdeg.data import roles, stress
from jaxdeg.data.errors import DataWarning, listing

TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average", "median"}
_SUMMARIES = (
    "total sum mean average avg median std stdev stddev sd se sem sigma dev deviation var variance "
    "cv min max minimum maximum range count limit limits threshold spec specification tolerance "
    "target nominal lsl usl lcl ucl ci"
)
_WITH_THEM = "upper lower low high failure fail alarm warning standard error wear of all value 95"


def stem(name: object) -> str:
    """A label without the number or letter that counts the units."""
    return re.sub(r"\d+|\b[a-z]$", "", roles.plain(name)).strip()


def _usual_stem(names: list) -> str | None:
    [(usual, count)] = Counter(map(stem, names)).most_common(1) or [("", 0)]
    return usual if count > 1 else None


def bystanders(names: list) -> list:
    """Those that name a summary, a limit or a condition, and are not named like the units."""

    def is_known(name: object) -> bool:
        words = set(roles.plain(name).split()) - set(_WITH_THEM.split())
        is_summary = bool(words) and words <= set(_SUMMARIES.split())
        return is_summary or roles.plain(name) in TOTALS or bool(stress.kind(str(name)))

    known = [name for name in names if is_known(name)]
    usual = _usual_stem([name for name in names if name not in known] or names)
    return [name for name in known if stem(name) != usual] if len(known) < len(names) else []


def look_like_units(names: list[str]) -> bool:
    others = bystanders(names)
    rest = [name for name in names if name not in others]
    stems = set(map(stem, rest))
    return len(rest) > 1 and len(stems) == 1 and not stems & {"pc", "y", "signal"}


def _warn(note: str, notes: list[str]) -> None:
    notes.append(note)
    warnings.warn(note, DataWarning, stacklevel=5)


def left_out(found: Iterable, notes: list[str]) -> None:
    if names := listing(map(repr, found)):
        _warn(
            f"Left out {names}, as a summary, a limit or a condition. Rename it if it is a unit.",
            notes,
        )


def units_among(frame: pd.DataFrame, names: list[str], notes: list[str]) -> list[str]:
    """Of some columns of numbers. One that is named unlike all the others is pointed out."""
    others = bystanders(names)
    usual = _usual_stem([name for name in names if name not in others])
    odd = [name for name in names if name not in others and stem(name) != usual]
    if usual is not None and 4 * len(odd) <= len(names) - len(others):
        others += [name for name in odd if frame[name].nunique() == 1]
        if doubtful := [name for name in odd if name not in others]:
            _warn(
                f"Taken as a unit, though named unlike the rest: {listing(map(repr, doubtful))}. "
                "If it is none, give it to leave_out= (--leave-out on the command line).",
                notes,
            )
    left_out(others, notes)
    return [name for name in names if name not in others]
