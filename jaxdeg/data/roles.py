"""Which column plays which role."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from jaxdeg.data.cells import label
from jaxdeg.data.errors import DataError, listing, suggest

_RUNNING = "cycles, cycle, megacycles, kilocycles, distance, mileage, km, miles"
_NAMES = {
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
SYNONYMS = {role: set(names.split(", ")) for role, names in _NAMES.items()}
USUAL_NAMES = set(SYNONYMS).union(*SYNONYMS.values())


def plain(name: object) -> str:
    """A header without its case, punctuation or unit of measure: "Time (h)" is "time"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", str(name).casefold())))


def has(name: object, columns: Sequence[str]) -> bool:
    """Whether `find` has a column to offer."""
    return any(c == label(name) or plain(c) == plain(name) != "" for c in columns)


def find(role: str, name: object, columns: Sequence[str]) -> str:
    """The column that a user named, exactly or but for case and unit of measure."""
    wanted = label(name)
    matches = [c for c in columns if c == wanted] or [
        c for c in columns if plain(c) == plain(wanted) != ""
    ]
    if len(matches) > 1:
        raise DataError(
            f"Several columns match {role}={name!r}: {listing(matches)}. Give the full name."
        )
    if not matches:
        raise DataError(f"There is no column {name!r} to use as {role}. {suggest(name, columns)}")
    return matches[0]


def _only(role: str, matches: list[str]) -> list[str]:
    if len(matches) > 1:
        several = ", or list several for a signal each" if role == "value" else ""
        raise DataError(
            f"More than one column could be the {role}: {listing(map(repr, matches))}. Name one "
            "with "
            f"{role}= (--{role} on the command line){several}."
        )
    return matches


def assign(columns: Sequence[str], given: Mapping[str, object]) -> dict[str, list[str]]:
    """Roles from what was given, then from the roles' own names, then from usual names."""
    roles: dict[str, list[str]] = {}
    for role, names in given.items():
        listed: list = list(names) if isinstance(names, list | tuple) else [names]
        if len(listed) == 1 and role in ("value", "unit") and listed[0] not in columns:
            parts = [part.strip() for part in str(listed[0]).split(",")]
            listed = parts if set(parts) <= set(columns) else listed
        if len(listed) > 1 and role not in ("value", "usage", "stress", "unit"):
            raise DataError(f"{role} must name one column, not {names!r}.")
        roles[role] = [find(role, name, columns) for name in listed]
    shared = roles.get("unit", []) if len(roles.get("unit", [])) > 1 else []  # with a stress
    used = [x for role, own in roles.items() for x in own if role != "stress" or x not in shared]
    for name in {name for name in used if used.count(name) > 1}:
        raise DataError(f"The column {name!r} is named twice; give each role a column of its own.")

    def free() -> list[str]:
        return [c for c in columns if not any(c in names for names in roles.values())]

    tests = [
        *((role, lambda c, role=role: c == role) for role in SYNONYMS),
        *((role, lambda c, role=role: plain(c) == role) for role in SYNONYMS),
        ("time", lambda c: plain(c) in SYNONYMS["time"] or plain(c).partition(" ")[0] == "time"),
        ("time", lambda c: plain(c) in _RUNNING.split(", ")),
        *((role, lambda c, role=role: plain(c) in SYNONYMS[role]) for role in SYNONYMS),
    ]
    for role, test in tests:
        if role not in roles and (matches := _only(role, [c for c in free() if test(c)])):
            roles[role] = matches
    return {role: names for role, names in roles.items() if names}


def require_value(candidates: list[str], columns: Sequence[str]) -> list[str]:
    """The readings, from the columns of numbers that have no other role."""
    if len(candidates) > 1 and all(
        re.fullmatch(r"(pc|y|signal) ?\d+", plain(c)) for c in candidates
    ):
        return candidates
    if not candidates:
        raise missing("value", columns)
    return _only("value", candidates)


def missing(role: str, columns: Sequence[str]) -> DataError:
    wide = ' For a wide table, give layout="column_per_unit" or "row_per_unit".' * (role != "value")
    wide += " If the readings are regularly spaced, give step=." * (role == "time")
    return DataError(
        f"No column is recognisable as the {role}. Name it with {role}= (--{role} on the command "
        f"line). The columns are {listing(map(repr, columns), 20)}.{wide}"
    )
