"""How well the numbers bear out one assignment of the unit, the time and the value.

Time rises within a unit, in regular steps or on a schedule that units share. A value moves with
time, towards the threshold, and a unit's departure from the common trend lasts. Each such trait
earns a few points, on the scale of `headers.weight`; few rows earn less.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data.tables.columns import Column

_MOST_ROWS, _LEAST_UNITS = 4000, 8  # of a large table, whole units are looked at and then thinned


class Clues(NamedTuple):
    """What a command's other arguments say of the table. `names` are a fit's `Dataset.names`."""

    threshold: float | None = None
    relative: bool = False
    stresses: tuple[str, ...] = ()
    names: tuple[tuple[str, str], ...] = ()
    has_failures: bool = False


def restarts(time: np.ndarray, codes: np.ndarray) -> np.ndarray | None:
    """Codes that also change wherever a group's time goes back to near its start, if it does."""
    order = np.argsort(codes, kind="stable")
    own, is_first = pd.Series(time[order]).ffill().to_numpy(), np.diff(codes[order], prepend=-1) > 0
    is_back = (np.diff(own, prepend=np.nan) < 0) & ~is_first
    if not is_back.any() or 3 * (is_back | is_first).sum() > len(own):
        return None
    low = np.fmin.reduce(own)
    is_far = own - low < 0.6 * (np.roll(own, 1) - low)
    runs = np.cumsum((is_back & is_far) | is_first) - 1
    if is_far[is_back].mean() < 0.8 or np.quantile(np.bincount(runs), 0.2) < 3:
        return None
    found = np.empty_like(runs)
    found[order] = runs
    return found


def reach(start: float, far: float, clues: Clues) -> float:
    """From -1 to 1: whether the threshold lies ahead, about as far off as the readings went."""
    if clues.threshold is None:
        return 0.0
    limit = clues.threshold * (start if clues.relative else 1.0)
    if far == start or (share := (limit - start) / (far - start)) <= 0:
        return -1.0
    return float(np.interp(np.log10(share), [-2.5, -1.0, 0.6, 2.6], [-1, 1, 1, -1]))


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    return float(x @ y / size) if (size := np.sqrt((x @ x) * (y @ y))) > 1e-12 else 0.0


class Movement(NamedTuple):
    """Of a value. `trend` and `persistence` are correlations, and `reach` is as above."""

    trend: float
    persistence: float
    reach: float
    score: float


