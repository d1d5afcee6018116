"""A life distribution with SciPy's method names, taking and returning NumPy."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.core.parameters import Params
from jaxdeg.data.alerts import issue
from jaxdeg.data.errors import DataError, FitWarning, printable
from jaxdeg.data.wording import argument
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import MEAN_HORIZON, Outlook
from jaxdeg.numerics.precision import in_float64

_DRIVES = 0.1  # of the failures by a quantile
_RARE = 1e-5  # of the units


def warn_of_strays(share: float, p: ArrayLike) -> None:
    """Where units with a negative γ make up much of the failures by some of these quantiles."""
    if share > _RARE and ((np.asarray(p) > 0) & (share > _DRIVES * np.asarray(p))).any():
        issue(
            FitWarning(
                f"The normal gamma is negative for {100 * share:.2g}% of units, which count as "
                "failing almost at once. That drives every quantile up to "
                f"B{min(100 * share / _DRIVES, 99):.2g}. Give "
                f"{argument('random_effect', 'lognormal')}."
            )
        )


class Lifetime:
    """The time to reach a threshold: age for a population, time still left for a unit.

    Attributes:
        threshold: The level that means failure, for each signal; NaN if each unit has its own.
        start_level: The level from which wear was counted, for each signal, if the model uses one.
        start_time: The age at that level.
        passage: The same law as pure functions of the parameters, for `jit` and `grad`.
    """

    def __init__(self, outlook: Outlook, params: Params, stray_share: float = 0.0) -> None:
        self.passage, self.params = outlook.passage, params
        self.threshold = np.squeeze(outlook.threshold)[()]
        level = outlook.start_level
        self.start_level = None if level is None else np.squeeze(level)[()]
        self.start_time = outlook.start_time
        self._assumptions, self._stray_share = outlook.notes, stray_share

    @property
    def _host(self) -> OnHost:
        return OnHost(self.passage, self.params)

    def logsf(self, t: ArrayLike) -> Any:
        return self._host.log_tails(t)[0]

    def logcdf(self, t: ArrayLike) -> Any:
        return self._host.log_tails(t)[1]

    def sf(self, t: ArrayLike) -> Any:
        """The reliability: the probability of lasting beyond `t`."""
        return np.exp(self.logsf(t))

    def cdf(self, t: ArrayLike) -> Any:
        """The probability of failing by `t`."""
        return np.exp(self.logcdf(t))

    def error(self, t: ArrayLike) -> Any:
        """The standard error of `sf(t)` that comes from Monte Carlo integration; 0 without any."""
        return self._host.at("error", t) if self.passage.is_sampled else np.zeros(np.shape(t))[()]

    def hazard(self, t: ArrayLike) -> Any:
        return self._host.at("hazard", t)

    def pdf(self, t: ArrayLike) -> Any:
        sf = self.sf(t)
        return np.where(sf == 0, 0.0, self.hazard(t))[()] * sf

    def ppf(self, p: ArrayLike) -> Any:
        """The time by which a share `p` has failed: `ppf(0.1)` is the B10 life."""
        if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise DataError(f"A probability must lie between 0 and 1, not {p!r}; B10 is ppf(0.1).")
        warn_of_strays(self._stray_share, p)
        return self._host.quantile(p)

    @in_float64
    def causes(self, times: ArrayLike) -> pd.DataFrame:
        """The share that has failed by each time from `wear` (any given threshold included), and
        from `sudden` failure."""
        times = np.atleast_1d(np.asarray(times, float))
        if times.ndim > 1 or not (times >= 0).all():
            raise DataError(f"times must be a list of numbers, 0 or more, not {times!r}.")
        shares = np.array([1e-3, 0.5, 1 - 1e-6]) * (1 - self.never_fails)
        early, middle, late = np.nan_to_num(self._host.quantile(shares), posinf=1e30) + 1e-300
        spans = [np.geomspace(1e-4 * early, late, 120), np.linspace(0, min(3 * middle, late), 200)]
        grid = np.unique(np.concatenate([*spans, times]))
        failed = self.cdf(grid)
        by_wear, sudden = self._host.at("falls", np.minimum((grid[1:] + grid[:-1]) / 2, late))
        steps = np.diff(failed) * sudden / np.maximum(by_wear + sudden, 1e-300)
        at = np.searchsorted(grid, times)
        struck = np.append(0.0, np.cumsum(steps))[at]
        columns = {"wear": np.maximum(failed[at] - struck, 0.0), "sudden": struck}
        return pd.DataFrame(columns, pd.Index(times, name="time"))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """The mean. Where some units never fail, `notes` says what it is conditioned on."""
        return self._host.mean()

    @functools.cached_property
    def never_fails(self) -> float:
        """The probability that the threshold is never reached."""
        return float(self.sf(np.inf))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the prediction assumes."""
        if self.never_fails < 1e-12:
            return self._assumptions
        return (
            *self._assumptions,
            f"A share of {self.never_fails:.3g} never fails, so the plain mean is infinite. The "
            f"mean given is that of the units that fail within {MEAN_HORIZON:g} times the median "
            "life of those that fail at all.",
        )

    def __repr__(self) -> str:
        return printable(f"Lifetime(threshold {self.threshold}. {' '.join(self._assumptions)})")
