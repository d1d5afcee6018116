"""`jaxdeg.backtest`: forecasts of readings that the fit has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import held_out
from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.analysis.fit import Fit
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.display import figure, printing
from jaxdeg.data.errors import DataError, FitWarning, counted, one_of, probability
from jaxdeg.families import presets
from jaxdeg.inference.progress import tracked
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.climb import Settings
from jaxdeg.stress.predicting import Predicting

_LEAST_KEPT, _MOST_UNITS = 3, 200


class Backtest(held_out.Scored):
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
    cuts: ArrayLike = held_out.CUTS,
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
        result = held_out.of_life(fit, threshold, cuts, cap, probability("level", level))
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