class Paths:
    """The rows in the groups that `codes` makes, each group in the order of `time`."""

    def __init__(self, codes: np.ndarray, time: Column, order: np.ndarray) -> None:
        """`order` is from `sample`."""
        assert time.numbers is not None
        is_lost = np.isnan(time.numbers[order])
        order, self.lost = order[~is_lost], min(is_lost.mean(), 0.3)
        self.group, self.column = pd.factorize(codes[order])[0], time
        self.is_step = np.diff(self.group) == 0
        self.as_listed = np.diff(time.numbers[order])[self.is_step]
        self.rows = order[np.lexsort((time.numbers[order], self.group))]
        self.time, steps = time.numbers[self.rows], self.is_step.sum()
        self.is_new = np.append(True, ~self.is_step | (np.diff(self.time) > 0))[: len(self.rows)]
        self.certainty = steps / (steps + 1)

    @staticmethod
    def sample(codes: np.ndarray) -> np.ndarray:
        """Rows to look at, by group and then as they are listed."""
        rows = np.flatnonzero(
            codes < max(_LEAST_UNITS, (codes.max() + 1) * _MOST_ROWS / len(codes))
        )
        rows = rows[np.argsort(codes[rows], kind="stable")]
        starts = np.arange(len(rows)) // 4  # runs of four are kept, so that repeats still show
        return rows[starts % -(-len(rows) // _MOST_ROWS) == 0]

    @property
    def distinct(self) -> float:
        """The share of rows that do not repeat a time of their group."""
        return float(self.is_new.mean()) if len(self.rows) else 0.0

    @cached_property
    def rising(self) -> float:
        """1 if time always rises as the rows are listed, and 0 if it is near chance."""
        moves = self.as_listed[self.as_listed != 0]
        share = (moves > 0).mean() if len(moves) else 0.5
        return float(np.interp(share, [0.0, 0.1, 0.75, 0.98], [-0.2, 0, 0, 1]))

    def shared(self, numbers: np.ndarray) -> float:
        """The share of these that many of the groups have."""
        is_kept = self.is_new & ~np.isnan(numbers)
        codes, count = pd.factorize(numbers[is_kept])[0], self.group[-1] + 1
        groups = np.bincount(np.unique(codes * count + self.group[is_kept]) // count)
        return float((groups[codes] >= max(2, count / 4)).mean())

    def schedule(self, numbers: np.ndarray) -> float:
        """From 0 to 1: how far these go in equal steps, and are the same for all groups."""
        is_kept = self.is_new & ~np.isnan(numbers)
        steps = np.diff(numbers[is_kept])[np.diff(self.group[is_kept]) == 0]
        if not steps.any():
            return 0.0
        is_equal = np.isclose(steps[1:], steps[:-1], rtol=1e-6, atol=0) & (steps[1:] != 0)
        regular = is_equal.mean() if len(steps) > 1 else 0.0
        if not self.group[-1]:
            return float(regular)
        return float(0.4 * regular + 0.6 * self.shared(numbers) * (steps != 0).mean())

    @cached_property
    def timeliness(self) -> float:
        """The points for `time` as the time of these groups."""
        if not len(self.rows) or (self.is_step.any() and not self.as_listed.any()):
            return -6.0
        firsts = self.time[np.append(True, ~self.is_step)]
        lasts = self.time[np.append(~self.is_step, True)]
        is_apart = len(firsts) > 1 and (np.sort(firsts)[1:] > np.sort(lasts)[:-1]).all()
        if self.column.is_dates:
            kind = 2.0 + self.schedule(self.time)
        else:
            kind = 3 * self.schedule(self.time) + 0.5 * (firsts == 0).mean()
            kind -= 4 * (self.time.min() < 0) + 3 * (is_apart and self.is_step.any())
            kind -= 3 * (self.column.is_row_number and self.column.weight("time") <= 0)
            kind -= 10 * self.lost
        kind -= 3 * (self.is_new.sum() <= 2 * len(firsts) < len(self.rows) / 2)  # as a stress is
        return float(self.certainty * (2.5 * self.rising + kind))

    def _ranks(self, column: Column, rows: np.ndarray) -> np.ndarray:
        assert column.numbers is not None
        left, right = (
            column.ordered.searchsorted(column.numbers[rows], x) for x in ("left", "right")
        )
        return (left + right) / len(column.ordered) - 1

    def movement(self, value: Column, clues: Clues, levels: np.ndarray | None = None) -> Movement:
        """Departures are from a trend for each of `levels`, or from one for all."""
        assert value.numbers is not None
        numbers = value.numbers[self.rows]
        is_read = ~np.isnan(numbers)
        if is_read.sum() < 2:
            return Movement(0.0, 0.0, 0.0, -3.0)
        rows, group = self.rows[is_read], pd.factorize(self.group[is_read])[0]
        x, y = self._ranks(self.column, rows), self._ranks(value, rows)

        def centred(z: np.ndarray) -> np.ndarray:
            return z - (np.bincount(group, z) / np.bincount(group))[group]

        slope, pooled = (
            _correlation(centred(x), centred(y)),
            _correlation(x - x.mean(), y - y.mean()),
        )
        trend = abs(0.7 * slope + 0.3 * pooled)

        off, level = y.copy(), 0 * group if levels is None else levels[rows]
        for own in (level == each for each in np.unique(level)[:50]):
            basis = np.vander(x[own], min(len(np.unique(x[own])), 5))
            off[own] -= basis @ np.linalg.lstsq(basis, y[own])[0]
        is_step = np.diff(group) == 0
        persistence = _correlation(off[1:][is_step], off[:-1][is_step]) * (group[-1] > 0)

        sign, read = np.sign(slope or pooled) or 1.0, numbers[is_read]
        start = np.median(read[x <= np.quantile(x, 0.03)])
        towards = reach(start, sign * np.quantile(sign * read, 0.99), clues)
        is_steady = is_step.any() and not np.diff(read)[is_step].any()
        is_clock = abs(_correlation(*map(centred, (self.time[is_read], read)))) > 1 - 1e-7
        unlike = 2.5 * self.schedule(numbers) + 3 * is_steady + 5 * (is_clock and is_step.sum() > 4)
        score = self.certainty * (3 * trend - unlike)
        score += 3 * towards * (1.0 if towards < 0 else min(trend / 0.2, 1.0))
        return Movement(
            trend, persistence, towards, score - 6 * value.is_row_number * self.certainty
        )
