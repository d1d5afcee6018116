"""Many sensors as one wear: the weighted sum that is steadiest in time and most alike at failure.

The weights are (N + E)⁻¹d, where N is the covariance of the sensors' noise, E that of their levels
at failure, and d their mean change over a life.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import alignment, display, endings, gauge, headers, measures
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.data.quality import treatment
from jaxdeg.data.wording import argument

_LEAST_FAILURES = 3
_END = 0.08  # of a unit's readings, through which a line gives its level at either end
_NOISIEST = 9.0  # the variance that gaps may leave a reading with, over that of a whole one


def _table(data: Dataset, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """A row of the data for each unit and time; and there, each of these signals or conditions."""
    moment = pd.DataFrame({"unit": data.unit, "time": data.time}).groupby(["unit", "time"]).ngroup()
    first, size = np.unique(moment, return_index=True)[1], len(data.signals)
    cell, room = moment.to_numpy() * size + data.signal, len(first) * size
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, data.value, room) / np.bincount(cell, minlength=room)
    columns = dict(zip(data.signals, means.reshape(-1, size).T, strict=True))
    columns |= {name: x[first] for name, x in data.conditions.items() if x.dtype != object}
    return first, np.column_stack([columns.get(x, np.full(len(first), np.nan)) for x in names])


def _terms(settings: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """A quadratic in the settings, which are held to the range that was seen."""
    x = np.clip(2 * (settings - ranges[0]) / (ranges[1] - ranges[0]) - 1, -1, 1).T
    pairs = itertools.combinations_with_replacement(x, 2)
    return np.column_stack([np.zeros((len(settings), 0)), *x, *(a * b for a, b in pairs)])


@dataclass(frozen=True, eq=False, repr=False)
class HealthIndex:
    """The result of `jaxdeg.health_index`.

    Attributes:
        sensors: Those that it uses.
        adjust_for: The columns whose effect is taken out first.
        dropped: The sensors that never moved.
    """

    sensors: tuple[str, ...]
    adjust_for: tuple[str, ...]
    dropped: tuple[str, ...]
    _new: np.ndarray
    _change: np.ndarray
    _scatter: np.ndarray
    _ranges: np.ndarray
    _effects: np.ndarray
    _units: tuple[str, ...]  # of measure, by sensor; "" where none was stated
    _source: Dataset | None = field(default=None)

    def _weighed(self, has: np.ndarray) -> tuple[np.ndarray, float]:
        """The best weights for some of the sensors, and the variance that they leave."""
        scatter, change = self._scatter[np.ix_(has, has)], self._change[has]
        sd = np.sqrt(np.diag(scatter))
        weights = np.linalg.solve(scatter / np.outer(sd, sd), change / sd) / sd
        variance = 1 / max(weights @ change, 1e-300)
        return weights * variance, variance

    @property
    def weights(self) -> pd.Series:
        """By sensor, what a change of one of its own units adds to the index."""
        found = self._weighed(np.ones(len(self.sensors), bool))[0]
        return pd.Series(found, pd.Index(self.sensors, name="sensor"), name="weight")

    @property
    def table(self) -> pd.DataFrame:
        """By sensor: its `weight`, its mean `change` over a life, its `share` of the index's
        change, and the factor by which the index would scatter more `without` it."""
        others = ~np.eye(len(self.sensors), dtype=bool)
        whole = self._weighed(others[0] | True)[1]
        without = [np.sqrt(self._weighed(x)[1] / whole) if x.any() else np.inf for x in others]
        table = self.weights.to_frame().assign(change=self._change)
        table = table.assign(share=table["weight"] * self._change, without=without)
        return table.sort_values("without", ascending=False)

    def _notes(self) -> list[str]:
        return [
            f"The wear is a health index of {counted(len(self.sensors), 'sensor')}, about 0 when "
            f"new and 1 at failure. It owes most to {listing(self.table.index[:3])}.",
            *(
                [f"Left out, for never moving: {listing(self.dropped, 20)}."]
                if self.dropped
                else []
            ),
            *(
                [f"The effect of {listing(self.adjust_for)} is taken out."]
                if self.adjust_for
                else []
            ),
        ]

    @display.printing
    def summary(self) -> str:
        """What each sensor adds, as text."""
        return display.table_text("Health index", self.table, self._notes())

    def __repr__(self) -> str:
        return f"HealthIndex({counted(len(self.sensors), 'sensor')})"

    def _measured(self, data: Dataset) -> Dataset:
        """With the sensors in the index's units of measure."""
        data, unsure = alignment.in_units(data, dict(zip(self.sensors, self._units, strict=True)))
        for name in unsure:
            at, own = self.sensors.index(name), data.signal == data.signals.index(name)
            ends, sd = self._new[at] + np.array([0, self._change[at]]), self._scatter[at, at] ** 0.5
            size, first = (np.abs(data.value[x]).mean() for x in (own, own & data.begins_path()))
            low = np.abs(ends).min() * (ends.prod() > 0)
            is_small = low > 3 * sd and first < low / alignment.FAR_OFF
            if is_small or size > 2 * (np.abs(ends).max() + 3 * sd):
                raise alignment.other_scale(name, size / np.abs(ends).mean())
        return data

    def apply(self, data: Dataset) -> Dataset:
        """The index as a data set of one signal. Where some sensors are missing, the rest are
        weighed afresh."""
        if isinstance(data, Dataset):
            data = self._measured(treatment.without_mistakes(data))
        if not isinstance(data, Dataset) or not set(self.sensors) & set(data.signals):
            raise DataError(
                f"The index needs readings of {listing(self.sensors)}, from jaxdeg.read. Name "
                f"their columns with {argument('value')}."
            )
        first, table = _table(data, (*self.sensors, *self.adjust_for))
        table, settings = np.split(table, [len(self.sensors)], 1)
        moved = table - _terms(settings, self._ranges) @ self._effects - self._new
        has = ~np.isnan(moved)
        pattern = pd.DataFrame(has).groupby(list(range(has.shape[1]))).ngroup()
        value, least = np.full(len(first), np.nan), self._weighed(has[0] | True)[1]
        for rows in pattern.groupby(pattern).indices.values():
            if (own := has[rows[0]]).any():
                weights, variance = self._weighed(own)
                value[rows] = (
                    moved[rows][:, own] @ weights if variance < _NOISIEST * least else np.nan
                )
        lost = np.isnan(value)
        for at in np.setdiff1d(data.unit, data.unit[first[~lost]])[:1]:
            needed = listing((*self.adjust_for, *self.sensors))
            raise DataError(
                f"Unit {data.units[at]} lacks too much of {needed} for an index at any time. Add "
                "those readings, or leave the unit out."
            )
        left_out = f"Left out {counted(lost.sum(), 'time')} with too few sensors."
        notes = [left_out] if lost.any() else []
        kept, grids = data.take(first[~lost]), gauge.grid_notes(data)
        return replace(
            kept,
            signal=0 * kept.signal,
            signals=("value",),
            value=value[~lost],
            conditions={k: x for k, x in kept.conditions.items() if k not in self.adjust_for},
            history={k: x for k, x in kept.history.items() if k not in self.adjust_for},
            notes=(*(x for x in data.notes if x not in grids), *self._notes(), *notes),
            names={**data.names, "value": "health index"},
            index=self,
            signal_units={},
            censored=None,
            **dict.fromkeys(("resolution", "start", "limits", "alerts"), ()),  # type: ignore[arg-type]
        )

    def _stored(self) -> dict[str, Any]:
        return {name.lstrip("_"): x for name, x in vars(self).items() if name != "_source"}


