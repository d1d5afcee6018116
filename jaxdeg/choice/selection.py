"""Which of some fitted models the test bears out, and which of those to take."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.analysis import observed
from jaxdeg.data.alerts import gathered
from jaxdeg.data.crossings import smoothed
from jaxdeg.data.errors import DataError
from jaxdeg.life.state import OF_THRESHOLD
from jaxdeg.numerics.threads import in_threads

NEAR_TIE = 2.0  # in AIC
_FORECASTS = 7  # units
_AT_THRESHOLD, _ON_THE_WAY = 1.06, 1.25  # the factors in time by which a fit may miss, and pass


class GoodnessOfFit(NamedTuple):
    """`miss` is at most 1 for a fit that passes. `against` is what the crossings say against it."""

    miss: float
    against: list[str]
    strays: bool = False  # its far forecasts do

    @property
    def why(self) -> str:
        if self.against:
            return "its life disagrees with the crossings"
        if self.strays:
            return "its far forecasts miss"
        return "it does not follow the paths" if self.miss > 1 else ""


def forecasts_stray(fit: Any) -> bool:
    """Whether, from the first half of a unit's readings, most forecasts of its last are far out.

    One is far out if it is outside its 99% band, and off by over half of the change to come.
    """
    data = fit.data
    if len(data.signals) > 1 or data.usages or not fit.model.has_forecasts:
        return False
    long = np.flatnonzero(np.bincount(data.unit) >= 6)
    if not (len(long) and observed.saw_crossings(fit)):
        return False
    level, found = smoothed(data), []
    for at in long[:: -(-len(long) // _FORECASTS)]:
        rows = np.flatnonzero(data.unit == at)
        seen, last = rows[: len(rows) // 2], rows[-1]
        try:
            with gathered():  # nobody asked for these forecasts, so their warnings are dropped
                ahead = fit.forecast(data.units[at], data.time[[last]], 0.99, data=data.take(seen))
        except DataError:  # its first half gives this model nothing to go on
            continue
        lower, upper = ahead[["lower", "upper"]].iloc[0]
        is_far = abs((lower + upper) / 2 - level[last]) > abs(level[last] - level[seen[-1]]) / 2
        found.append(is_far and not lower <= level[last] <= upper)
    return sum(found) > len(found) / 2


def _by_crossings(fit: Any, threshold: Any, options: dict[str, Any]) -> GoodnessOfFit:
    try:
        against = [] if threshold is None else observed.disagreement(fit, threshold, options)
        misses = [observed.slack(fit, x, {}) for x in observed.waypoints(fit)]
        misses = [np.log(x) / np.log(_ON_THE_WAY) for x in misses]
        if threshold is not None:
            misses.append(np.log(observed.slack(fit, threshold, options)) / np.log(_AT_THRESHOLD))
    except DataError as error:  # it does not take an option, or starts beyond the threshold
        return GoodnessOfFit(np.inf, [str(error)])
    return GoodnessOfFit(max([*misses, 1.5 * bool(against)]), against)


def goodness_of_fit(fit: Any, threshold: Any, options: dict[str, Any]) -> GoodnessOfFit:
    """Set a fit beside the times at which the units passed the threshold, and levels on the way."""
    options = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    works = (lambda: _by_crossings(fit, threshold, options)), lambda: forecasts_stray(fit)
    goodness: Any
    goodness, strays = in_threads(lambda work: work(), works)  # as each has a program to compile
    return GoodnessOfFit(1.1, [], True) if strays and goodness.miss <= 1 else goodness


def in_order(table: pd.DataFrame, paths: Collection[str], readings: int) -> list[str]:
    """The ranked models by AIC. With little data, the simplest of a near tie comes first.

    One of the `paths` counts as simplest, since it takes scatter for the assay's and not for wear.
    Its AIC beside a process is also a little too high, so its tie is wider.
    """
    ranked = table[np.isfinite(table["delta_aic"])].assign(
        is_process=lambda x: ~x.index.isin(paths)
    )
    width = np.where(ranked["is_process"] | ~ranked["is_process"].any(), NEAR_TIE, 2 * NEAR_TIE)
    is_near = ranked["delta_aic"] < width * (readings < 150)
    near = ranked[is_near].sort_values(["is_process", "n_params"], kind="stable")
    return [*near.index, *ranked.index[~is_near]]


def least_wrong(goodness: dict[str, GoodnessOfFit]) -> str:
    """The first that passes. If none does, the first that misses by about the least."""
    allowed = max(1.0, 1.3 * min(x.miss for x in goodness.values()))
    passing = [label for label, x in goodness.items() if x.miss <= 1]
    return (
        passing[0] if passing else next(label for label, x in goodness.items() if x.miss <= allowed)
    )
