"""Which column plays which role in a long table, and why; or what must be asked."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.assignments import Assignment, Search, rivals
from jaxdeg.data.tables.columns import Column, Sheet, crossed
from jaxdeg.data.tables.evidence import Clues
from jaxdeg.data.wording import argument

Found = dict[str, list[str]]  # by role, its columns; none where the role is known to be empty
_SUPPORT = 4.0  # the points that a time with no such name needs, with its value's trend


def as_given(given: Mapping[str, object], columns: Sequence[str], remarks: Remarks) -> Found:
    found: Found = {}
    for role, names in given.items():
        listed: list = list(names) if isinstance(names, list | tuple) else [names]
        if len(listed) == 1 and role in ("value", "unit") and listed[0] not in columns:
            parts = [part.strip() for part in str(listed[0]).split(",")]
            listed = parts if set(parts) <= set(columns) else listed
        with remarks.collecting():
            if len(listed) > 1 and role not in ("value", "usage", "stress", "unit"):
                raise DataError(f"{role} must name one column, not {names!r}.")
            found[role] = [headers.find(role, cells.label(name), columns) for name in listed]
    shared = found.get("unit", []) if len(found.get("unit", [])) > 1 else []  # with a stress
    used = [x for role, own in found.items() for x in own if role != "stress" or x not in shared]
    for name in {name for name in used if used.count(name) > 1}:
        raise DataError(f"The column {name!r} is named twice; give each role a column of its own.")
    return found


def _by_name(sheet: Sheet, found: Found, role: str, remarks: Remarks) -> None:
    names = [] if role in found else headers.named(role, [x.name for x in sheet.free(found)])
    if len(names) > 1:
        remarks.ask(
            f"More than one column could be the {role}: {listing(map(repr, names))}. Name one with "
            f"{argument(role)}.",
            **{role: names[0]},
        )
    if names:
        found[role] = names[:1]


def by_names(sheet: Sheet, found: Found, clues: Clues, remarks: Remarks) -> Found:
    """With the roles that numbers cannot show, and columns that are called after their role."""
    found, free = dict(found), [x.name for x in sheet.free(found)]
    if asked := [x for x in clues.stresses if headers.has(x, free) and "stress" not in found]:
        found["stress"] = [headers.find("stress", name, free) for name in asked]
    for role, name in clues.names:
        if role not in found and name in [x.name for x in sheet.free(found)]:
            found |= {role: [name]} if role in ("time", "value", "usage") else {}
    for role in ("unit", "time", "value", "usage"):
        names = headers.named(role, [x.name for x in sheet.free(found)])
        if role not in found and len(names) == 1 and headers.plain(names[0]) == role:
            column = sheet.columns[names[0]]
            is_usable = column.numbers is not None or role != "time"
            if is_usable and not (role == "unit" and _holds_measures(column)):
                found[role] = names
    for role in ("signal", "block"):
        _by_name(sheet, found, role, remarks)
    return found


def _holds_measures(column: Column) -> bool:
    """As a column called "unit" may: mm, V."""
    labels = map(cells.label, pd.unique(column.cells.iloc[:1000]))
    return column.numbers is None and all(len(x) > 1 and measures.is_known(x) for x in labels)


def _locates_units(column: Column, role: str, units: np.ndarray, time: Column) -> bool:
    """Whether a supposed signal or rig only says where each unit's one path was read."""
    is_path = crossed(units, time.codes).max() > units.max()
    is_steady = crossed(units, column.codes).max() == units.max()
    return headers.plain(column.name) != role and is_path and is_steady


def named_stresses(columns: list[Column], units: np.ndarray | None, may_vary: bool) -> list[str]:
    """Those that are called or written as stresses, and are held steady as a set point is.

    A current that moves at most readings is more likely a signal. With `may_vary`, a temperature
    or a humidity is taken even so.
    """
    found = []
    for column in (x for x in columns if x.is_named_stress):
        size, groups = len(column.cells), 1 if units is None else int(units.max()) + 1
        if units is None or groups == size:
            is_steady = 2 * (column.levels - 1) <= size
        else:
            is_steady = 2 * (crossed(units, column.codes).max() + 1 - groups) <= size - groups
        if is_steady or (may_vary and stress.kind(column.name) in ("temperature", "humidity")):
            found.append(column.name)
    return found


def missing(role: str, columns: Sequence[str]) -> DataError:
    wide = (
        f" For a wide table, give {argument('layout', 'column_per_unit')} or row_per_unit."
        if role != "value"
        else ""
    )
    wide += (
        f" If the readings are regularly spaced, give {argument('step')}." if role == "time" else ""
    )
    return DataError(
        f"No column is recognisable as the {role}. Name it with {argument(role)}. The columns are "
        f"{listing(map(repr, columns), 20)}.{wide}"
    )


def _unit_options(best: Assignment) -> dict[str, object]:
    if best.units.label:
        return {"unit": best.units.label}
    return {"unit": []} if best.units.kind == "one" else {"layout": best.units.kind}


