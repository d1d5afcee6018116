"""A checked, sorted long table of readings."""

from __future__ import annotations

import functools
import html
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import measures
from jaxdeg.data.endings import RUNNING, WORDS, Ending
from jaxdeg.data.errors import DataError, counted, listing, printable, suggest

PerSignal = float | Sequence[float] | Mapping[str, float]
SIDES = ("exact", "right", "left")  # by the codes 0, 1 and -1


class History(NamedTuple):
    """One stress over time, in order for each owner. A value held since the row before.

    `by` is "unit" or "block", whose labels `owner` holds as text; or "" for one record for all.
    """

    by: str
    owner: np.ndarray
    time: np.ndarray
    value: np.ndarray


class Renewal(NamedTuple):
    """The unit that a later path belongs to, as text, and its time and usage when that began."""

    unit: str
    origin: Mapping[str, float]


def any_censored(sides: np.ndarray) -> np.ndarray | None:
    """What `Dataset.censored` holds for these."""
    return sides if sides.any() else None


def is_missing(column: np.ndarray) -> np.ndarray:
    """A stress is numbers with NaN for a gap, or labels with ""."""
    return column == "" if column.dtype == object else np.isnan(column)


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Readings sorted by block, unit, signal and time. Make one with `read` or `simulate`.

    `unit`, `signal` and `block` hold positions in the label tuples `units`, `signals` and
    `blocks`. `usages` maps each usage scale's name to its column. `notes` says what was assumed
    or left out in reading. `conditions` holds a column for each stress, even one that never varies,
    `history` any finer record, and `stress_units` the unit of measure where one is known.

    The rest describes the gauge, and is empty where nothing is known. By signal, `resolution` is
    the width that a reading stands for and `start` the true level at time 0. `censored` is -1 where
    the level was below the reading and 1 where above. `limits` are a simulated gauge's lowest and
    highest.

    `alerts` are what `read` found suspect, and a fit warns of them. `names` has the file's headers
    for "time", "value" and "usage", and the "time_unit" if the header gave one.

    `failures` is None unless the data says which units failed. It has endings by the unit's label
    as text, and a unit with none was running at its last reading. `index` is the health index that
    made the readings, if one did.

    `signal_units` has the unit of measure of each signal whose name does not state it. Three fields
    go by the unit's label as text. `first_dates` has the date of its age 0, in the unit of time and
    since 1970, if the file gave dates. `groups` has its label in each column, such as a pack or a
    storage condition, that sets units apart and is no stress. `renewals` has the paths that a fit
    made of renewed units. `is_untreated` says that a fit has yet to act on what `read` found.
    """

    unit: np.ndarray
    signal: np.ndarray
    block: np.ndarray
    time: np.ndarray
    value: np.ndarray
    usages: Mapping[str, np.ndarray]
    units: tuple[Hashable, ...]
    signals: tuple[str, ...]
    blocks: tuple[Hashable, ...]
    notes: tuple[str, ...] = field(default=())
    conditions: Mapping[str, np.ndarray] = field(default_factory=dict)
    history: Mapping[str, History] = field(default_factory=dict)
    stress_units: Mapping[str, str] = field(default_factory=dict)
    resolution: tuple[float, ...] = ()
    start: tuple[float, ...] = ()
    censored: np.ndarray | None = None
    limits: tuple[float, ...] = ()
    alerts: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    failures: Mapping[str, Ending] | None = None
    index: Any = None
    signal_units: Mapping[str, str] = field(default_factory=dict)
    first_dates: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    renewals: Mapping[str, Renewal] = field(default_factory=dict)
    is_untreated: bool = False

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return printable(f"Dataset({self.describe()})")

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in (*self.alerts, *self.notes))
        table = self.to_frame().to_html(max_rows=8, index=False)
        return f"<p>Dataset: {html.escape(self.describe())}</p><ul>{notes}</ul>{table}"

    @property
    def scales(self) -> dict[str, np.ndarray]:
        """Time and every usage column, by name."""
        return {"time": self.time, **self.usages}

    @property
    def stresses(self) -> dict[str, np.ndarray]:
        """The levels of each stress that has more than one."""
        columns = {name: column[self.time > 0] for name, column in self.conditions.items()}
        columns |= {name: record.value for name, record in self.history.items()}
        levels = {name: np.unique(x[~is_missing(x)]) for name, x in columns.items()}
        return {name: x for name, x in levels.items() if len(x) > 1}

    @property
    def is_gauged(self) -> bool:
        """Whether readings are rounded or censored."""
        return bool(self.resolution or self.limits) or self.censored is not None

    @property
    def sides(self) -> np.ndarray:
        """`censored`, with 0 throughout if nothing is."""
        return np.zeros(len(self), int) if self.censored is None else self.censored

    def owners(self, by: str) -> tuple[tuple[Hashable, ...], np.ndarray]:
        """The labels that a `History` with this `by` refers to, and each row's position in them."""
        if by == "unit":
            return self.units, self.unit
        return (self.blocks, self.block) if by and self.blocks else (("",), 0 * self.unit)

    def levels_of_stress(self) -> np.ndarray:
        """By row, a number for its combination of conditions."""
        if not self.conditions:
            return np.zeros(len(self), int)
        table = pd.DataFrame(self.conditions)
        return table.groupby(list(table), dropna=False).ngroup().to_numpy()

    def called(self, name: str) -> str:
        """The file's own name for "time" or for a signal."""
        return self.names.get(name, name)

    def unit_of(self, signal: str) -> str:
        """The unit of measure that the data states for a signal, or ""."""
        return self.signal_units.get(signal) or measures.stated(self.called(signal))

    def when(self, time: float | str) -> str:
        """Such as "800 hours", or "time 800" where the unit is not known."""
        number = time if isinstance(time, str) else f"{time:.12g}"
        unit = self.names.get("time_unit")
        return f"{number} {unit}" if unit else f"time {number}"

    def describe(self) -> str:
        """The size and extent of the table, in one line."""
        parts = [counted(len(self), "reading"), counted(len(self.units), "unit")]
        if self.blocks:
            parts.append(counted(len(self.blocks), "block"))
        if len(self.signals) > 1:
            parts.append(f"{len(self.signals)} signals ({listing(self.signals)})")
        for name, column in self.scales.items():
            if not np.isnan(column).all():
                parts.append(f"{self.called(name)} {np.nanmin(column):g} to {np.nanmax(column):g}")
        for name, levels in self.stresses.items():
            is_text = levels.dtype == object
            shown = listing(levels) if is_text else f"{levels[0]:g} to {levels[-1]:g}"
            parts.append(f"{name} {shown}")
        if self.resolution:
            parts.append(f"resolution {listing(f'{x:g}' for x in self.resolution)}")
        if self.censored is not None:
            parts.append(f"{np.count_nonzero(self.censored):,} censored")
        if self.failures is not None:
            parts.append(counted(int((self.endings().cause > 0).sum()), "failure"))
        return ", ".join(parts)

    def endings(self) -> Ending:
        """Of every unit, as arrays."""
        last = np.zeros(len(self.units))
        np.maximum.at(last, self.unit, self.time)
        known = self.failures or {}
        each = [known.get(str(x), (t, t, RUNNING)) for x, t in zip(self.units, last, strict=True)]
        since, end, cause = np.reshape(each, (-1, 3)).T
        return Ending(since, end, cause.astype(int))

    def to_frame(self) -> pd.DataFrame:
        """The long table, with the role names as columns. Any failures are under "failed", and a
        record that ends after its last reading has a row with none."""
        table = self.by_reading()
        if self.failures is None:
            return table
        since, end, cause = self.endings()
        last = np.unique(self.unit[::-1], return_index=True)
        units, rows = last[0], len(self) - 1 - last[1]
        is_last = (self.time == end[self.unit]) & (since < end)[self.unit]
        table["failed"] = np.array(WORDS)[cause[self.unit] * is_last]
        is_later = end[units] > self.time[rows]
        units, more = units[is_later], table.iloc[rows[is_later]]
        more = more.assign(time=end[units], value=np.nan, failed=np.array(WORDS)[cause[units]])
        return pd.concat([table, more]).sort_index(kind="stable", ignore_index=True)

    def by_reading(self) -> pd.DataFrame:
        """The long table, with one row for each reading."""
        columns: dict[str, object] = {}
        if self.blocks:
            columns["block"] = pd.Index(self.blocks).take(self.block)
        columns["unit"] = pd.Index(self.units).take(self.unit)
        if self.signals != ("value",):
            columns["signal"] = pd.Index(self.signals).take(self.signal)
        columns |= {**self.scales, "value": self.value}
        if self.censored is not None:
            columns["censored"] = np.array(SIDES, object)[self.censored]
        return pd.DataFrame({**columns, **self.conditions})

    def place(self, row: int) -> str:
        """Where a reading is, in the user's own labels."""
        block = f"block {self.blocks[self.block[row]]}, " if self.blocks else ""
        signal = f", {self.signals[self.signal[row]]}" if len(self.signals) > 1 else ""
        return f"{block}unit {self.units[self.unit[row]]}{signal} at {self.when(self.time[row])}"

    def places(self, rows: np.ndarray, most: int = 5) -> str:
        """The first few of several places."""
        more = f"; and {len(rows) - most} more" if len(rows) > most else ""
        return "; ".join(self.place(row) for row in rows[:most]) + more

    def position(self, unit: Hashable) -> int:
        """A unit's position in `units`. 103 and "103" name the same unit."""
        for key in (unit, str(unit)) if isinstance(unit, Hashable) else ():
            if key in self._positions:
                return self._positions[key]
        raise DataError(f"The data has no unit {unit!r}. {suggest(unit, self.units)}")

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {key: at for at, label in enumerate(self.units) for key in (str(label), label)}

    def only(self, unit: Hashable) -> Dataset:
        """One unit's readings."""
        position = self.position(unit)
        one = self.take(np.flatnonzero(self.unit == position))
        return replace(one, unit=np.zeros_like(one.unit), units=(self.units[position],))

    def take(self, rows: np.ndarray) -> Dataset:
        """Some of the rows, under the same labels."""
        names = ("unit", "signal", "block", "time", "value")
        usages = {name: column[rows] for name, column in self.usages.items()}
        conditions = {name: column[rows] for name, column in self.conditions.items()}
        columns = {name: getattr(self, name)[rows] for name in names}
        columns["censored"] = any_censored(self.sides[rows])
        return replace(self, usages=usages, conditions=conditions, **columns)

    def thinned(self, rows: np.ndarray) -> Dataset:
        """`take`, but a stress that changed in a row left out is kept as a history."""
        history, order = dict(self.history), np.lexsort((self.time, self.unit))
        same = np.diff(self.unit[order]) == 0
        for name, column in self.conditions.items():
            changes = same & (column[order][1:] != column[order][:-1])
            if len(rows) < len(self) and name not in history and not self.blocks and changes.any():
                owner = np.array([str(unit) for unit in self.units], object)[self.unit[order]]
                history[name] = History("unit", owner, self.time[order], column[order])
        return replace(self.take(rows), history=history)

    def begins_path(self) -> np.ndarray:
        """Whether each row is the first of its block, unit and signal."""
        block, unit, signal = (np.diff(x, prepend=-1) for x in (self.block, self.unit, self.signal))
        return (block | unit | signal) != 0

    def repeats(self) -> np.ndarray:
        """Whether each row is a further reading of its path at the time of the row before."""
        return ~self.begins_path() & (np.diff(self.time, prepend=np.nan) == 0)

    def averaged(self) -> Dataset:
        """With the mean in place of repeated readings. It is censored if any of them was."""
        if not (is_repeat := self.repeats()).any():
            return self
        moment, first = np.cumsum(~is_repeat) - 1, self.take(np.flatnonzero(~is_repeat))
        sides = any_censored(np.sign(np.bincount(moment, self.sides)).astype(int))
        value = np.bincount(moment, self.value) / np.bincount(moment)
        return replace(first, value=value, censored=sides)

    def directions(self) -> np.ndarray:
        """1 for each signal that rises, -1 for each that falls.

        Most of its steps decide, if the majority is clear; otherwise its trend over time does.
        """
        return self._directions.copy()

    @functools.cached_property
    def _directions(self) -> np.ndarray:
        begins = self.begins_path()
        path = np.cumsum(begins) - 1
        if begins.all():  # the units are compared with one another, under one stress if they can be
            keys = pd.DataFrame({"": self.signal, **self.conditions}).groupby(
                ["", *self.conditions], dropna=False
            )
            is_told = pd.Series(self.time).groupby(keys.ngroup()).nunique().max() > 1
            path = keys.ngroup().to_numpy() if is_told else self.signal
        time, value = (
            x - (np.bincount(path, x) / np.bincount(path))[path] for x in (self.time, self.value)
        )
        votes = np.sign(np.diff(self.value, prepend=0.0)) * ~begins
        trend, lead, count = (
            np.bincount(self.signal, x, len(self.signals)) for x in (time * value, votes, votes**2)
        )
        is_clear = np.abs(lead) > np.minimum(3 * np.sqrt(count), count / 2 + 1)
        return np.where(np.where(is_clear, lead, trend) < 0, -1.0, 1.0)

    def per_signal(self, name: str, given: PerSignal | str) -> np.ndarray:
        """One finite number per signal, from a number, a sequence or a dict by name. A number may
        be text with a unit of measure, which is converted."""
        if isinstance(given, Mapping):
            given = {str(key): number for key, number in given.items()}
            for key in given.keys() - set(self.signals):
                raise DataError(f"{name} names no signal {key!r}. {suggest(key, self.signals)}")
            given = [given[signal] for signal in self.signals if signal in given]
        try:
            each = zip(np.atleast_1d(np.array(given, object)), self.signals, strict=True)
            numbers = np.array([measures.number_in(x, self.unit_of(own), name) for x, own in each])
        except DataError:
            raise
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if numbers.shape != (len(self.signals),) or not np.isfinite(numbers).all():
            raise DataError(
                f"{name} needs one finite number for each signal ({listing(self.signals)}), "
                f"but got {given!r}."
            )
        return numbers
