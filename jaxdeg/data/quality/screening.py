"""Readings that look like mistakes, and units that look renewed. Nothing here changes the data.

A monotone path never turns back, however large its steps, and any other turns back by no more than
its own scatter allows. So a suspect is a reading that turns back by much more than that.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxdeg.data.dataset import Dataset

_CODES = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -99.0, -99.9, 999.0, 9999.0, 99999.0, 9.9e37)
_FALSE_ALARMS = 0.002  # for a whole file, if the scatter is normal
_LEAST_SCORE = 6.0
_MATERIAL = 0.1  # of a path's usual change over the test


class Findings(NamedTuple):
    """Rows of the data. `renewed` holds the first after each drop, `stuck` whole paths, and
    `shut_down` all that was read after a rig stopped.

    The rest say how plain those are. Of the wild readings, the `gross` cannot be wear, and `leaps`
    may be failures. Of the drops, `setbacks` are those after which the wear does not start over.
    """

    codes: np.ndarray
    dropouts: np.ndarray
    wild: np.ndarray
    stuck: np.ndarray
    shut_down: np.ndarray
    renewed: np.ndarray
    gross: np.ndarray
    leaps: np.ndarray
    setbacks: np.ndarray

    @classmethod
    def of_codes(cls, rows: np.ndarray) -> "Findings":
        return cls._make([rows, *[rows[:0]] * (len(cls._fields) - 1)])

    @property
    def suspects(self) -> np.ndarray:
        """The readings that the fit may be better without."""
        return np.unique(np.concatenate([self.mistakes, self.wild, self.stuck]))

    @property
    def mistakes(self) -> np.ndarray:
        """Those of them that are plainly no wear."""
        return np.unique(np.concatenate([self.codes, self.dropouts, self.shut_down, self.gross]))


def _by(values: np.ndarray, keys: np.ndarray, how: str) -> np.ndarray:
    return pd.Series(values).groupby(keys).transform(how).to_numpy()


class _Paths:
    """Some rows of one signal, mirrored so that they rise."""

    def __init__(self, data: Dataset, rows: np.ndarray, direction: float) -> None:
        self.data, self.rows, self.direction = data, rows, direction
        own = data.take(rows)
        self.time, self.value, self.begins = own.time, direction * own.value, own.begins_path()
        self.path, self.ends = np.cumsum(self.begins) - 1, np.roll(self.begins, -1)
        self.first = self.value[self.begins][self.path]
        self.change = self.value[self.ends][self.path] - self.first
        self.group = own.levels_of_stress()[self.ends][self.path]
        self.step, self.gap = (x - self.shifted(x, -1) for x in (self.value, self.time))
        gaps = np.diff(np.unique(self.value))
        self.grid = gaps.min() if len(gaps) else 0.0

    def without(self, is_out: np.ndarray) -> "_Paths":
        is_kept = is_out.all() or not is_out.any()
        return self if is_kept else _Paths(self.data, self.rows[~is_out], self.direction)

    def shifted(self, column: np.ndarray, by: int) -> np.ndarray:
        """The entry `by` readings later in the same path, or NaN."""
        at = np.arange(len(column)) + by
        inside = np.clip(at, 0, len(column) - 1)
        return np.where((at == inside) & (self.path[inside] == self.path), column[inside], np.nan)

    def tolerance(self) -> np.ndarray:
        """How far each reading may turn back. Infinite where there are too few to tell."""
        after, later = self.shifted(self.step, 1), self.shifted(self.gap, 1)
        bend = (self.step * later - after * self.gap) / (self.gap + later)
        moment = self.group * len(self.time) + pd.factorize(self.time)[0]
        together = _by(np.abs(bend - _by(bend, moment, "median")), moment, "median")
        spreads = [_by(np.abs(bend), keys, "median") for keys in (self.group, self.path)]
        spreads += [np.where(_by(bend, moment, "count") > 3, together, 0.0)]
        sd = np.fmax(1.4826 * np.fmax.reduce(spreads), self.grid / 2)
        count = _by(bend, self.group, "count")
        at, counts = pd.factorize(count)
        score = -stdtrit(np.maximum(counts / 4, 1.0), _FALSE_ALARMS / len(bend))[at]
        stretch = np.sqrt(
            np.fmax(np.fmax(self.gap, later) / _by(self.gap, self.group, "median"), 1)
        )
        least = _MATERIAL * _by(np.abs(self.change), self.group, "median")
        found = np.maximum(np.maximum(score, _LEAST_SCORE) * sd * stretch, least)
        return np.where(count < 6, np.inf, found)


def _codes(values: np.ndarray) -> np.ndarray:
    """Numbers that loggers write for a missing reading, where they lie far from the real ones."""
    is_code = np.isin(values, _CODES)
    if is_code.all():
        return ~is_code
    low, high = values[~is_code].min(), values[~is_code].max()
    return is_code & ((values < 2 * low - high) | (values > 2 * high - low))


def _dropouts(paths: _Paths) -> np.ndarray:
    """Zeros, in runs of any length, that the readings on either side do not lead to."""
    is_zero = paths.value == 0
    is_zero &= ~(paths.begins & (is_zero[paths.begins].mean() > 0.25))  # a usual start
    if not (is_zero.any() and paths.value.any()):
        return np.zeros_like(is_zero)
    rest, tolerance = paths.without(is_zero), np.full(len(is_zero), np.nan)
    tolerance[~is_zero] = rest.tolerance()
    known = pd.DataFrame({"value": np.where(is_zero, np.nan, paths.value), "tolerance": tolerance})
    before, after = (getattr(known.groupby(paths.path), x)().to_numpy() for x in ("ffill", "bfill"))
    low, high = (f(before[:, 0], after[:, 0]) for f in (np.fmin, np.fmax))
    excess, usual = np.maximum(low, -high), np.median(np.abs(rest.change))
    is_far = excess > np.fmax(before[:, 1], after[:, 1])
    # At an end, the path may really be heading for 0.
    is_onward = (np.isnan(before[:, 0]) & (low > 0)) | (np.isnan(after[:, 0]) & (high < 0))
    return is_zero & is_far & (excess > np.where(is_onward, usual, 0.6 * np.maximum(high, -low)))


def _spikes(paths: _Paths) -> np.ndarray:
    """One or two readings from which the path comes back."""
    tolerance, found = paths.tolerance(), np.zeros(len(paths.value), bool)
    for length in (1, 2):
        before, after = paths.shifted(paths.value, -1), paths.shifted(paths.value, length)
        own = paths.value, paths.shifted(paths.value, length - 1)
        excess = np.maximum(
            np.minimum(*own) - np.maximum(before, after),
            np.minimum(before, after) - np.maximum(*own),
        )
        jump = np.maximum(np.abs(own[0] - before), np.abs(own[1] - after))
        is_spike = (excess > tolerance) & (excess > 0.6 * jump)
        is_spike &= ~(np.roll(found, 1) | found | np.roll(found, -1) | np.roll(found, -2))
        found |= is_spike | np.roll(is_spike, length - 1)
    return found


def _wild_ends(paths: _Paths, tolerance: np.ndarray) -> np.ndarray:
    """A first or last reading that turns back, or whose step dwarfs all that the others show."""
    step = np.where(paths.begins, paths.shifted(paths.step, 1), paths.step)
    inner = paths.value[~paths.begins & ~paths.ends]
    if len(inner) < 12:
        return np.zeros(len(step), bool)
    gap = np.where(paths.begins, paths.shifted(paths.gap, 1), paths.gap)
    stretch = np.maximum(gap / np.nanmedian(paths.gap), 1.0)
    is_huge = step > 2 * np.ptp(inner) * stretch
    is_odd = np.abs(paths.value - np.median(paths.value[paths.begins])) > np.abs(step) / 2
    turns = -step > 1.5 * tolerance
    return (paths.ends | (paths.begins & is_odd)) & (turns | (is_huge & np.isfinite(tolerance)))


def _renewals(paths: _Paths, tolerance: np.ndarray) -> np.ndarray:
    """Many of them inflate the tolerance, but they stand out where nothing else turns back."""
    worn, drop = paths.shifted(paths.value, -1) - paths.first, -paths.step
    is_deep = (drop > 0.6 * worn) & (worn > 3 * _by(np.abs(drop), paths.path, "median"))
    others = drop[~paths.begins & ~is_deep]
    is_monotone = len(others) >= 20 and (others < 0).mean() > 0.98
    found = ((drop > 1.5 * tolerance) & (drop > 0.3 * worn) & (worn > 0)) | (is_deep & is_monotone)
    # In a long path it must last, and be from a level that had lasted: a dip recovers.
    starts, sizes = np.flatnonzero(paths.begins)[paths.path], np.bincount(paths.path)[paths.path]
    for at in np.flatnonzero(found & (sizes >= 30))[:5000]:
        first, reach = starts[at], sizes[at] // 10
        before = np.median(paths.value[max(first, at - reach) : at])
        after = np.median(paths.value[at : min(first + sizes[at], at + reach)])
        found[at] = at - first >= reach and before - after > max(
            0.3 * (before - paths.first[at]), tolerance[at], drop[at] / 4
        )
    return found


def _stuck(paths: _Paths) -> np.ndarray:
    """Paths that stay put, where the others under the same stress all move."""
    change, group = paths.change[paths.begins], paths.group[paths.begins]
    usual, others = _by(change, group, "median"), _by(change, group, "count") - 1
    spread = 1.4826 * _by(np.abs(change - usual), group, "median")
    span = (_by(paths.value, paths.path, "max") - _by(paths.value, paths.path, "min"))[paths.begins]
    length = paths.time[paths.ends] - paths.time[paths.begins]
    is_long = (np.bincount(paths.path) > 3) & (length >= _by(length, group, "median") / 2)
    is_flat = (span == 0) & (others > 1) & (usual > 5 * paths.grid)
    is_slow = (span < 0.1 * usual) & (others > 3) & (usual > 6 * spread)
    return (is_long & (is_flat | is_slow))[paths.path]


def _is_common(paths: _Paths, is_so: np.ndarray) -> np.ndarray:
    """Where it is so of at least two units at one time, and of most that were read then."""
    count = _by(is_so, paths.time, "sum")
    return is_so & (count > 1) & (2 * count > _by(is_so, paths.time, "count"))


def _from_on(paths: _Paths, is_first: np.ndarray) -> np.ndarray:
    """These readings, and the rest of their paths."""
    return _by(is_first, paths.path, "cummax")


def _leaps(paths: _Paths) -> np.ndarray:
    """Late steps that come out of nowhere, dwarf all wear before them, and lead to no more."""
    level, back = pd.Series(paths.value).groupby(paths.path), np.s_[::-1]
    worn = paths.shifted((level.cummax() - level.cummin()).to_numpy(), -1)
    high, low = (_by(paths.value[back], paths.path[back], x)[back] for x in ("cummax", "cummin"))
    pace = _by(np.abs(paths.step) / paths.gap, paths.path, "median")
    before = np.fmax(np.abs(paths.shifted(paths.step / paths.gap, -1)), pace) * paths.gap
    is_late = level.cumcount().to_numpy() >= np.maximum(np.bincount(paths.path)[paths.path] / 2, 4)
    is_huge = paths.step > np.maximum(2 * _by(worn, paths.time, "max"), 10 * before)
    return is_late & is_huge & (high - low < paths.step / 4)


def _after_drops(paths: _Paths, is_drop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the drops: those at which the rig stopped, and those after which the wear starts over.

    What follows a drop is set beside the same ages of the unit's first path.
    """
    left, pace, count = np.full((3, len(is_drop)), np.nan)
    breaks = np.append(np.flatnonzero(is_drop | paths.begins), len(is_drop))
    starts, usual_step = np.flatnonzero(paths.begins), _by(paths.step, paths.group, "median")
    for at in np.flatnonzero(is_drop):
        first = starts[paths.path[at]]
        early = slice(first, breaks[np.searchsorted(breaks, first, "right")])
        last = breaks[np.searchsorted(breaks, at, "right")] - 1
        ages = paths.time[[at, last]] - paths.time[at - 1]
        usual = np.interp(ages, paths.time[early] - paths.time[first], paths.value[early])
        worn = paths.value[at - 1] - paths.first[at]
        step = max(usual[0] - paths.first[at], usual_step[at])
        left[at], count[at] = (paths.value[at] - paths.first[at] - 2 * step) / worn, last - at + 1
        if usual[1] - usual[0] > 0.03 * worn:
            pace[at] = (paths.value[last] - paths.value[at]) / (usual[1] - usual[0])
    is_common = _is_common(paths, is_drop)
    pace = np.where(is_common, _by(pace, paths.time, "median"), pace)
    is_last = _by(is_drop, paths.path, "cumsum") == _by(is_drop, paths.path, "sum")
    is_idle = is_drop & is_last & ~(pace > 0.4)
    lowest = _by(np.where(_from_on(paths, is_drop), np.nan, paths.value), paths.path, "min")
    is_below_new = lowest - paths.value > 0.1 * (paths.shifted(paths.value, -1) - paths.first)
    is_stop = is_idle & (is_common | is_below_new)
    return is_stop, is_drop & ~is_stop & (left < 0.25) & ~((pace < 0.4) & (count > 3))