def _ask(role: str, close: list[Assignment], remarks: Remarks) -> None:
    if role == "unit":
        kinds = {
            "one": f"all rows are one unit ({argument('unit', [])})",
            "consecutive": f"units begin as time restarts ({argument('layout', 'consecutive')})",
            "destructive": f"each row is a specimen ({argument('layout', 'destructive')})",
        }
        ways = (
            f"{x.units.label!r} names them ({argument('unit', x.units.label)})"
            if x.units.label
            else kinds[x.units.kind]
            for x in close
        )
        remarks.ask(
            f"The units are in doubt. Either {', or '.join(ways)}.", **_unit_options(close[0])
        )
        return
    names = [getattr(x, role) for x in close]
    more = ", or list several for a signal each" if role == "value" else ""
    if role == "value" and close[0].units.kind in ("one", "consecutive"):
        more += f". If each is a unit, give {argument('layout', 'column_per_unit')}"
    remarks.ask(
        f"More than one column could be the {role}: {listing(map(repr, names), 8)}. Name one with "
        f"{argument(role)}{more}.",
        **{role: names[0]},
    )


def _reasons(best: Assignment, sheet: Sheet, settled: Found) -> dict[str, str]:
    paths, moved = best.paths, best.movement
    traits = {
        "unit": {"it cuts the rows into runs of time": best.units.kind == "labelled"},
        "time": {
            "it rises within each unit": paths.rising > 0.9 and best.units.kind != "destructive",
            "it keeps to a schedule": paths.schedule(paths.time) > 0.5,
        },
        "value": {
            "it moves with time": moved.trend > 0.2,
            "the threshold lies where it is heading": moved.reach > 0.5,
        },
    }
    reasons = {}
    for role, name in (("unit", best.units.label), ("time", best.time), ("value", best.value)):
        if name and role not in settled:
            own = traits[role] | {"its name says so": sheet.columns[name].weight(role) > 0}
            held = [words for words, holds in own.items() if holds]
            reasons[role] = " and ".join(held[:2]) or "no other column could be"
    return reasons


def best_assignment(
    sheet: Sheet, found: Found, clues: Clues, kind: str | None
) -> tuple[list[Assignment], bool]:
    """All that are possible, the best first; and whether that one's time is borne out."""
    if "time" in found and sheet.columns[found["time"][0]].numbers is None:
        [name] = found["time"]
        sheet.style.numbers(sheet.frame[name], name, sheet.place)  # which names a bad cell
        raise DataError(
            f"The column {name!r} holds no times. Name another with {argument('time')}."
        )
    ranked = Search(sheet, found, clues, kind).ranked()
    if not ranked:
        return ranked, False
    best = ranked[0]
    is_named = "time" in found or sheet.columns[best.time].weight("time") > 0
    support = best.paths.timeliness + 3 * best.movement.trend
    return ranked, is_named or support >= _SUPPORT * best.paths.certainty > 0


def _main_roles(
    sheet: Sheet, found: Found, clues: Clues, kind: str | None, remarks: Remarks
) -> tuple[Found, np.ndarray | None, str, dict[str, str]]:
    """The unit, time and value; codes for the units, if they are followed; their kind; and why."""
    if found.get("unit") and {"time", "value"} <= found.keys():
        return found, crossed(*(sheet.columns[x].codes for x in found["unit"])), "labelled", {}
    ranked, is_supported = best_assignment(sheet, found, clues, kind)
    if not ranked:
        has_time = "time" in found or any(x.weight("time") > 0 for x in sheet.free(found))
        raise missing("value" if has_time else "time", list(sheet.columns))
    best, close = ranked[0], rivals(ranked)
    if not is_supported:
        close.pop("time", None)
        remarks.ask(str(missing("time", list(sheet.columns))), time=best.time)
    if clues.has_failures and "value" not in found and "signal" not in found:
        close.pop("value", None)
    for role, each in close.items():
        _ask(role, each, remarks)
    chosen = {"unit": best.units.label, "time": best.time, "value": best.value}
    more = {role: [name] for role, name in chosen.items() if name and role not in found}
    more |= {"stress": [best.units.stress]} if best.units.stress else {}
    units = None if best.units.kind == "destructive" else best.units.codes
    if labels := (found | more).get("unit"):
        units = crossed(*(sheet.columns[x].codes for x in labels))
    reasons = _reasons(best, sheet, found)
    reasons |= {"stress": "it holds a few set points"} if best.units.stress else {}
    return found | more, units, "labelled" if labels else best.units.kind, reasons


def _counts_time(column: Column, time: Column, units: np.ndarray) -> bool:
    """Whether it runs down or up with time itself, as a remaining life does, perhaps from a cap."""
    steps = pd.DataFrame({"x": column.numbers, "t": time.numbers}).groupby(units).diff().dropna()
    rates = (steps["x"] / steps["t"])[(steps["t"] != 0) & (steps["x"] != 0)]
    return len(rates) > 3 and np.isclose(rates, rates.median(), rtol=1e-3).mean() > 0.9


