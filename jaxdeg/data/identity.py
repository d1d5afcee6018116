"""Labels that do not tell the units apart: one for several units, or two for one."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxdeg.data import cells, roles
from jaxdeg.data.errors import DataWarning
from jaxdeg.data.layouts import Long

_GROUPS = (
    "oven chamber batch lot group run test experiment condition treatment supplier vendor maker "
    "site lab rack board tray material"
)
_ZIGZAG = 1.5  # a merged path's travel, over that of its parts
_RESTARTS = 0.75  # the same, where the file also starts the time again; one true path gives 0.5
_MOST_LEVELS = 200
DITTOS = ('"', "''", "\u201d", "\u3003")


def joined(columns: Iterable[np.ndarray]) -> np.ndarray:
    """One label from several, as "A/1"; "" where any is missing."""
    first, *rest = columns
    if not rest:
        return first
    rows = zip(first, *rest, strict=True)
    return np.array(["" if "" in row else "/".join(map(str, row)) for row in rows], object)


def _travel(rows: pd.DataFrame, keys: list[str]) -> float:
    return rows.sort_values("time").groupby(keys)["value"].diff().abs().sum()


def _is_merged(rows: pd.DataFrame) -> bool:
    """Whether `group` splits the labels into paths that run side by side."""
    parts = rows.groupby(["path", "group"])["time"].agg(["min", "max", "size"])
    each = parts.groupby("path")
    overlap = (each["min"].max() < each["max"].min()) & (each.size() > 1)
    if overlap.mean() < 0.5 or parts["size"].median() < 3:
        return False
    steps = rows.groupby("path")[["time", "group"]].diff().dropna()
    does_restart = ((steps["time"] < 0) == (steps["group"] != 0)).all()
    least = _RESTARTS if does_restart else _ZIGZAG
    return _travel(rows, ["path"]) > least * _travel(rows, ["path", "group"])


def told_apart(
    long: Long,
    labels: dict[str, np.ndarray],
    time: np.ndarray,
    value: np.ndarray,
    is_given: bool,
    notes: list[str],
) -> np.ndarray:
    """The units' labels, led by their oven or batch if each of those numbers its units afresh."""
    stresses = long.columns.get("stress", {})
    columns = stresses | long.columns.get("unused", {})
    if not columns:
        return labels["unit"]
    path = pd.MultiIndex.from_arrays(list(labels.values())).factorize()[0]
    rows = pd.DataFrame({"path": path, "time": time, "value": value}).dropna()
    has_repeats = rows.duplicated(["path", "time"]).any()
    choices = [[name] for name in columns] + [list(stresses)] * (len(stresses) > 1)
    is_group = {
        name: long.is_wide
        or name in stresses
        or bool({*roles.plain(name).split()} & {*_GROUPS.split()})
        for name in columns
    }
    for names in sorted(choices, key=lambda names: not is_group[names[0]]):
        if any(columns[name].nunique() > _MOST_LEVELS for name in names):
            continue
        levels = joined(cells.labels(columns[name]) for name in names)
        rows["group"] = pd.factorize(levels)[0][rows.index]
        if (levels[rows.index] == "").any() or rows.duplicated(["path", "group", "time"]).any():
            continue
        if not (is_group[names[0]] if has_repeats else _is_merged(rows)):
            continue
        both, told = [*names, *long.columns["unit"]], joined([levels, labels["unit"]])
        note = f"The same unit labels are used at each {' and '.join(map(repr, names))}"
        does_split = has_repeats or (is_group[names[0]] and not is_given)
        if does_split:
            note += f", so they were taken as different units, such as {told[rows.index[0]]}."
            note += " To keep them as one, name the unit column." * (not has_repeats)
        else:
            note += (
                f", and seem to be different units. If so, give unit={both} (--unit "
                f"{','.join(both)} on the command line)."
            )
        notes.append(note)
        if not has_repeats:
            warnings.warn(note, DataWarning, stacklevel=4)
        return told if does_split else labels["unit"]
    return labels["unit"]


def misspelt(units: np.ndarray, time: np.ndarray) -> list[str]:
    """An alert for a label that differs from a commoner one by case or a stray character alone."""
    counts, seen = pd.Series(units).value_counts(), dict[str, object]()
    for label, count in counts.items():
        bare = re.sub(r"[^!-~]", "", str(label)).lower()
        usual = seen.setdefault(bare, label)
        is_rare = bare and usual != label and 3 * count <= counts[usual]
        if is_rare and not np.isin(time[units == label], time[units == usual]).any():
            return [
                f"The units {label!r} and {usual!r} have nearly the same label and no time in "
                "common. If they are one unit, correct the label."
            ]
    return []
