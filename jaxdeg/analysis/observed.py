"""The failures that the test itself saw, and whether a fitted life agrees with them."""

from collections.abc import Iterator
from typing import Any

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
from jaxdeg.stress.service import is_constant

_SLACK = 1.1  # a life within this factor of the crossings agrees with them
_CHANCE = 0.005  # for each comparison
_SHARES = {0.01: "B1", 0.1: "B10", 0.5: "median", 0.999: ""}
_MOST_SETTINGS = 60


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


def _shares(fit: Fit, threshold: PerSignal, table: pd.DataFrame, options: dict) -> np.ndarray:
    """By unit: whether it crossed, and the fitted F at its time made later and earlier."""
    found = [np.zeros((0, 3))]
    for part, own in _settings(fit, table):
        passage = fit._remaining(threshold, None, None, **options, **own).passage.coarse()
        part = part.iloc[:: -(-len(part) // 2000)]
        times, at = np.unique(part["time"], return_inverse=True)
        tails = OnHost(passage, fit.params).log_tails(times[:, None] * [_SLACK, 1 / _SLACK])
        found.append(np.column_stack([part["crossed"], np.exp(tails[1])[at]]))
    return np.concatenate(found).T


def _verdict(is_early: bool, evidence: str) -> list[str]:
    way = "shorter" if is_early else "longer"
    return [f"The fitted life disagrees with the test itself: {evidence}. Real life is {way}."]


def _of_specimens(crossed: np.ndarray, most: np.ndarray, least: np.ndarray) -> list[str]:
    seen, count = int(crossed.sum()), len(crossed)
    for is_early, expected in ((True, most.sum()), (False, least.sum())):
        more, rest = (seen, expected), (count - seen, count - expected)
        (high, high_mean), (low, low_mean) = (more, rest) if is_early else (rest, more)
        if high and min(gammainc(high, high_mean), gammaincc(low + 1, low_mean)) < _CHANCE:
            evidence = f"{seen} of {count} specimens were past the threshold"
            return _verdict(is_early, f"{evidence}, where it expects about {expected:.0f}")
    return []


def disagreement(fit: Fit, threshold: PerSignal, options: dict[str, Any]) -> list[str]:
    """A warning, if too many or too few units crossed by some fitted quantile.

    Each is taken under its own stress and use. The count is compared with the fitted hazard summed
    over the time at risk, as in a one-sample log-rank test.
    """
    if options.get("relative"):
        return []
    options = {name: x for name, x in options.items() if name in ("signal", "points")}
    table = failures(fit, threshold, options.get("signal"))
    crossed, most, least = _shares(fit, threshold, table, options)
    if not capability(fit.model, Life).follows_units:
        return _of_specimens(crossed, most, least)
    count, alarms = len(crossed), []
    for share, name in _SHARES.items():
        seen, hazard = int(crossed @ (most <= share)), -np.log1p(-np.minimum(most, share)).sum()
        if seen:
            when = f"before its {name}" if name else "during the test, many more than it expects"
            evidence = f"{seen} of {count} units crossed the threshold {when}"
            alarms.append((gammainc(seen, hazard), True, evidence))
        seen, hazard = int(crossed @ (least <= share)), -np.log1p(-np.minimum(least, share)).sum()
        past = name or "median"
        evidence = f"{(least > min(share, 0.5)).sum()} of {count} units outlasted its {past}"
        alarms.append((gammaincc(seen + 1, hazard), False, evidence))
    chance, is_early, evidence = min(alarms)
    return _verdict(is_early, evidence) if chance < _CHANCE else []