def _of_signal(data: Dataset, signal: int, direction: float, most: float) -> Findings:
    rows = np.flatnonzero((data.signal == signal) & (data.sides == 0))
    is_code = _codes(data.value[rows]) if len(rows) else np.zeros(0, bool)
    if data.take(rows[~is_code]).begins_path().all():
        return Findings.of_codes(rows[is_code])
    paths = _Paths(data, rows[~is_code], direction)
    dropouts = paths.rows[is_out := _dropouts(paths)]
    paths = paths.without(is_out)
    is_spike = _spikes(paths)
    spikes, paths = paths.rows[is_spike], paths.without(is_spike)
    is_off = _from_on(paths, _is_common(paths, _leaps(paths)))
    shut_down, paths = paths.rows[is_off], paths.without(is_off)

    tolerance = np.minimum(paths.tolerance(), most)
    is_end, is_drop = _wild_ends(paths, tolerance), _renewals(paths, tolerance)
    # What most units do at one time needs less evidence, for it inflates the tolerance there.
    is_deep = -paths.step > 0.5 * np.abs(paths.shifted(paths.value, -1) - paths.first)
    is_sheer = -paths.step > 20 * _by(np.abs(paths.step), paths.path, "median")
    is_drop |= _is_common(paths, is_deep) & (_by(is_drop, paths.time, "sum") + is_sheer > 1)
    is_renewed, is_end = (
        is_drop & ~paths.ends & ~np.roll(is_end, 1),
        is_end | (is_drop & paths.ends),
    )
    is_stop, starts_over = _after_drops(paths, is_renewed)
    is_renewed &= ~is_stop

    # A wild reading is gross if it lies further from its neighbour than a path goes in all.
    is_told = is_end & (np.bincount(paths.path)[paths.path] > 2)  # of two, either may be wrong
    wild = np.union1d(spikes, paths.rows[is_told & paths.begins])
    sound = paths.rows[~is_end] if (~is_end).any() else paths.rows
    beside = data.value[sound[np.searchsorted(sound, wild).clip(0, len(sound) - 1)]]
    span = _by(paths.value[~is_end], paths.path[~is_end], "max") - _by(
        paths.value[~is_end], paths.path[~is_end], "min"
    )
    is_gross = np.abs(data.value[wild] - beside) > np.median(span if len(span) else np.inf)
    is_last, has_failed = is_told & paths.ends, data.endings().cause[data.unit[paths.rows]] > 0
    return Findings(
        codes=rows[is_code],
        dropouts=dropouts,
        wild=np.union1d(spikes, paths.rows[is_end]),
        stuck=paths.rows[_stuck(paths) & (_by(is_renewed | is_stop, paths.path, "sum") == 0)],
        shut_down=np.union1d(shut_down, paths.rows[_from_on(paths, is_stop)]),
        renewed=paths.rows[is_renewed],
        gross=np.union1d(wild[is_gross], paths.rows[is_last & (paths.step < 0)]),
        leaps=paths.rows[is_last & _leaps(paths) & ~has_failed],
        setbacks=paths.rows[is_renewed & ~starts_over],
    )


def screen(data: Dataset, like: Dataset | None = None) -> Findings:
    """`like` is other data of the same signals, which lends its directions and its scatter."""
    directions, most = data.directions(), np.full(len(data.signals), np.inf)
    with np.errstate(all="ignore"):
        for at, name in enumerate(data.signals if like is not None else ()):
            assert like is not None
            if name in like.signals or len(like.signals) == len(data.signals) == 1:
                j = like.signals.index(name) if name in like.signals else 0
                directions[at] = like.directions()[j]
                paths = _Paths(like, np.flatnonzero(like.signal == j), directions[at])
                most[at] = np.quantile(paths.tolerance(), 0.9, method="higher")
        each = [_of_signal(data, j, directions[j], most[j]) for j in range(len(data.signals))]
    return Findings(*(np.sort(np.concatenate(rows)) for rows in zip(*each, strict=True)))
