"""The failures that the test itself saw, and whether a fitted life agrees with them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincc

from jaxdeg.analysis.fit import Fit
from jaxdeg.core.capabilities import Life, capability
from jaxdeg.data.crossings import crossings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.life.host import OnHost
from jaxdeg.stress.courses import Course
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.service import is_constant

_SLACK = 1.1  # a life within this factor of the crossings agrees with them
_CHANCE = 0.005  # for each comparison
_SHARES = {0.01: "B1", 0.1: "B10", 0.5: "median", 0.999: ""}
_MOST_SETTINGS = 60


class _Evidence(NamedTuple):
    chance: float
    words: str
    way: str


def failures(fit: Fit, threshold: Any, signal: Any = None) -> pd.DataFrame:
    """A row per unit: its first `row`, a `time`, and whether it had `crossed` then.

    That is the first crossing of any signal that counts. For a specimen it is the time of its test.
    """
    data = fit.data
    names = data.signals if signal is None else tuple(map(str, np.atleast_1d(signal)))
    given = np.size(list(threshold) if isinstance(threshold, dict) else threshold)
    if given < len(data.signals):
        own = (
            threshold
            if isinstance(threshold, dict)
            else zip(names, np.ravel(threshold), strict=True)
        )
        threshold = dict.fromkeys(data.signals, 0.0) | dict(own)
    if capability(fit.model, Life).follows_units:
        rows, table = np.flatnonzero(data.begins_path()), crossings(data, threshold)
        keys = [data.block[rows], data.unit[rows]]
    else:
        rows, keys = np.arange(len(data)), [data.block, data.unit, data.time]
        excess = data.value - data.per_signal("threshold", threshold)[data.signal]
        table = pd.DataFrame(
            {"time": data.time, "crossed": data.directions()[data.signal] * excess >= 0}
        )
    table = table[["time", "crossed"]].assign(row=rows, key=table.groupby(keys).ngroup())
    table = table[np.isin(np.array(data.signals)[data.signal[rows]], names)]
    first = table.sort_values(["crossed", "time"], ascending=[False, True]).drop_duplicates("key")
    return first.drop(columns="key").sort_values("row", ignore_index=True)


def comparable(result: Any, threshold: PerSignal, options: dict[str, Any]) -> pd.DataFrame | None:
    """`failures` for the units that were followed under these options of life, if any were."""
    at, is_followed = options.get("at"), capability(result.model, Life).follows_units
    if not is_followed or options.keys() - {"at", "signal", "points"}:
        return None
    table = failures(result, threshold, options.get("signal"))
    if isinstance(result.model, Predicting) and at is not None and is_constant(at):
        model, courses = result.model.meet(result.data)
        level = Course(np.zeros(0), model.scheme.level(at, "at")).level(0)
        is_alike = np.array([not len(x.changes) and x.level(0) == level for x in courses.each])
        table = table[is_alike[courses.by_row[table["row"]]]]
    return table if len(table) and (at is None or is_constant(at)) else None


def survival(table: pd.DataFrame) -> pd.Series:
    """Kaplan and Meier's estimate from `failures`, just after each time."""
    each = table.groupby("time")["crossed"].agg(["sum", "size"])
    return (1 - each["sum"] / each["size"][::-1].cumsum()[::-1]).cumprod()


def _usage_rates(data: Dataset, scales: list[str], row: int) -> dict[str, float]:
    own = np.flatnonzero(data.unit == data.unit[row])[-1]
    return {name: float(data.scales[name][own] / data.time[own]) for name in scales}


def _settings(fit: Fit, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The units that shared a stress and a rate of use, with the options of their life."""
    data, rows = fit.data, table["row"].to_numpy()
    usages = [name for name in fit.model.scales if name != "time"]
    courses = fit.model.meet(data)[1] if isinstance(fit.model, Predicting) else None
    keys = rows if usages else 0 * rows if courses is None else courses.by_row[rows]
    groups = [part for _, part in table.groupby(keys) if part["time"].any()]
    for part in groups[:: -(-len(groups) // _MOST_SETTINGS) or 1]:
        row = part["row"].iloc[0]
        options: dict[str, Any] = {"usage_rate": _usage_rates(data, usages, row)} if usages else {}
        if courses is not None:
            options["at"] = courses.each[courses.by_row[row]].as_table(data.time.max())
        yield part, options


def _shares(fit: Fit, threshold: PerSignal, part: pd.DataFrame, options: dict) -> np.ndarray:
    """By unit: whether it crossed, and the fitted F at its time made later and earlier."""
    passage = fit._remaining(threshold, None, None, **options).passage.coarse()
    part = part.iloc[:: -(-len(part) // 2000)]
    times, at = np.unique(part["time"], return_inverse=True)
    tails = OnHost(passage, fit.params).log_tails(times[:, None] * [_SLACK, 1 / _SLACK])
    return np.column_stack([part["crossed"], np.exp(tails[1])[at]])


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


def disagreement(fit: Fit, threshold: PerSignal, options: dict[str, Any]) -> list[str]:
    """A warning, if too many or too few units crossed by some fitted quantile.

    Each is taken under its own stress and use. Levels of stress are also tested one by one, since
    a wrong acceleration errs both ways.
    """
    if options.get("relative"):
        return []
    options = {name: x for name, x in options.items() if name in ("signal", "points")}
    settings = list(_settings(fit, failures(fit, threshold, options.get("signal"))))
    each = [_shares(fit, threshold, part, options | own) for part, own in settings]
    test = _of_paths if capability(fit.model, Life).follows_units else _of_specimens
    found = list(test(*np.concatenate([np.zeros((0, 3)), *each]).T))
    for (_, own), shares in zip(settings, each, strict=True):
        if "at" in own and is_constant(own["at"]) and len(each) > 1:
            found += [
                _Evidence(x.chance * len(each), f"at {in_words(own['at'])}, {x.words}", x.way)
                for x in test(*shares.T)
            ]
    chance, words, way = min(found)
    note = f"The fitted life disagrees with the test itself: {words}. Real life there is {way}."
    return [note] * bool(chance < _CHANCE)
