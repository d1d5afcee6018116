"""The stress that each unit was under, as a step function of time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import headers
from jaxdeg.data.dataset import Dataset, History, is_missing
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument


class Profile(NamedTuple):
    """Each stress, in segments. The last one goes on for ever, so `changes` is one shorter."""

    changes: np.ndarray
    values: dict[str, np.ndarray]

    def level(self, at: int) -> dict:
        return {name: x[[at]].tolist()[0] for name, x in self.values.items()}

    def as_table(self, end: float) -> dict:
        """As `at` takes it."""
        if not len(self.changes):
            return self.level(0)
        return {"time": np.append(self.changes, max(end, 2 * self.changes[-1])), **self.values}

    def then(self, now: float, later: "Profile") -> "Profile":
        """This profile up to `now`, and `later` from there."""
        past, gone = (self.changes < now).sum(), (later.changes <= now).sum()
        changes = np.concatenate([self.changes[:past], [now], later.changes[gone:]])
        values = {
            name: np.concatenate([x[: past + 1], later.values[name][gone:]])
            for name, x in self.values.items()
        }
        return merged(changes, values)


def merged(changes: np.ndarray, values: Mapping[str, np.ndarray]) -> Profile:
    """Without the changes at which nothing changes."""
    differs = np.any([x[1:] != x[:-1] for x in values.values()], 0)
    return Profile(changes[differs], {n: x[np.append(differs, True)] for n, x in values.items()})


class Profiles(NamedTuple):
    """The different profiles in a data set, and by row the one that its unit followed."""

    each: list[Profile]
    by_row: np.ndarray

    def values(self) -> dict[str, np.ndarray]:
        """Each stress in every segment."""
        return {n: np.concatenate([c.values[n] for c in self.each]) for n in self.each[0].values}

    def owners(self) -> np.ndarray:
        """The profile behind each entry of `values`."""
        return np.repeat(np.arange(len(self.each)), [len(c.changes) + 1 for c in self.each])

    @property
    def is_steady(self) -> bool:
        return not any(len(profile.changes) for profile in self.each)


def column_of(data: Dataset, name: str) -> str:
    """What the data calls a stress."""
    known = list({**data.conditions, **data.history})
    if not headers.has(name, known):
        has = f"Its stresses are {listing(known)}" if known else "It has no stress column"
        raise DataError(
            f"The model needs the stress {name!r}, which the data lacks. {has}. Name the column "
            f"with {argument('stress')} when reading."
        )
    return headers.find("stress", name, known)


def _missing(name: str, place: str) -> DataError:
    return DataError(f"The stress {name} is missing for {place}. Fill it in, or remove the unit.")


def _own_rows(record: History) -> dict[str, np.ndarray]:
    return pd.Series(record.owner).groupby(record.owner, sort=False).indices


def _steps(
    data: Dataset, name: str, rows: np.ndarray, logged: dict[str, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The times up to which one unit had each value of one stress."""
    last = data.time[rows].max()
    if logged is None:
        time, value = data.time[rows], data.conditions[name][rows]
    else:
        record = data.history[name]
        names, codes = data.owners(record.by)
        own = logged.get(str(names[codes[rows[0]]]), rows[:0])
        time, value = record.time[own], record.value[own]
        if not len(own) or time[-1] < last:
            reach = f"ends at time {time[-1]:g}" if len(own) else "has no rows"
            raise DataError(
                f"The history of {name} {reach} for the reading of "
                f"{data.place(rows[data.time[rows].argmax()])}. A row gives the stress up to its "
                "time, so add one at or after that reading."
            )
    order = np.argsort(time, kind="stable")
    order = order[(time[order] > 0) | (last == 0)]
    order = order[
        : np.searchsorted(time[order], time[order][np.searchsorted(time[order], last)], "right")
    ]
    time, value, unit = time[order], value[order], data.units[data.unit[rows[0]]]
    for at in np.flatnonzero(is_missing(value)):
        raise _missing(name, f"unit {unit} at time {time[at]:g}")
    for at in np.flatnonzero((np.diff(time) == 0) & (value[1:] != value[:-1])):
        raise DataError(
            f"Unit {unit} has two values of {name} at time {time[at]:g}: {value[at]} and "
            f"{value[at + 1]}. Correct one."
        )
    return time, value


def profiles_of(data: Dataset, names: Sequence[str], scale: str = "time") -> Profiles:
    """The changes are placed on `scale`. The stress at a reading at time 0 has had no effect."""
    columns = {name: column_of(data, name) for name in names}
    owner = pd.factorize(data.block * len(data.units) + data.unit)[0]
    counts = np.flatnonzero((data.time > 0) | (not data.time.any()))
    by_owner = np.zeros(owner.max() + 1, int)
    if not data.history.keys() & set(columns.values()):
        level = np.zeros(len(counts), int)
        for name, column in columns.items():
            cells = data.conditions[column][counts]
            if (gaps := is_missing(cells)).any():
                raise _missing(name, data.places(counts[gaps]))
            codes = np.unique(cells, return_inverse=True)[1]
            level = np.unique(level * len(counts) + codes, return_inverse=True)[1]
        by_owner[owner[counts]] = level
        if (by_owner[owner[counts]] == level).all():
            first = counts[np.unique(level, return_index=True)[1]]
            each = [
                Profile(np.zeros(0), {n: data.conditions[c][[row]] for n, c in columns.items()})
                for row in first
            ]
            return Profiles(each, by_owner[owner])

    logs = {c: _own_rows(data.history[c]) if c in data.history else None for c in columns.values()}
    found: dict[str, tuple[int, Profile]] = {}
    by_owner[:] = 0
    for at, positions in pd.Series(counts).groupby(owner[counts]).indices.items():
        rows = counts[positions]
        steps = {name: _steps(data, c, rows, logs[c]) for name, c in columns.items()}
        ends = np.unique(np.concatenate([time for time, _ in steps.values()]))
        ends = ends[: np.searchsorted(ends, data.time[rows].max()) + 1]
        values = {n: value[np.searchsorted(time, ends)] for n, (time, value) in steps.items()}
        profile = merged(ends[:-1], values)
        if scale != "time":  # usage is taken to grow evenly between readings
            known = np.append(0.0, data.time[rows]), np.append(0.0, data.scales[scale][rows])
            profile = profile._replace(changes=np.interp(profile.changes, *known))
        key = repr([profile.changes.tolist(), *(x.tolist() for x in profile.values.values())])
        by_owner[at] = found.setdefault(key, (len(found), profile))[0]
    return Profiles([profile for _, profile in found.values()], by_owner[owner])
