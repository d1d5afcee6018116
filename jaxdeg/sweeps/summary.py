"""Bias, error and coverage with their Monte Carlo standard errors, from running sums."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.inference.quantities import life_figure

OWN = "own"  # the method of an estimator's intervals
_SHARES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_UNBOUNDED = 1e3  # median lengths, beyond which an interval has in effect no limit
_COUNTS = ("replications", "failed", "boundary", "no_interval", "unbounded", "failed_refits")
_NO_QUANTITY = ("status", "boundary", "exception")


class _Mean:
    """A mean and its standard error. Long sums keep the chunking out of the last digits."""

    def __init__(self) -> None:
        self.sums = np.zeros(3, np.longdouble)

    def add(self, values: np.ndarray) -> "_Mean":
        values = values[~np.isnan(values)].astype(np.longdouble)
        self.sums += [len(values), values.sum(), (values**2).sum()]
        return self

    def result(self) -> tuple[np.float64, np.float64]:
        count, total, squares = self.sums
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return np.float64(total / count), np.float64(np.sqrt(variance / count))


class Entry(NamedTuple):
    """What is scored of one entry of `fit`.

    Attributes:
        truths: By label. A model reports all of these, and an estimator any names that it likes.
        methods: By the name of each method of intervals, the end of its columns' names.
    """

    truths: Mapping[str, float]
    methods: Mapping[str, str]
    is_estimator: bool = False


class _Scores:
    """Of one quantity under one entry. What a quantile is taken of is kept whole."""

    def __init__(self, label: str, truth: float | None) -> None:
        self.label, self.truth = label, truth
        self.means: dict[Any, _Mean] = defaultdict(_Mean)
        self.kept: dict[Any, list[np.ndarray]] = defaultdict(list)

    def add(self, good: pd.DataFrame, methods: Mapping[str, str]) -> None:
        def column(part: str) -> np.ndarray:
            return good[f"{self.label}:{part}"].to_numpy()

        value, truth = good[self.label].to_numpy(), np.nan if self.truth is None else self.truth
        new = {"value": value, "error": value - truth, "square": (value - truth) ** 2}
        if self.truth is None:
            self.kept["value"].append(value[~np.isnan(value)])
        if f"{self.label}:truth" in good:  # a prediction, whose truth is each replicate's own
            new |= {"truth": column("truth"), "error": value - column("truth")}
            new["square"] = column("square")
            self.means["covers", ""].add(column("covers"))
            self.kept[""].append(column("length")[~np.isnan(column("length"))])
        for method, end in methods.items():
            if f"{self.label}:lower{end}" in good:
                lower, upper = column(f"lower{end}"), column(f"upper{end}")
                is_found = ~np.isnan(lower) & ~np.isnan(upper)
                covers = (lower <= truth) & (truth <= upper)
                self.means["covers", method].add(covers[is_found] + 0 * truth)
                self.kept[method].append(np.where(lower == upper, 0.0, upper - lower)[is_found])
        for name, values in new.items():
            self.means[name].add(values)

    def of_estimates(self) -> dict[str, Any]:
        means, truth = self.means, np.nan if self.truth is None else self.truth
        truth = means["truth"].result()[0] if "truth" in means else truth
        (bias, bias_se), (square, square_se) = means["error"].result(), means["square"].result()
        rmse, size = np.sqrt(square), np.float64(truth or np.nan)
        pairs = {"mean": means["value"].result(), "bias": (bias, bias_se)}
        pairs["rmse"] = rmse, square_se / (2 * rmse)
        pairs["rb"] = bias / size, bias_se / abs(size)
        pairs["rrmse"] = rmse / abs(size), pairs["rmse"][1] / abs(size)
        figures = {"truth": truth} | _with_errors(pairs)
        if len(values := np.concatenate([[], *self.kept.get("value", [])])):
            quantiles = np.quantile(values, list(_SHARES.values()), method="inverted_cdf")
            figures |= dict(zip(_SHARES, quantiles, strict=True))
        return figures

    def of_intervals(self, method: str) -> dict[str, Any]:
        lengths = np.concatenate([[], *self.kept.get(method, [])])
        median = np.median(lengths) if len(lengths) else np.nan
        is_bounded = np.isfinite(lengths) & (lengths <= _UNBOUNDED * (median or np.inf))
        mean = _Mean().add(lengths[is_bounded]).result() if median < np.inf else (median, np.nan)
        pairs = {"coverage": self.means["covers", method].result(), "interval_length": mean}
        asked = int(self.means["value"].sums[0]) if method in self.kept else 0
        counts = {
            "unbounded": int((~is_bounded).sum()),
            "no_interval": max(asked - len(lengths), 0),
        }
        return _with_errors(pairs) | {"median_length": median} | counts


def _with_errors(pairs: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name + end: x
        for name, pair in pairs.items()
        for end, x in zip(("", "_se"), pair, strict=True)
    }


def reported(good: pd.DataFrame) -> list[str]:
    """The names that an estimator returned, from its rows of replicates."""
    names = good.columns[good.columns.get_loc("status") :].drop(list(_NO_QUANTITY), errors="ignore")
    return [x for x in names if not x.endswith((":lower", ":upper")) and good[x].notna().any()]


def rows(tables: Iterable[pd.DataFrame], entries: Mapping[str, Entry]) -> list[dict[str, Any]]:
    """A row per entry, quantity and method of intervals, over the fits that converged."""
    scores: dict[str, dict[str, _Scores]] = {
        name: {} if entry.is_estimator else {x: _Scores(x, y) for x, y in entry.truths.items()}
        for name, entry in entries.items()
    }
    counts = {name: np.zeros(3, int) for name in entries}
    refits: Counter[Any] = Counter()  # that failed, where they were counted
    with np.errstate(all="ignore"):
        for table in tables:
            for name, part in table.groupby("model"):
                entry, good = entries[str(name)], part[part["status"] == 0]
                counts[name] += [len(part), len(part) - len(good), good["boundary"].sum()]
                if entry.is_estimator:  # without the columns of the other entries
                    good = good.dropna(axis=1, how="all") if len(good) else good
                for method, end in entry.methods.items():
                    if f"failed_refits{end}" in good and not entry.is_estimator:
                        refits[name, method] += int(good[f"failed_refits{end}"].sum())
                for label in reported(good) if entry.is_estimator else ():
                    scores[name].setdefault(label, _Scores(label, entry.truths.get(label)))
                for each in (x for x in scores[name].values() if x.label in good):
                    each.add(good, entry.methods)
        found = []
        has_intervals = any(
            x.kept.keys() - {"value"} for own in scores.values() for x in own.values()
        )
        for name, entry in entries.items():
            totals = dict(zip(_COUNTS[:3], counts[name].tolist(), strict=True))
            # An estimator that never succeeded has no names, but its failures keep a row.
            for each in scores[name].values() or [_Scores("", np.nan)]:
                methods = [x for x in (*entry.methods, "") if x in each.kept]
                for method in methods or [""]:
                    row: dict[str, Any] = {"model": name, "method": method, "parameter": each.label}
                    row |= each.of_estimates() | totals
                    if has_intervals or (entry.methods and not entry.is_estimator):
                        row |= each.of_intervals(method)
                    if (name, method) in refits:
                        row["failed_refits"] = refits[name, method]
                    found.append(row)
    return found


def ordered(table: pd.DataFrame) -> pd.DataFrame:
    """With the counts last, whichever row first had the other columns."""
    return table[sorted(table, key=lambda x: _COUNTS.index(x) if x in _COUNTS else -1)]


def shown(table: pd.DataFrame, thresholds: Mapping[str, Any], has_methods: bool) -> pd.DataFrame:
    """With columns for the method and for the threshold, only where there are several."""
    table = table.copy() if has_methods else table.drop(columns="method")
    if "" in thresholds or not thresholds:
        return table
    name, _, end = (table["parameter"].str.partition("[")[at] for at in range(3))
    values = {key[1:]: x if np.ndim(x) == 0 else key for key, x in thresholds.items()}
    is_life = end.isin(values) & name.map(
        lambda x: bool(life_figure(x)) or x.startswith("remaining(")
    )
    table.insert(table.columns.get_loc("parameter"), "threshold", end.map(values).where(is_life))
    return table.assign(parameter=name.where(is_life, table["parameter"]))
