"""The failures that the test itself saw, and whether a fitted life agrees with them."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincc

from jaxdeg.data import shape
from jaxdeg.data.crossings import crossings, smoothed
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.endings import EITHER, is_own
from jaxdeg.failure.model import KINDS
from jaxdeg.families import presets
from jaxdeg.life.host import OnHost
from jaxdeg.life.state import OF_THRESHOLD
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.profiles import Profile, column_of
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.service import is_constant

_SLACK = 1.1  # a life within this factor of the crossings agrees with them
_CHANCE = 0.005  # for each comparison
_SHARES = {0.01: "B1", 0.1: "B10", 0.5: "median", 0.999: ""}
_MOST_SETTINGS = 60
_FACTORS = np.array([1.0, 1.02, 1.04, 1.06, 1.1, 1.15, 1.25, 1.5, 2, 4])  # in time, that are tried


class _Evidence(NamedTuple):
    chance: float
    words: str
    way: str


def saw_crossings(fit: Any) -> bool:
    """Units that were met late and seen briefly show no more than a specimen does."""
    return fit.model.follows_units and not shape.is_staggered(fit.data)


@functools.lru_cache(maxsize=4)
def levels(data: Dataset, relative: bool) -> Dataset | None:
    """The readings with less of their error; if `relative`, as shares of the level at time 0."""
    value = smoothed(data)
    if relative:
        begins, is_early = data.begins_path(), data.time <= 0.02 * data.time.max()
        if not is_early.any():
            return None
        own = np.where(is_early, value, np.nan)[begins][np.cumsum(begins) - 1]
        value = value / np.where(np.isnan(own) | begins.all(), np.median(value[is_early]), own)
    return replace(data, value=value)


def failures(fit: Any, threshold: Any, signal: Any = None, relative: bool = False) -> pd.DataFrame:
    """A row per unit: its first `row`, a `time`, and whether it had `crossed` then.

    That is the first crossing of any signal that counts, or any failure that the model has. For a
    specimen it is the time of its test.
    """
    if not presets.failure_of(fit.model):
        return _crossings(fit, threshold, signal, relative)
    rows, ended = np.flatnonzero(fit.data.begins_path()), fit.data.endings()
    since, end, cause = (x[fit.data.unit[rows]] for x in ended)
    counts = np.isin(cause, (EITHER, *KINDS[str(presets.failure_of(fit.model))]))
    table = pd.DataFrame({"time": (np.maximum(since, 0) + end) / 2, "crossed": counts, "row": rows})
    if not is_own(threshold) and saw_crossings(fit):
        more = _crossings(fit, threshold, signal, relative)
        table = pd.concat([table, more[more["crossed"]]]).sort_values("time").drop_duplicates("row")
    return table.sort_values("row", ignore_index=True)


def _crossings(fit: Any, threshold: Any, signal: Any, relative: bool) -> pd.DataFrame:
    if (data := levels(fit.data, relative)) is None:
        return pd.DataFrame({"time": [], "crossed": [], "row": np.zeros(0, int)})
    names = data.signals if signal is None else tuple(map(str, np.atleast_1d(signal)))
    given = np.size(list(threshold) if isinstance(threshold, dict) else threshold)
    if given < len(data.signals):
        own = (
            threshold
            if isinstance(threshold, dict)
            else zip(names, np.ravel(threshold), strict=True)
        )
        threshold = dict.fromkeys(data.signals, 0.0) | dict(own)
    if saw_crossings(fit):
        rows, table = np.flatnonzero(data.begins_path()), crossings(data, threshold)
        keys = [data.block[rows], data.unit[rows]]
    else:
        is_last = np.roll(data.begins_path(), -1) | (not fit.model.follows_units)
        rows = np.flatnonzero(is_last)
        keys = [x[rows] for x in (data.block, data.unit, data.time)]
        excess = data.value - data.per_signal("threshold", threshold)[data.signal]
        is_past = data.directions()[data.signal] * excess >= 0
        table = pd.DataFrame({"time": data.time[rows], "crossed": is_past[rows]})
    table = table[["time", "crossed"]].assign(row=rows, key=table.groupby(keys).ngroup())
    table = table[np.isin(np.array(data.signals)[data.signal[rows]], names)]
    first = table.sort_values(["crossed", "time"], ascending=[False, True]).drop_duplicates("key")
    return first.drop(columns="key").sort_values("row", ignore_index=True)


def comparable(result: Any, threshold: PerSignal, options: dict[str, Any]) -> pd.DataFrame | None:
    """`failures` for the units that were followed under these options of life, if any were."""
    at, is_followed = options.get("at"), saw_crossings(result)
    if not is_followed or options.keys() - {"at", *OF_THRESHOLD}:
        return None
    table = failures(result, threshold, options.get("signal"), bool(options.get("relative")))
    if isinstance(result.model, Predicting) and at is not None and is_constant(at):
        model, profiles = result.model.meet(result.data)
        level = Profile(np.zeros(0), model.scheme.level(at, "at")).level(0)
        is_alike = np.array([not len(x.changes) and x.level(0) == level for x in profiles.each])
        table = table[is_alike[profiles.by_row[table["row"]]]]
    return table if len(table) and (at is None or is_constant(at)) else None


def survival(table: pd.DataFrame) -> pd.Series:
    """Kaplan and Meier's estimate from `failures`, just after each time."""
    each = table.groupby("time")["crossed"].agg(["sum", "size"])
    return (1 - each["sum"] / each["size"][::-1].cumsum()[::-1]).cumprod()


