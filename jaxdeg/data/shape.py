"""What the paths of one signal look like, in figures that are cheap to get."""

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset

_MOST_UNITS, _MOST_READINGS = 200, 200  # that are looked at; the second for each unit
_NOISES = np.append(0, np.geomspace(0.02, 1e3, 20))  # an error's variance, over a step's


def _schedules(data: Dataset, least: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of times, with a row of readings for each path that has them."""
    data, alike = data.averaged(), dict[bytes, tuple[np.ndarray, list]]()
    edges = np.append(np.flatnonzero(data.begins_path()), len(data))
    for at in np.flatnonzero(np.diff(edges) >= least)[:_MOST_UNITS]:
        rows = slice(edges[at], min(edges[at + 1], edges[at] + _MOST_READINGS))
        time = data.time[rows]
        alike.setdefault(time.tobytes(), (time, []))[1].append(data.value[rows])
    return [(time, np.array(values)) for time, values in alike.values()]


def jitter(data: Dataset) -> float:
    """How surely successive steps undo each other, as errors of reading make them: a normal score.

    It is minus the steps' first autocorrelation about a smooth trend, less what the trend accounts
    for.
    """
    total = variance = 0.0
    for time, values in _schedules(data, 6):
        x, gaps = time / time.max(), np.sqrt(np.diff(time))
        basis = np.linalg.qr(np.diff([x, np.sqrt(x), x**2]).T / gaps[:, None])[0]
        rest = np.eye(len(gaps)) - basis @ basis.T
        lag = rest @ (np.eye(len(gaps), k=1) + np.eye(len(gaps), k=-1)) @ rest / 2
        free, trace = len(gaps) - 3, np.trace(lag)
        for rates in np.diff(values) / gaps:
            if (squares := rates @ rest @ rates) > 1e-20 * (rates @ rates):
                total += free * (rates @ lag @ rates / squares) - trace
                variance += 2 * (free * (lag**2).sum() - trace**2) / (free + 2)
    return float(-total / np.sqrt(variance)) if variance else 0.0


def evidence_of_noise(data: Dataset, is_straight: bool, is_pooled: bool) -> float:
    """Twice the log-likelihood that an error of reading adds to independent steps, about each
    unit's own trend. If there is no such error, it is 0 or χ² on one degree of freedom.

    If the scatter `is_pooled`, it is of one size for all units.
    """
    parts = []
    for time, values in _schedules(data, 4 if is_straight else 6):
        x, gaps = time / time.max(), np.diff(time) / np.median(np.diff(time))
        trend = np.diff([x] if is_straight else [x, np.sqrt(x), x**2]).T / np.sqrt(gaps)[:, None]
        rest = np.linalg.qr(trend, "complete")[0][:, trend.shape[1] :].T / np.sqrt(gaps)
        of_errors = rest @ np.diff(np.eye(len(x)), axis=0)
        sizes, axes = np.linalg.eigh(of_errors @ of_errors.T)
        variances = 1 + _NOISES[:, None] * sizes
        each = (np.diff(values) @ rest.T @ axes) ** 2 @ (1 / variances).T
        shared = np.log(variances).sum(1), np.full(len(_NOISES), len(sizes))
        parts += [(x, *shared) for x in each[each[:, 0] > 1e-20 * np.ptp(values, 1) ** 2]]
    if not parts:
        return 0.0
    squares, logs, counts = np.sum(parts, 0)[:, None] if is_pooled else np.stack(parts, 1)
    deviances = (counts * np.log(squares) + logs).sum(0)
    return float(deviances[0] - deviances.min())


def setbacks(data: Dataset) -> float:
    """The share of later readings that are not beyond all their unit's earlier ones."""
    best = pd.Series(data.directions()[0] * data.value).groupby(data.unit).cummax()
    is_later = ~data.begins_path()
    return float((np.diff(best, prepend=np.nan) <= 0)[is_later].mean()) if is_later.any() else 1.0


def is_staggered(data: Dataset) -> bool:
    """Whether units were first read at ages that differ by much of the time that they were seen."""
    first = data.time[data.begins_path()]
    seen = data.time[np.roll(data.begins_path(), -1)] - first
    return bool(np.ptp(np.quantile(first, [0.15, 0.85])) > 0.5 * seen.mean() > 0)


def steps(data: Dataset) -> np.ndarray:
    """Each change along a path, positive the way that the first signal wears."""
    return (data.directions()[0] * np.diff(data.value))[~data.begins_path()[1:]]


def mean_change(data: Dataset) -> float:
    """The mean size of a step from one reading to the next."""
    return float(np.abs(steps(data)).mean())


def rates(data: Dataset, signal: int) -> pd.DataFrame:
    """By position of unit: its `rate` from first reading to last, and its `level` of stress."""
    table = pd.DataFrame({"time": data.time, "value": data.value, "level": data.levels_of_stress()})
    own = data.signal == signal
    paths = table[own].groupby(data.unit[own])
    change = paths.last() - paths.first()
    rate = (change["value"] / change["time"])[change["time"] > 0]
    return pd.DataFrame({"rate": rate, "level": paths["level"].last()[rate.index]})


def fast_group(data: Dataset) -> pd.Series:
    """By position, the units that wear far faster than is usual at their stress, and by how many
    times. There are none unless Shapiro and Wilk's test refuses lognormal rates."""
    table = rates(data, 0).iloc[:_MOST_UNITS]
    table = table[table.groupby("level")["rate"].transform("size") >= 5]
    rate = data.directions()[0] * table["rate"]
    if len(rate) < 10 or not (rate > 0).all():
        return rate.iloc[:0]
    off = np.log(rate / rate.groupby(table["level"]).transform("median"))
    fast = off[off > max(3.5 * off.abs().median() / 0.6745, np.log(1.25))]
    if len(fast) < max(2, 0.05 * len(off)):
        return rate.iloc[:0]
    from scipy.stats import shapiro

    return np.exp(fast) if shapiro(off).pvalue < 0.001 else rate.iloc[:0]
