"""A backtest of remaining life, on units that neither the model nor its index has seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.analysis import fleet
from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.analysis.fit import Fit
from jaxdeg.choice import observed, screen
from jaxdeg.data.dataset import Dataset, History
from jaxdeg.data.display import figure, printing
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.health import health_index
from jaxdeg.data.quality import mending
from jaxdeg.inference.progress import tracked
from jaxdeg.solvers.climb import Settings

CUTS, _FOLDS, _NEAR, _MOST_UNITS = (0.3, 0.5, 0.7, 0.9), 5, 0.2, 200


@dataclass(frozen=True, eq=False, repr=False)
class Scored:
    """Predictions with bands, beside what then happened."""

    table: pd.DataFrame
    level: float
    fit: Fit

    @property
    def coverage(self) -> float:
        return float(self.table["covered"].mean())


class LifeBacktest(Scored):
    """How well remaining life was predicted for units that were held out.

    Attributes:
        table: A row for each unit and `cut`, a share of its life: the `time` of its last reading by
            then, the `true` life left, its `predicted` median, the band's `lower` and `upper`, the
            `error` (predicted less true), and whether it is `covered`.
        level: The share that the bands are meant to cover.
        fit: The fit whose model was tested.
    """

    @property
    def rmse(self) -> float:
        return float(np.sqrt((self.table["error"] ** 2).mean()))

    @property
    def _is_near(self) -> pd.Series:
        return self.table["error"].abs() <= _NEAR * self.table["true"]

    @property
    def within_20(self) -> float:
        """The share of predictions within ±20% of the true life left."""
        return float(self._is_near.mean())

    @property
    def horizon(self) -> float:
        """The prognostic horizon: for the median unit, the life left at the first cut from which
        every prediction is within ±20%; 0 if even the last is not."""
        table = self.table.assign(is_near=self._is_near).sort_values("cut", ascending=False)
        stays = table.groupby("unit", sort=False)["is_near"].cummin()
        left = (table["life"] - table["time"]) * stays
        return float(left.groupby(table["unit"], sort=False).max().median())

    @property
    def errors(self) -> pd.DataFrame:
        """By cut: the mean error, its root mean square, the share within ±20%, and the coverage."""
        error = self.table["error"]
        columns = {"bias": error, "rmse": error**2, "within_20": self._is_near}
        means = pd.DataFrame(columns | {"coverage": self.table["covered"]})
        means = means.groupby(self.table["cut"]).mean()
        return means.assign(rmse=np.sqrt(means["rmse"]))

    @printing
    def summary(self) -> str:
        return (
            f"For {counted(self.table['unit'].nunique(), 'unit')} held out, the median remaining "
            f"life missed by {figure(self.rmse, 3)} (root mean square), and {self.within_20:.0%} "
            f"of the predictions were within ±20%. For the median unit they stayed so from "
            f"{figure(self.horizon, 2)} before failure. The {self.level:.0%} bands held "
            f"{self.coverage:.0%} of the true lives."
        )

    def __repr__(self) -> str:
        return f"LifeBacktest(rmse {self.rmse:.3g}, coverage {self.coverage:.0%})"


def _cut_short(data: Dataset, lives: pd.Series, cuts: np.ndarray) -> tuple[Dataset, pd.DataFrame]:
    """A running unit for each unit and cut that leaves it a reading; and what became of them."""
    parts, found = [], []
    for unit, life in lives.items():
        own = np.flatnonzero(data.unit == data.position(unit))
        for cut in cuts:
            if len(rows := own[data.time[own] <= cut * life]):
                parts.append(rows)
                found.append({"unit": unit, "cut": cut, "time": data.time[rows[-1]], "life": life})
    history = dict(data.history)
    for name, record in ((k, x) for k, x in data.history.items() if x.by == "unit" and parts):
        each = [np.flatnonzero(record.owner == str(x["unit"])) for x in found]
        owner, rows = np.repeat(np.arange(len(each)), list(map(len, each))), np.concatenate(each)
        history[name] = History(
            "unit", owner.astype(str).astype(object), record.time[rows], record.value[rows]
        )
    short = replace(
        data.take(np.concatenate([np.zeros(0, int), *parts])),
        unit=np.repeat(np.arange(len(parts)), list(map(len, parts))).astype(int),
        units=tuple(range(len(parts))),
        history=history,
        failures=None,
    )
    return short, pd.DataFrame(found)


def _refit(fit: Fit, source: Dataset, held: list) -> tuple[Fit, Dataset]:
    """Without some units; and all the data, through any index that the others give."""
    rows = np.flatnonzero(~np.isin(source.unit, [source.position(x) for x in held]))
    rest = replace(mending.kept(source, rows), alerts=(), renewals={})
    if fit.data.index is not None:
        index = health_index(rest, adjust_for=fit.data.index.adjust_for)
        rest, source = index.apply(rest), index.apply(source)
        rest = screen.thinned(rest)[0] if len(fit.data) < len(source) else rest
    early = fit_quietly(rest, fit.model, Settings(), fit.params, is_candidate=True)[0]
    if not early.converged:
        early = fit_quietly(rest, fit.model, Settings(), is_candidate=True)[0]
    if not early.converged:
        raise DataError(
            f"Without {counted(len(held), 'unit')}, {fit.model.name} does not converge "
            f"({early.status}), so the fit rests on them. Use a smaller model."
        )
    return early, source


def of_life(fit: Fit, threshold: Any, cuts: Any, cap: float | None, level: float) -> LifeBacktest:
    """`jaxdeg.backtest` documents the arguments."""
    threshold, cuts = fit._needed(threshold), np.atleast_1d(np.asarray(cuts, float))
    if not (len(cuts) and ((cuts > 0) & (cuts < 1)).all()) or not (cap is None or cap > 0):
        raise DataError("cuts must be shares between 0 and 1, and cap a life above 0.")
    source = fit.data if fit.data.index is None else fit.data.index._source
    if source is None:
        raise DataError(
            "A saved fit lacks the raw sensors, which a backtest needs. Fit them again."
        )
    seen = observed.failures(fit, threshold) if fit.model.has_remaining_life else None
    if seen is None or seen["crossed"].sum() < 2 or len(fit.data.units) < 3:
        raise DataError("A backtest of life needs three units that were followed, two to failure.")
    seen = seen[seen["crossed"]].iloc[:: -(-int(seen["crossed"].sum()) // _MOST_UNITS)]
    labels = pd.Index([fit.data.units[at] for at in fit.data.unit[seen["row"]]], dtype=object)
    lives, parts = pd.Series(seen["time"].to_numpy(), labels), []
    shares = 0.5 + np.array([0, -level, level]) / 2
    for fold in tracked("Backtest", range(min(_FOLDS, len(lives)))):
        early, whole = _refit(fit, source, list(labels[fold::_FOLDS]))
        short, table = _cut_short(whole, lives.iloc[fold::_FOLDS], cuts)
        if len(table):
            found = fleet.quantiles(early, threshold, early._new(short), shares)
            parts.append(
                table.assign(**dict(zip(("predicted", "lower", "upper"), found.T, strict=True)))
            )
    if not parts:
        raise DataError("No unit had been read by these shares of its life. Give later cuts.")
    table = pd.concat(parts, ignore_index=True)
    table.insert(4, "true", table["life"] - table["time"])
    table.iloc[:, 4:] = table.iloc[:, 4:].clip(upper=cap)
    table["error"] = table["predicted"] - table["true"]
    table["covered"] = table["true"].between(table["lower"], table["upper"])
    return LifeBacktest(table, level, fit)