def restored(stored: dict[str, Any]) -> HealthIndex:
    names: Any = (tuple(map(str, stored[x])) for x in ("sensors", "adjust_for", "dropped"))
    new, change, scatter, ranges, effects = (
        np.array(stored[x], float) for x in ("new", "change", "scatter", "ranges", "effects")
    )
    arrays: Any = new, change, scatter, ranges.reshape(2, -1), effects.reshape(-1, len(new))
    units = tuple(map(str, stored.get("units", map(measures.stated, stored["sensors"]))))
    return HealthIndex(*names, *(*arrays, units))


def _level_at(time: np.ndarray, values: np.ndarray, end: int) -> np.ndarray:
    """Each sensor's, from a line through its readings nearest to the first (0) or last (-1)."""
    found = np.full(values.shape[1], np.nan)
    for j, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))[:: 1 if end == 0 else -1]
        rows = rows[: max(round(_END * len(rows)), 2)]
        if len(rows) > 1:
            x, y = time[rows] - time[rows].mean(), column[rows]
            found[j] = y.mean() + (x @ y) / (x @ x) * (time[end] - time[rows].mean())
    return found


def _effects(terms: np.ndarray, table: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Of the settings on each sensor, beside a cubic in the `share` of its record that has gone."""
    design, found = np.column_stack([terms, np.vander(share, 4)]), []
    for column in table.T:
        rows = ~np.isnan(column + terms.sum(1))
        found.append(np.linalg.lstsq(design[rows], column[rows], 1e-9)[0][: terms.shape[1]])
    return np.array(found).T


def _covariance(rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(pd.DataFrame(rows).cov().to_numpy())


def health_index(data: Dataset, *, adjust_for: str | Sequence[str] = ()) -> HealthIndex:
    """Weigh many sensors into one wear, from units that ran to failure.

    Args:
        data: From `jaxdeg.read`, with a signal for each sensor and with `failed`.
        adjust_for: Signals or stresses, such as load and speed, that move the sensors without being
            wear. A quadratic in them is taken out of each sensor first.
    """
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")
    data = treatment.without_mistakes(data)
    worn = np.flatnonzero(np.isin(data.endings().cause, (endings.EITHER, endings.WEAR)))
    if len(worn) < _LEAST_FAILURES:
        raise DataError(
            f"A health index needs at least {_LEAST_FAILURES} units that wore out, and the data "
            f"has {len(worn)}. Say which failed with {argument('failed')}, or keep one signal "
            f"with {argument('value')}."
        )
    known = [*data.signals, *(name for name, x in data.conditions.items() if x.dtype != object)]
    given = [adjust_for] if isinstance(adjust_for, str) else adjust_for
    asked = [headers.find("adjust_for", str(name), known) for name in given]
    first, table = _table(data, known)
    varies = dict(zip(known, pd.DataFrame(table).nunique() > 1, strict=True))
    sensors = tuple(x for x in data.signals if varies[x] and x not in asked)
    adjusted = tuple(x for x in asked if varies[x])
    if not sensors:
        raise DataError(
            f"No sensor moves, so there is no wear to follow. Check {argument('value')}."
        )
    table, settings = (table[:, [known.index(x) for x in own]] for own in (sensors, adjusted))
    unit, time = data.unit[first], data.time[first]
    ranges = np.array([np.nanmin(settings, 0), np.nanmax(settings, 0)])
    terms = _terms(settings, ranges)
    effects = _effects(terms, table, time / np.maximum(data.endings().end[unit], 1e-300))
    table = table - terms @ effects

    each = pd.Series(unit).groupby(unit).indices
    new, last = (
        np.array([_level_at(time[each[at]], table[each[at]], end) for at in worn])
        for end in (0, -1)
    )
    bends = np.diff(table, 2, axis=0)[unit[2:] == unit[:-2]]
    scatter = _covariance(bends) / 6 + _covariance(last)
    new, last = (pd.DataFrame(x).mean().to_numpy() for x in (new, last))
    for name in np.array(sensors)[np.isnan(last - new)][:1]:
        raise DataError(
            f"{name} was not read twice on any unit that failed. Leave it out of "
            f"{argument('value')}."
        )
    # Gaps and twin sensors can leave the covariance short of positive.
    sd = np.sqrt(np.maximum(np.diag(scatter), 1e-12 * np.nanvar(table, 0) + 1e-300))
    values, vectors = np.linalg.eigh(scatter / np.outer(sd, sd))
    scatter = (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T * np.outer(sd, sd)
    dropped = tuple(x for x in data.signals if not varies[x])
    units = tuple(data.unit_of(x) for x in sensors)
    arrays = new, last - new, scatter, ranges, effects
    return HealthIndex(sensors, adjusted, dropped, *arrays, units, data)