def _usage_rates(data: Dataset, scales: list[str], row: int) -> dict[str, float]:
    own = np.flatnonzero(data.unit == data.unit[row])[-1]
    return {name: float(data.scales[name][own] / data.time[own]) for name in scales}


def _settings(fit: Any, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The units that shared a stress and a rate of use, with the options of their life."""
    data, rows = fit.data, table["row"].to_numpy()
    usages = [name for name in fit.model.scales if name != "time"]
    profiles = fit.model.meet(data)[1] if isinstance(fit.model, Predicting) else None
    keys = (
        rows
        if usages or fit.model.conditions
        else 0 * rows
        if profiles is None
        else profiles.by_row[rows]
    )
    groups = [part for _, part in table.groupby(keys) if part["time"].any()]
    for part in groups[:: -(-len(groups) // _MOST_SETTINGS) or 1]:
        row = part["row"].iloc[0]
        options: dict[str, Any] = {"usage_rate": _usage_rates(data, usages, row)} if usages else {}
        if profiles is not None:
            options["at"] = profiles.each[profiles.by_row[row]].as_table(data.time.max())
        if fit.model.conditions:
            names = {x: column_of(data, x) for x in fit.model.conditions}
            is_own = (data.unit == data.unit[row]) & (data.time > 0)
            held = {x: np.unique(data.conditions[column][is_own]) for x, column in names.items()}
            if max(map(len, held.values())) > 1 or not is_constant(options.get("at", {})):
                continue  # a story's life is known under constant conditions alone
            options["at"] = options.get("at", {}) | {name: x[0] for name, x in held.items()}
        yield part, options


def _shares(
    fit: Any, threshold: PerSignal, options: dict, factors: Any
) -> list[tuple[dict, np.ndarray]]:
    """By setting and unit: whether it crossed, and the fitted F at its time by each factor."""
    options = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    table, found = (
        failures(fit, threshold, options.get("signal"), bool(options.get("relative"))),
        [],
    )
    for part, own in _settings(fit, table):
        passage = fit._remaining(threshold, None, None, **options | own).passage.coarse()
        part = part.iloc[:: -(-len(part) // (2000 if len(factors) < 3 else 100))]
        times, at = np.unique(part["time"], return_inverse=True)
        host, wanted = OnHost(passage, fit.params), times[:, None] * factors
        if (
            wanted.size > 100 and len(factors) > 2
        ):  # fewer are worked out, and the rest interpolated
            grid = np.unique(np.quantile(wanted, np.linspace(0, 1, 96)))
            shares = np.interp(wanted, grid, np.exp(host.log_tails(grid)[1]))
        else:
            shares = np.exp(host.log_tails(wanted)[1])
        found.append((own, np.column_stack([part["crossed"], shares[at]])))
    return found


def slack(fit: Any, threshold: PerSignal, options: dict[str, Any]) -> float:
    """The least factor in time that brings the fitted life into line with the crossings.

    They are in line if Kaplan and Meier's estimate is within its own scatter of the fitted F. That
    is less than for new units, since the model was fitted to these, so it holds even for one.
    """
    if not saw_crossings(fit) or len(fit.data.signals) > 1:
        return 1.0
    each = _shares(fit, threshold, options, np.append(_FACTORS, 1 / _FACTORS))
    if not each:
        return 1.0
    table = np.concatenate([shares for _, shares in each])
    table = table[np.lexsort((-table[:, 0], table[:, 1:].mean(1), table[:, 1].round(3)))]
    crossed, (most, least) = table[:, 0], np.split(table[:, 1:], 2, axis=1)
    left = np.arange(len(table), 0, -1)
    after = 1 - np.cumprod(1 - crossed / left)
    middle = (after + np.append(0, after[:-1]))[:, None] / 2
    # Where few are still at risk, the estimate says little.
    allowed = (
        np.clip(0.9 / np.sqrt(len(table)), 0.1, 0.3) + np.cumsum(1 - crossed) / len(table) * 0.5
    )
    is_late = (crossed[:, None] > 0) & (most < middle - allowed[:, None])
    is_off = (
        is_late | (least > middle + allowed[:, None] + (1 - crossed[:, None]) / len(table) / 2)
    ).any(0)
    return float(_FACTORS[is_off.argmin()]) if not is_off.all() else 10.0


def waypoints(fit: Any) -> list[float]:
    """Levels that a usual unit of one signal passed, halfway and near the end of its travel."""
    if not saw_crossings(fit) or len(fit.data.signals) > 1:
        return []
    data = levels(fit.data, False)
    assert data is not None
    first, last = data.value[data.begins_path()], data.value[np.roll(data.begins_path(), -1)]
    way, scatter = data.directions()[0], np.std(fit.data.value - data.value)
    start, end = np.median(first), np.median(last)
    on_the_way = start + np.array([0.5, 0.85]) * (end - start)
    return [float(x) for x in on_the_way if (way * (x - first) > 3 * scatter).all()]


def _of_specimens(crossed: np.ndarray, most: np.ndarray, least: np.ndarray) -> Iterator[_Evidence]:
    seen, count = int(crossed.sum()), len(crossed)
    for way, expected in (("shorter", most.sum()), ("longer", least.sum())):
        pairs = (seen, expected), (count - seen, count - expected)
        (high, high_mean), (low, low_mean) = pairs if way == "shorter" else pairs[::-1]
        chance = min(gammainc(high, high_mean), gammaincc(low + 1, low_mean)) if high else 1.0
        words = (
            f"{seen} of {count} specimens were past the threshold, where it expects {expected:.0f}"
        )
        yield _Evidence(chance, words, way)


def _of_paths(crossed: np.ndarray, most: np.ndarray, least: np.ndarray) -> Iterator[_Evidence]:
    """Crossings beside the fitted hazard summed over the time at risk, as in a log-rank test."""
    count = len(crossed)
    for share, name in _SHARES.items():
        (early, high), (late, low) = (
            (int(crossed @ (x <= share)), -np.log1p(-np.minimum(x, share)).sum())
            for x in (most, least)
        )
        when = f"before its {name}" if name else "in the test, far more than it expects by then"
        words = f"{early} of {count} units crossed the threshold {when}"
        yield _Evidence(gammainc(early, high) if early else 1.0, words, "shorter")
        words = (
            f"{(least > min(share, 0.5)).sum()} of {count} units outlasted its {name or 'median'}"
        )
        yield _Evidence(gammaincc(late + 1, low), words, "longer")


def disagreement(fit: Any, threshold: PerSignal, options: dict[str, Any]) -> list[str]:
    """A warning, if too many or too few units crossed by some fitted quantile.

    Each is taken under its own stress and use. Levels of stress are also tested one by one, since
    a wrong acceleration errs both ways.
    """
    if presets.failure_of(fit.model) and not saw_crossings(fit):
        return []  # those that failed before they could be met are not in the data
    settings = _shares(fit, threshold, options, [_SLACK, 1 / _SLACK])
    each = [shares for _, shares in settings]
    if not each:
        return []
    test = _of_paths if saw_crossings(fit) else _of_specimens
    found = list(test(*np.concatenate([np.zeros((0, 3)), *each]).T))
    for own, shares in settings:
        if "at" in own and is_constant(own["at"]) and len(each) > 1:
            found += [
                _Evidence(x.chance * len(each), f"at {in_words(own['at'])}, {x.words}", x.way)
                for x in test(*shares.T)
            ]
    chance, words, way = min(found)
    if is_own(threshold):
        words = words.replace("crossed the threshold", "failed")
    if chance < _CHANCE:
        return [
            f"The fitted life disagrees with the test itself: {words}. Real life there is {way}."
        ]
    is_few = sum(map(len, each)) < 6 and saw_crossings(fit) and any(x[:, 0].any() for x in each)
    if not (is_few and slack(fit, threshold, options) > _SLACK):
        return []
    return [
        "The fitted life disagrees with the test itself: its few units crossed the threshold at "
        "times that are over a tenth away from any that it expects."
    ]
