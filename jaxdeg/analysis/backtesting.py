"""`jaxdeg.backtest`: predictions of readings, or of lives, that the fit has not seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import fleet, observed, screen
from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.analysis.fit import Fit
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, History, PerSignal
from jaxdeg.data.display import figure, printing
from jaxdeg.data.errors import DataError, FitWarning, counted, one_of, probability
from jaxdeg.data.health import health_index
from jaxdeg.data.quality import mending
from jaxdeg.families import presets
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.progress import tracked
from jaxdeg.solvers.ascent import Settings
from jaxdeg.stress.predicting import Predicting

_LEAST_KEPT, _MOST_UNITS = 3, 200
CUTS, _FOLDS, _NEAR = (0.3, 0.5, 0.7, 0.9), 5, 0.2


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


def _of_life(fit: Fit, threshold: Any, cuts: Any, cap: float | None, level: float) -> LifeBacktest:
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
            running = fleet.Running(early, threshold, early._new(short), {})
            found = running.quantiles(early.params, shares)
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


class Backtest(Scored):
    """How well a model forecast the readings that were held back.

    Attributes:
        table: A row for each, with its `forecast`, the band's `lower` and `upper`, the `error`
            (forecast less reading), and whether it is `covered`.
        level: The share that the bands are meant to cover.
        fit: The fit to the other readings.
    """

    @property
    def errors(self) -> pd.DataFrame:
        """By signal: the mean error, its root mean square, and the coverage."""
        groups = self.table.assign(square=self.table["error"] ** 2).groupby("signal", sort=False)
        means = groups[["error", "square", "covered"]].mean()
        columns = means["error"], means["square"] ** 0.5, means["covered"]
        return pd.DataFrame(dict(zip(("bias", "rmse", "coverage"), columns, strict=True)))

    @printing
    def summary(self) -> str:
        each = "; ".join(
            f"{self.fit.data.called(str(name))} by {figure(row['rmse'], 2)} (root mean square) and "
            f"by {row['bias']:+.2g} on average"
            for name, row in self.errors.iterrows()
        )
        return (
            f"With the last {counted(len(self.table), 'reading')} of "
            f"{counted(self.table['unit'].nunique(), 'unit')} held back, the {self.level:.0%} "
            f"bands of their forecasts held {self.coverage:.0%}. The forecasts missed {each}."
        )

    def __repr__(self) -> str:
        return f"Backtest({len(self.table)} readings, coverage {self.coverage:.0%})"


def _held_back(data: Dataset, share: float) -> np.ndarray:
    times = pd.Series(data.time).groupby(data.unit)
    count = times.transform("nunique").to_numpy()
    held = np.minimum(np.maximum(np.round(share * (count - 1)), 1), count - _LEAST_KEPT)
    return times.rank(method="dense", ascending=False).to_numpy() <= held


def _forecasts(
    whole: Fit, early: Fit, rows: np.ndarray, level: float, profiles: Any
) -> pd.DataFrame:
    """For one unit's `rows`, under the stress and the use that it really had."""
    data, options = whole.data, {}
    unit, times = data.units[data.unit[rows[0]]], np.unique(data.time[rows])
    if profiles is not None and not profiles.is_steady:
        options["at"] = profiles.each[profiles.by_row[rows[0]]].as_table(data.time.max())
    if not (usages := [name for name in whole.model.scales if name != "time"]):
        padded = np.resize(times, -(-len(times) // 8) * 8)  # few shapes to compile
        return early.forecast(unit, padded, level, **options).drop_duplicates(["time", "signal"])
    last, parts = {name: x[rows[0] - 1] for name, x in data.scales.items()}, []
    for row in rows:
        gap = data.time[row] - last["time"]
        rates = {name: (data.scales[name][row] - last[name]) / gap for name in usages}
        parts.append(early.forecast(unit, data.time[[row]], level, usage_rate=rates, **options))
    return pd.concat(parts)


@issuing
@in_float64
def backtest(
    fit: Fit,
    share: float = 0.3,
    level: float = 0.9,
    *,
    of: str = "readings",
    threshold: PerSignal | None = None,
    cuts: ArrayLike = CUTS,
    cap: float | None = None,
) -> Any:
    """Refit without some of the data, predict that, and compare. At most 200 units are scored.

    It warns if the bands cover far fewer than they should.

    Args:
        fit: From `jaxdeg.fit`.
        share: How much of each path to hold back. A unit keeps at least three readings.
        level: The level of the prediction bands.
        of: "readings" holds back each unit's last ones. "life" holds out a fifth of the units that
            failed at a time, and predicts their remaining life at the stress that they last had.
        threshold: For life, the level that means failure. A model with `failure` needs none.
        cuts: The shares of each unit's life at which to predict the rest.
        cap: Count any longer remaining life, true or predicted, as this.
    """
    if not isinstance(fit, Fit):
        raise DataError("backtest takes the result of jaxdeg.fit.")
    one_of("of", of, ("readings", "life"))
    result: Any
    if of == "life":
        result = _of_life(fit, threshold, cuts, cap, probability("level", level))
    else:
        result = _of_readings(fit, share, level)
    # A unit's errors go together, so units are what is counted.
    doubt = 2 * np.sqrt(level * (1 - level) / result.table["unit"].nunique())
    if result.coverage < level - 0.1 - doubt:
        what = "lives" if of == "life" else "readings"
        issue(
            FitWarning(
                f"The model's forecasts fail a backtest: its {level:.0%} bands held only "
                f"{result.coverage:.0%} of the {what} that were held back."
            )
        )
    return result


def _of_readings(fit: Fit, share: float, level: float) -> Backtest:
    data, is_held = fit.data, _held_back(fit.data, probability("share", share))
    if not (fit.model.follows_units and is_held.any()):
        raise DataError("A backtest needs units that were read at least four times, and none was.")
    kept = replace(data.thinned(np.flatnonzero(~is_held)), alerts=(), failures=None, renewals={})
    early = fit_quietly(kept, presets.without_failures(fit.model), Settings())[0]
    if not early.converged:
        raise DataError(
            f"Without the last {share:.0%} of the readings {fit.model.name} does not converge "
            f"({early.status}), so the fit rests on them. Hold back a smaller share."
        )
    profiles = fit.model.meet(data)[1] if isinstance(fit.model, Predicting) else None
    held, parts = np.flatnonzero(is_held), []
    each = np.split(held, np.flatnonzero(np.diff(data.unit[held])) + 1)
    for rows in tracked("Backtest", each[:: -(-len(each) // _MOST_UNITS)]):
        found = _forecasts(fit, early, rows, probability("level", level), profiles)
        own = data.take(rows[data.sides[rows] == 0])  # a censored reading cannot be scored
        readings = own.by_reading()[["unit", "time", "value"]]
        readings.insert(1, "signal", np.array(data.signals, object)[own.signal])
        parts.append(readings.merge(found[["time", "signal", "median", "lower", "upper"]]))
    table = pd.concat(parts, ignore_index=True).rename(columns={"median": "forecast"})
    table["error"] = table["forecast"] - table["value"]
    table["covered"] = table["value"].between(table["lower"], table["upper"])
    return Backtest(table, level, early)
