"""The failures to come, for spares and warranties."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import fleet
from jaxdeg.analysis.extrapolation import UNWARPED, Warp, median_of
from jaxdeg.analysis.result import Result, as_times
from jaxdeg.core.parameters import Params
from jaxdeg.data.alerts import issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, probability, whole_number
from jaxdeg.life import starts
from jaxdeg.life.host import OnHost
from jaxdeg.numerics.precision import in_float64

DRAWS = 400  # of the parameters
_LATTICE, _FIRST = 256, 24  # steps within a horizon, for a new unit's life and for a running one's
_MOST_LIVES = 40  # in one horizon

Chances = Callable[[Params], np.ndarray]
Spread = Callable[[Chances, np.random.Generator, list[np.ndarray]], Iterable[np.ndarray]]


def _renewals(new: np.ndarray) -> np.ndarray:
    """By row j and lattice point: the chance that j new units in turn have failed by the horizon,
    if the first went in there. `new` is a life's distribution halfway between the points."""
    mass, found = np.diff(new, prepend=0.0), [np.eye(len(new))[0]]
    while found[-1].sum() > 1e-7 and len(found) <= 10 * _MOST_LIVES:
        found.append(np.convolve(found[-1], mass)[: len(new)])
    within = np.cumsum(found, 1) - np.array(found) / 2
    within[0] = 1.0
    return within[:, ::-1]


def _at_least(first: np.ndarray, new: np.ndarray | None) -> np.ndarray:
    """By unit, the chance of at least 1, 2, ... failures in its place. `first` is the distribution
    of its own life halfway between the lattice's points, and lastly at the horizon."""
    if new is None:
        return first[:, -1:]
    found = np.diff(first[:, :-1], prepend=0.0).clip(0) @ _renewals(new)[1:].T
    return np.minimum.accumulate(np.column_stack([first[:, -1], found]), 1)


class Counting(Result):
    """A result that knows its own error, and so can put limits on a count."""

    def _spread(self) -> Spread:
        """It gives the chances under each draw of the parameters; see `axes.chances`."""
        return lambda chances, *_: map(chances, self._draws(DRAWS))

    @issuing
    @in_float64
    def demand(
        self,
        horizons: ArrayLike,
        threshold: PerSignal | None = None,
        *,
        data: Dataset | None = None,
        units: int | None = None,
        replace: bool = False,
        level: float = 0.9,
        seed: int = 0,
        extrapolate: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The failures to come within each horizon: `expected` at the estimates or a posterior's
        medians, and `lower` and `upper`, which allow for chance and for the parameters' error.

        Args:
            horizons: Times, counted from each unit's last reading.
            threshold: The failure threshold.
            data: The units in service. By default the fitted ones. Failed ones are left out.
            units: Count among this many new units instead, as for a warranty.
            replace: Count the failures of replacements too.
            level: The share of outcomes that the limits hold.
            seed: The seed of the draws behind them.
            extrapolate: Whether they allow for the doubt about the curve too, as in `confint`.
            **options: As for `lifetime`.
        """
        spread = self._spread()
        horizons, level = as_times(horizons), probability("level", level)
        threshold = self._needed(threshold)
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        if units is not None and data is not None:
            raise DataError("Give either data=, for units in service, or units=, for new ones.")
        halves = (
            np.append(np.arange(_LATTICE + 1) + 0.5, _LATTICE) / _LATTICE if replace else np.ones(1)
        )
        shares, running, passage = halves, None, None
        if units is None:
            data = self._units(data)
            running = fleet.Running(self, threshold, data, self._for_units(options))
            shares = np.linspace(0, 1, _FIRST) ** 2 if replace else halves
        if replace or units is not None:
            passage = self._remaining(threshold, None, None, **options).passage.coarse()
        if replace and passage:
            longest = _MOST_LIVES * OnHost(passage, self._typical()).quantile(0.5)
            if horizons.max() > longest:
                raise DataError(
                    f"A horizon may be {_MOST_LIVES} median lives at most, which is {longest:.3g}. "
                    "Beyond that, failures come at a steady rate: see maintain()."
                )

        def chances(
            params: Params, new: Warp = UNWARPED, own: Warp = UNWARPED, life: Any = passage
        ) -> np.ndarray:
            """Of having failed, flat: for a new unit, and then for each running one."""
            parts = [np.zeros(0)]
            if life:
                times = new.inverse(np.outer(horizons, halves))
                parts.append(np.exp(OnHost(life, params).log_tails(times)[1]))
            if running:
                times = own.inverse(np.outer(horizons, shares).ravel())
                parts.append(running.failing(params, times)[running.is_open])
            return np.concatenate([x.ravel() for x in parts])

        others = (x for pair in starts.resampled(passage, 1.96) for x in pair)
        extremes = [chances(self._typical(), life=x) for x in others]
        if doubt := self._doubt(threshold, options, extrapolate):
            new = own = doubt.warps(median_of(passage, self.params) if passage else np.nan)
            if running:
                medians = running.quantiles(self.params, np.array([0.5]))
                medians[~running.is_open] = np.nan
                own = doubt.warps(medians, running.ages[:, None])
            extremes += [chances(self.params, *warps) for warps in zip(new, own, strict=True)]

        between = np.array([np.interp(halves, shares, x) for x in np.eye(len(shares))])

        def counts(flat: np.ndarray) -> Iterable[np.ndarray]:
            new, own = np.split(flat, [len(horizons) * len(halves) * bool(passage)])
            new = np.maximum.accumulate(new.reshape(-1, len(halves))[:, :-1], 1) if replace else new
            own = (own if running else flat).reshape(-1, len(horizons), len(shares))
            for at in range(len(horizons)):
                yield _at_least(own[:, at] @ between, new[at] if replace else None)

        each = 1 if units is None else whole_number("units", units)
        expected = [each * x.sum() for x in counts(chances(self._typical()))]

        def drawn(at_least: np.ndarray) -> np.ndarray:
            exactly = -np.diff(at_least, prepend=1.0, append=0.0)
            size = int(np.clip(20_000 // max(len(exactly), 1), 1, 40)), len(exactly)
            return rng.multinomial(each, exactly, size).sum(1) @ np.arange(exactly.shape[1])

        totals = np.hstack([[*map(drawn, counts(flat))] for flat in spread(chances, rng, extremes)])
        ends = np.quantile(
            totals, [0.5 - level / 2, 0.5 + level / 2], axis=1, method="inverted_cdf"
        )
        columns = {"expected": expected, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(columns, pd.Index(horizons, name="horizon"))
