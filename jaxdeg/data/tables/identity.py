"""Labels that do not tell the units apart: one for several units, or two for one."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from jaxdeg.data import headers, storage
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.columns import crossed, holds_set_points
from jaxdeg.data.tables.evidence import restarts
from jaxdeg.data.tables.layouts import Long
from jaxdeg.data.wording import argument

_ZIGZAG = 1.5  # a merged path's travel, over that of its parts
_RESTARTS = 0.75  # the same, where the file also starts the time again; one true path gives 0.5
_MOST_LEVELS = 200
DITTOS = ('"', "''", "\u201d", "\u3003")


def joined(columns: Iterable[np.ndarray]) -> np.ndarray:
    """One label from several, as "A/1"; "" where any is missing."""
    first, *rest = columns
    if not rest:
        return first
    codes = crossed(*(pd.factorize(x)[0] for x in (first, *rest)))
    rows = zip(*(x[np.unique(codes, return_index=True)[1]] for x in (first, *rest)), strict=True)
    return np.array(["" if "" in row else "/".join(map(str, row)) for row in rows], object)[codes]


def _travel(rows: pd.DataFrame, keys: list[str]) -> float:
    return rows.sort_values("time").groupby(keys)["value"].diff().abs().sum()


def _is_merged(rows: pd.DataFrame) -> bool:
    """Whether `group` splits the labels into paths that run side by side."""
    if crossed(rows["path"].to_numpy(), rows["group"].to_numpy()).max() <= rows["path"].max():
        return False
    parts = rows.groupby(["path", "group"])["time"].agg(["min", "max", "size"])
    each = parts.groupby("path")
    overlap = (each["min"].max() < each["max"].min()) & (each.size() > 1)
    if overlap.mean() < 0.5 or parts["size"].median() < 3:
        return False
    steps = rows.groupby("path")[["time", "group"]].diff().dropna()
    does_restart = ((steps["time"] < 0) == (steps["group"] != 0)).all()
    least = _RESTARTS if does_restart else _ZIGZAG
    return _travel(rows, ["path"]) > least * _travel(rows, ["path", "group"])


def _stay_apart(rows: pd.DataFrame) -> bool:
    """Whether the readings of a label at one time differ by `group` for good, unlike assays."""
    moments = rows.groupby(["path", "time"])["value"]
    rows = rows.assign(off=rows["value"] - moments.transform("mean"))[moments.transform("size") > 1]
    parts = rows.groupby(["path", "group"]).ngroup().to_numpy()
    off, time = (x - x.groupby(parts).transform("mean") for x in (rows["off"], rows["time"]))
    along = (off * time).groupby(parts).sum() ** 2 / (time**2).groupby(parts).sum()
    total, left = (rows["off"] ** 2).sum(), (off**2).sum() - along.sum()  # about a line for each
    between = 2 * (len(along) - rows["path"].nunique())
    within = len(rows) - rows.groupby(["path", "time"]).ngroups - between
    if min(between, within) < 1 or left > 0.5 * total or not total:
        return False
    return bool(fdtrc(between, within, (total / max(left, 1e-300) - 1) * within / between) < 1e-3)


def _are_blocks_alike(rows: pd.DataFrame) -> bool:
    """Whether the groups come one after another, start alike and go one way, unlike signals."""
    ends = rows.sort_values("time").groupby(["group", "path"])["value"].agg(["first", "last"])
    start, change = (
        x.groupby("group").median() for x in (ends["first"], ends["last"] - ends["first"])
    )
    is_stacked = np.count_nonzero(np.diff(rows["group"])) < len(start)
    is_near = np.ptp(start) <= max(change.abs().max() / 2, start.abs().min() / 10)
    return bool(is_stacked and is_near and np.sign(change).nunique() == 1)


def _is_storage(name: str, column: pd.Series) -> bool:
    return storage.is_condition(name, map(cells.label, pd.unique(column.iloc[:5000])))


def _splitters(long: Long, rows: pd.DataFrame) -> Iterable[tuple[list[str], np.ndarray, bool]]:
    """Columns that leave no label twice at a time: their names, their labels, and whether they are
    known for groups of units. Each is left in `rows` as "group"."""
    stresses = long.columns.get("stress", {})
    columns = stresses | long.columns.get("unused", {})
    is_group = {
        name: long.is_wide
        or name in stresses
        or bool({*headers.words(name)} & headers.GROUPS)
        or _is_storage(name, column)
        for name, column in columns.items()
    }
    choices = [[name] for name in columns] + ([list(stresses)] if len(stresses) > 1 else [])
    if rows.duplicated(["path", "time"]).any():  # as where each pack is stored in several ways
        known = [name for name in columns if is_group[name] and name not in stresses][:3]
        leads = ([list(stresses)] if stresses else []) + [[*stresses, name] for name in known]
        choices += [[*x, name] for x in leads for name in list(columns)[:20] if name not in x]
    moments = crossed(rows["path"].to_numpy(), pd.factorize(rows["time"])[0])
    for names in sorted(choices, key=lambda names: not is_group[names[0]]):
        if any(columns[name].iloc[:5000].nunique() > _MOST_LEVELS for name in names):
            continue
        levels = joined(cells.labels(columns[name]) for name in names)
        codes, found = pd.factorize(levels[rows.index])
        if "" in found or not 1 < len(found) <= _MOST_LEVELS:
            continue
        if moments.max() + 1 == len(rows) or crossed(moments, codes).max() + 1 == len(rows):
            rows["group"] = codes
            yield names, levels, is_group[names[0]]


def _by_passes(
    rows: pd.DataFrame, units: np.ndarray, time: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """With no column to tell them apart, a label's time may still start again further down."""
    path = pd.Series(rows["path"]).reindex(range(len(time))).ffill().bfill().to_numpy(int)
    if (runs := restarts(time, path)) is None:
        return units
    count = pd.Series(runs).groupby(path).rank(method="dense").to_numpy(int)
    rows["group"] = count[rows.index]
    if not (_stay_apart(rows) if rows.duplicated(["path", "time"]).any() else _is_merged(rows)):
        return units
    told = joined([count, units])
    remarks.warn(
        "Time starts again under the same unit labels, and the readings follow other paths, so "
        f"they were taken as different units, such as {told[count.argmax()]} for the second "
        f"{units[count.argmax()]}. If they are repeated assays, sort the rows by unit and time."
    )
    return told


