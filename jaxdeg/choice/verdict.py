"""Which of some fitted models the test bears out, and which of those to take."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.choice import observed
from jaxdeg.data.errors import DataError

NEAR_TIE = 2.0  # in AIC
_AT_THRESHOLD, _ON_THE_WAY = 1.06, 1.25  # the factors in time by which a fit may miss, and pass


class Hearing(NamedTuple):
    """`miss` is at most 1 for a fit that passes. `against` is what the crossings say against it."""

    miss: float
    against: list[str]

    @property
    def why(self) -> str:
        if self.against:
            return "its life disagrees with the crossings"
        return "it does not follow the paths" * (self.miss > 1)


def hear(fit: Any, threshold: Any, options: dict[str, Any]) -> Hearing:
    """Set a fit beside the times at which the units passed the threshold, and levels on the way."""
    options = {name: x for name, x in options.items() if name in ("signal", "points", "relative")}
    try:
        against = [] if threshold is None else observed.disagreement(fit, threshold, options)
        misses = [observed.slack(fit, x, {}) for x in observed.waypoints(fit)]
        misses = [np.log(x) / np.log(_ON_THE_WAY) for x in misses]
        if threshold is not None:
            misses.append(np.log(observed.slack(fit, threshold, options)) / np.log(_AT_THRESHOLD))
    except DataError as error:  # it does not take an option, or starts beyond the threshold
        return Hearing(np.inf, [str(error)])
    return Hearing(max([*misses, 1.5 * bool(against)]), against)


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


def least_wrong(heard: dict[str, Hearing]) -> str:
    """The first that passes. If none does, the first that misses by about the least."""
    allowed = max(1.0, 1.3 * min(x.miss for x in heard.values()))
    passing = [label for label, x in heard.items() if x.miss <= 1]
    return passing[0] if passing else next(label for label, x in heard.items() if x.miss <= allowed)