def _numbers_specimens(sheet: Sheet, found: Found) -> bool:
    """Whether a supposed unit only counts the specimens at each time. A real unit that is high at
    one time tends to be high at the next, and its readings scatter less than its wear."""
    label, time, value = (
        sheet.columns[x[0]] if (x := found.get(role)) else None
        for role in ("unit", "time", "value")
    )
    if (
        not (label and time and value and label.counts)
        or value.numbers is None
        or "signal" in found
    ):
        return False
    stresses = (sheet.columns[x].codes for x in named_stresses(sheet.free(found), None, False))
    level = crossed(
        0 * label.codes, *stresses, *(sheet.columns[x].codes for x in found.get("stress", []))
    )
    rows = pd.DataFrame(
        {"level": level, "unit": label.codes, "time": time.numbers, "y": value.numbers}
    )
    rows["off"] = rows["y"] - rows.groupby(["level", "time"])["y"].transform("mean")
    before = rows.sort_values("time").groupby(["level", "unit"])["off"].shift()
    count = int(before.notna().sum())
    if (
        count < 24
        or not rows["off"].std() > 0
        or not before.std() > 0
        or rows.groupby(["level", "unit"]).size().median() > 12
    ):
        return False
    return bool(rows["off"].corr(before) < min(2 / np.sqrt(count), 0.3))


def of_long_table(
    sheet: Sheet, given: Found, found: Found, clues: Clues, kind: str | None, remarks: Remarks
) -> tuple[Found, str, dict[str, str]]:
    """Every role; how the rows make units; and the reason for each role that evidence gave."""
    free = [x.name for x in sheet.free(found) if x.numbers is not None]
    signals = [x for x in free if re.fullmatch(r"(pc|y|signal) ?\d+", headers.plain(x))]
    taken = {*signals, *headers.named("usage", free)}
    others = [sheet.columns[x] for x in free if x not in taken]
    has_roles = (
        x.is_named_stress or x.is_unnamed or max(map(x.weight, ("unit", "time"))) > 0
        for x in others
    )
    if "value" not in found and len(signals) > 1 and all(has_roles):
        found = found | {"value": signals}
    may_be_sensors = clues.has_failures and "value" not in found
    settled = found
    found, units, kind, reasons = _main_roles(sheet, settled, clues, kind, remarks)
    if kind == "labelled" and "unit" not in settled and _numbers_specimens(sheet, found):
        [label] = found["unit"]
        serials = [
            x.name
            for x in sheet.free(found)
            if x.levels == len(x.cells) and x.weight("unit") >= headers.WORD
        ]
        why = (
            f"{label!r} counts from 1 at each time, and its readings are no more alike than others"
        )
        if serials:
            remarks.note(f"{why}, so each row was taken as the specimen that {serials[0]!r} names.")
        else:
            remarks.ask(
                f"{why}. If each row is another specimen, give "
                f"{argument('layout', 'destructive')}. If the same ones were read again, give "
                f"{argument('unit', label)}.",
                layout="destructive",
            )
        found, units, kind = (
            found | {"unit": serials[:1]},
            None,
            "labelled" if serials else "destructive",
        )
        reasons.pop("unit", None)
    for role in ("signal", "block") if found.get("unit") and units is not None else ():
        if role in found and role not in given:
            column, time = (sheet.columns[found[x][0]] for x in (role, "time"))
            if _locates_units(column, role, units, time):  # type: ignore[arg-type]
                del found[role]
    _by_name(sheet, found, "usage", remarks)
    if "stress" not in given:
        is_sure = "value" not in reasons or headers.named("value", found["value"])
        more = named_stresses(sheet.free(found), units if kind != "one" else None, bool(is_sure))
        found["stress"] = [x for x in sheet.columns if x in (*found.get("stress", []), *more)]
    others = [x for x in sheet.free(found) if x.numbers is not None and x.weight("time") <= 0]
    if may_be_sensors and units is not None:
        others = [x for x in others if not _counts_time(x, sheet.columns[found["time"][0]], units)]
    is_named = len(headers.named("value", [*found["value"], *(x.name for x in others)])) == 1
    if may_be_sensors and others and "signal" not in found and (len(others) > 2 or not is_named):
        sensors = {*found["value"], *(x.name for x in others)}
        found["value"] = [x for x in sheet.columns if x in sensors]
        reasons["value"] = "with failures to learn from, every other column of numbers is a sensor"
    return found, kind, reasons


def say_why(found: Found, given: Found, reasons: dict[str, str], remarks: Remarks) -> None:
    each = [
        f"{listing(map(repr, names))} as {role}"
        + (f", since {reasons[role]}" if role in reasons else "")
        for role, names in found.items()
        if names and role not in given and names != [role]
    ]
    if each:
        remarks.note(f"Took {'; '.join(each)}.")
