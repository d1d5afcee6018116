"""The one score of the automatic choice: how badly a fit forecasts the test's own later readings.

A likelihood scores each reading as a forecast from the one before, so on a long series it rewards
following the jitter and hardly feels the trend. The score therefore takes readings that lie apart:
it is the mean of the AIC of 16 of each unit's, with its large leads damped, and of the AIC of 4. To
that is added a charge for a life that the crossings contradict.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.analysis import observed, screen
from jaxdeg.analysis.findings import Findings
from jaxdeg.analysis.fit import Fit
from jaxdeg.choice import ranking
from jaxdeg.choice.comparison import PLAUSIBLE, Comparison
from jaxdeg.contract.preparing import call, prepared
from jaxdeg.data.errors import DataError
from jaxdeg.life.state import OF_THRESHOLD
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.threads import in_threads

_NEAR, _FAR = 16, 4  # readings of a unit, each to be forecast from those before it
_AT_THRESHOLD, _ON_THE_WAY = 1.06, 1.25  # the factors in time by which a life may miss for nothing


class Choice(NamedTuple):
    compared: Comparison
    is_borne_out: bool  # by the crossings


@in_float64
def _spaced(fit: Fit, most: int) -> Fit:
    """With the likelihood of so many readings of each unit, at the estimates from all."""
    if not fit.model.follows_units or (data := screen.thinned(fit.data, most)[0]) is fit.data:
        return fit
    arrays = prepared(fit.model, data, pad=True)[0]
    loglik = float(call(fit.model, "log_likelihood", fit.params, arrays))
    return replace(fit, data=data, arrays=arrays, loglik=loglik)


def _leads(fits: dict[str, Fit], most: int) -> pd.Series:
    """By how much the best AIC of so many readings of each unit leads each fit's."""
    spaced = in_threads(lambda fit: _spaced(fit, most), fits.values())
    rows = pd.DataFrame(ranking.scores(dict(zip(fits, spaced, strict=True)))[0]).T
    aic = rows["aic"].astype(float).where(rows["note"] == "")
    return (aic - aic.min()).fillna(np.inf)


def forecast_scores(compared: Comparison) -> pd.Series:
    """Of the ranked fits."""
    leads = compared.table["delta_aic"][np.isfinite(compared.table["delta_aic"])]
    if len(leads) == 1:
        return leads
    fits = {label: compared.fits[label] for label in leads.index}
    return (PLAUSIBLE * np.log1p(_leads(fits, _NEAR) / PLAUSIBLE) + _leads(fits, _FAR)) / 2


def miss(fit: Fit, threshold: Any, options: dict[str, Any]) -> float:
    """How far a fit is from the times at which units passed the threshold, and levels on the way.

    It is 0 within the margins, and 1 at twice them.
    """
    options = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    try:
        slacks = [(observed.slack(fit, x, {}), _ON_THE_WAY) for x in observed.waypoints(fit)]
        is_contradicted = False
        if threshold is not None:
            slacks.append((observed.slack(fit, threshold, options), _AT_THRESHOLD))
            is_contradicted = bool(observed.disagreement(fit, threshold, options))
    except DataError:  # it does not take an option, or starts beyond the threshold
        return np.inf
    return max([float(is_contradicted), *(np.log(x) / np.log(free) - 1 for x, free in slacks)])


def _reason(table: pd.DataFrame) -> str:
    best, by_aic = table.index[0], table["delta_aic"].idxmin()
    if best == by_aic:
        return f"Chose {best}: it forecasts the test's own readings best, and has the lowest AIC."
    fault = table.loc[by_aic, "note"] or "does worse far ahead"
    return (
        f"Chose {best}: it forecasts the test's own readings best. {by_aic} has a lower AIC, but "
        f"{fault}."
    )


def chosen(compared: Comparison, threshold: Any, options: dict[str, Any]) -> Choice:
    """With the table in order of `score`, and the best selected.

    A life takes compiling, so it is charged for only where the fit could still win. No test can
    show that wear stops for good, so a fit in which it does needs a clear lead.
    """
    compared.choice()  # which refuses if none is ranked
    score, notes = forecast_scores(compared).sort_values(kind="stable"), {}
    misses: dict[str, float] = {}
    for label, fit in ((x, compared.fits[x]) for x in score.index):
        if misses and score[label] >= score[list(misses)].min():
            break
        misses[label] = miss(fit, threshold, options)
        endless = Findings(fit, threshold, options).never_failing
        score[label] += (len(fit.data.units) + PLAUSIBLE) * misses[label] + PLAUSIBLE * endless
        if misses[label] or endless > 0.1:
            notes[label] = "misses the crossings" if misses[label] else "takes wear to stop"
    score = score.sort_values(kind="stable")
    best = score.index[0]
    table = compared.table.loc[[*score.index, *compared.table.index.drop(score.index)]]
    table = table.assign(score=(score - score[best]).fillna(0.0))  # all may be infinite
    for label in notes.keys() - {best}:
        table.loc[label, "note"] = notes[label]
    why = _reason(table) if len(score) > 1 else compared.choice()[1]
    return Choice(compared._replace(table=table, selected=(best, why)), not misses[best])
