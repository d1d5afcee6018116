"""Column names: how they are matched, and the weight that their words give to a role."""

from __future__ import annotations

import functools
import re
from collections.abc import Hashable, Sequence

from jaxdeg.data.errors import DataError, listing, suggest

_RUNNING = "cycles, cycle, megacycles, kilocycles, distance, mileage, km, miles"
_USUAL = {
    "unit": (
        "id, unit id, unit no, unit number, specimen, specimen id, sample, sample id, device, "
        "item, serial, serial number, part, subject"
    ),
    "time": (
        "t, tt, hours, hour, hrs, h, days, day, weeks, week, months, month, years, year, minutes, "
        "seconds, age, date, datetime, timestamp, elapsed, elapsed time, inspection date, "
        "inspection time"
    ),
    "value": (
        "y, reading, measurement, wear, degradation, damage, increase, loss, response, crack length"
    ),
    "usage": f"use, cumulative usage, uv, dose, {_RUNNING}",
    "signal": "pc, metric, characteristic, channel, variable",
    "block": "rig, test rig",
}
USUAL = {role: set(names.split(", ")) for role, names in _USUAL.items()}
USUAL_NAMES = set(USUAL).union(*USUAL.values())
RUNNING = set(_RUNNING.split(", "))
_GROUPS = (
    "oven chamber batch lot group run test experiment condition treatment supplier vendor maker "
    "site lab rack board tray material"
)
GROUPS = set(_GROUPS.split())
_WORDS = {
    "unit": {"unit", "cell", "batch", "lot", *(x for x in USUAL["unit"] if " " not in x)},
    "time": {"time", *RUNNING, *(x for x in USUAL["time"] if " " not in x and len(x) > 2)},
    "value": {"value", *(x for x in USUAL["value"] if " " not in x and len(x) > 2)},
}
_COUNTING = {"no", "nr", "num", "number", "index", "count"}
_KNOWN = _COUNTING.union(*_WORDS.values())
OWN_NAME, USUAL_NAME, WORD = 8.0, 4.5, 2.0  # on the scale of `tables.evidence`


@functools.lru_cache(maxsize=2**16, typed=True)
def plain(name: Hashable) -> str:
    """A header without its case, punctuation or unit of measure: "Time (h)" is "time"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", str(name).casefold())))


def _unglued(word: str) -> list[str]:
    for at in range(2, len(word) - 1) if word not in _KNOWN else ():
        if word[:at] in _KNOWN and word[at:] in _KNOWN:
            return [word[:at], word[at:]]
    return [word]


@functools.lru_cache(maxsize=2**16)
def words(name: str) -> tuple[str, ...]:
    """Those of TimeH, cycle_number, cellid and the like, less any in brackets."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])", " ", name)
    return tuple(part for word in plain(spaced).split() for part in _unglued(word))


def weight(role: str, name: str) -> float:
    """How much a header says for a column's being the unit, the time or the value."""
    bare, own = plain(name), set(words(name))
    if bare == role:
        return OWN_NAME + 2 * (name == role)
    if bare in USUAL[role]:
        return USUAL_NAME
    if role == "time" and (bare in RUNNING or bare.startswith("time ")):
        return USUAL_NAME - 1
    if own & _WORDS[role]:
        return WORD
    if bare in USUAL_NAMES or any(own & each for each in _WORDS.values()):
        return -WORD if bare in USUAL_NAMES else -WORD / 2
    return WORD / 2 * (role == "unit" and bool(own & _COUNTING))


def _matches(name: object, columns: Sequence[str]) -> list[str]:
    wanted = " ".join(str(name).split())
    exact = [c for c in columns if c == wanted]
    return exact or [c for c in columns if plain(c) == plain(wanted) != ""]


def has(name: object, columns: Sequence[str]) -> bool:
    """Whether `find` has a column to offer."""
    return bool(_matches(name, columns))


def find(role: str, name: object, columns: Sequence[str]) -> str:
    """The column that a user named, exactly or but for case and unit of measure."""
    matches = _matches(name, columns)
    if len(matches) > 1:
        raise DataError(
            f"Several columns match the {role} {name!r}: {listing(matches)}. Give the full name."
        )
    if not matches:
        raise DataError(f"There is no column {name!r} to use as {role}. {suggest(name, columns)}")
    return matches[0]


def named(role: str, columns: Sequence[str]) -> list[str]:
    """The columns that have a role's own name; failing that, one of its usual names."""
    tests = [
        lambda name: name == role,
        lambda name: plain(name) == role,
        lambda name: plain(name) in USUAL[role] or plain(name).partition(" ")[0] == role == "time",
        lambda name: role == "time" and plain(name) in RUNNING,
    ]
    return next(filter(None, ([c for c in columns if test(c)] for test in tests)), [])