def told_apart(
    long: Long,
    labels: dict[str, np.ndarray],
    time: np.ndarray,
    value: np.ndarray,
    is_given: bool,
    remarks: Remarks,
) -> np.ndarray:
    """The units' labels, led by their oven or batch if each of those numbers its units afresh."""
    path = crossed(*(pd.factorize(x)[0] for x in labels.values()))
    rows = pd.DataFrame({"path": path, "time": time, "value": value}).dropna()
    if rows.empty:
        return labels["unit"]
    has_repeats = rows.duplicated(["path", "time"]).any()
    for names, levels, is_group in _splitters(long, rows):
        is_group = is_group or holds_set_points(pd.Series(levels[rows.index]))
        if not ((is_group or _stay_apart(rows)) if has_repeats else _is_merged(rows)):
            continue
        both, told = [*names, *long.columns["unit"]], joined([levels, labels["unit"]])
        note = f"The same unit labels are used at each {' and '.join(map(repr, names))}"
        taken = f"{note}, so they were taken as different units, such as {told[rows.index[0]]}."
        if has_repeats and is_group:
            remarks.note(taken)
        elif has_repeats and _are_blocks_alike(rows):
            remarks.warn(f"{taken} If it names signals, give {argument('signal', names[0])}.")
        elif has_repeats:
            remarks.ask(
                f"{note}, and their readings differ for good. If those are other units, give "
                f"{argument('unit', both)}. If it names signals, give "
                f"{argument('signal', names[0])}.",
                unit=both,
            )
        elif is_group and not is_given:
            remarks.warn(f"{taken} To keep them as one, name the unit column.")
        else:
            remarks.warn(
                f"{note}, and seem to be different units. If so, give {argument('unit', both)}."
            )
            return labels["unit"]
        remarks.options |= {} if long.is_wide else {"unit": both}
        return told
    return _by_passes(rows, labels["unit"], time, remarks)


def groups(long: Long, units: np.ndarray, remarks: Remarks) -> dict[str, dict[str, str]]:
    """`Dataset.groups`: the unused columns that told the units apart, or that give the storage."""
    found, leading = {}, np.ravel(remarks.options.get("unit", [])).tolist()
    outer = dict(list(long.columns.get("unit", {}).items())[:-1])
    for name, column in (outer | long.columns.get("unused", {})).items():
        is_group = name in leading or _is_storage(name, column)
        if is_group and name not in long.columns.get("stress", {}):
            labels = pd.Series(cells.labels(column)).astype(str)
            each = labels.mask(labels == "").groupby(units, sort=False)
            if each.nunique().max() == 1:
                found[name] = {str(unit): x for unit, x in each.first().fillna("").items()}
    return found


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
