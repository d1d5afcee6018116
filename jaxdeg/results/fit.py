"""A fitted model, and all that can be asked of it."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, FitWarning, call_with, probability
from jaxdeg.inference.bootstrap import Bootstrap, bootstrap
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.models.parameters import Params
from jaxdeg.models.protocol import Model, count_parameters
from jaxdeg.models.readings import Readings
from jaxdeg.numerics.precision import in_float64
from jaxdeg.results import summary
from jaxdeg.solvers.status import Status


def as_times(times: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(np.asarray(times, float))
    if array.ndim > 1 or not np.isfinite(array).all() or (array < 0).any():
        raise DataError(f"times must be a list of finite numbers, 0 or more, not {times!r}.")
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `jaxdeg.fit`.

    Attributes:
        model: The model object.
        data: The data set.
        arrays: The same, as `model.prepare` lays it out.
        params: The estimates, in the data's own units.
        loglik: The log-likelihood there.
        status: "converged", or why not.
        at_boundary: The parameters that lie on the edge of their range.
        method: The method that gave the result.
        steps: Its iterations, from the starting point that won.
        polish_steps: The Newton steps that finished after EM or L-BFGS.
        rival: `params` and `loglik` of the next best maximum found, or None.
        notes: What was assumed, skipped or found on the way.
        trace: A row per iteration, if asked for.
    """

    model: Model
    data: Dataset
    arrays: Readings
    params: Params
    loglik: float
    status: str
    at_boundary: tuple[str, ...]
    method: str
    steps: int
    polish_steps: int
    rival: dict[str, Any] | None
    notes: tuple[str, ...]
    trace: pd.DataFrame | None = None

    @property
    def converged(self) -> bool:
        """Whether gradient and curvature confirm a maximum."""
        return self.status == Status.CONVERGED.label

    @functools.cached_property
    def n_params(self) -> int:
        return count_parameters(self.model, self.arrays)

    @property
    def n_observations(self) -> int:
        """The readings that the likelihood is a density of; BIC's sample size."""
        return int(self.model.modelled(self.arrays).sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_observations) * self.n_params - 2 * self.loglik

    def summary(self) -> str:
        """The model, the estimates and the notes, as text."""
        return summary.fit_text(self)

    def __repr__(self) -> str:
        return f"Fit({self.model.name}, {self.status}, loglik={self.loglik:.4f})"

    def _warn_if_failed(self) -> None:
        if not self.converged:
            message = f"This rests on a fit that did not converge ({self.status})."
            warnings.warn(message, FitWarning, stacklevel=4)

    def _ask(self, method: str, *args: Any, **options: Any) -> Any:
        return call_with(getattr(self.model, method), self.model.name, *args, **options)

    def _require_maximum(self, what: str) -> None:
        if not self.converged:
            raise DataError(f"{what} needs a converged fit, and this one is: {self.status}.")

    @in_float64
    def lifetime(self, threshold: PerSignal, **options: Any) -> Lifetime:
        """The age at which a new unit reaches `threshold`, a level of the readings.

        Models with usage take `usage_rate` (by default the observed one) or `usage`, a function
        from age to cumulative usage. Monotone models take `start`, the level at time 0.
        With several signals this is the first crossing of any; `signal` picks one or some.
        """
        self._warn_if_failed()
        return Lifetime(self._ask("outlook", self.data, threshold, **options), self.params)

    @in_float64
    def remaining_life(
        self, unit: Hashable, threshold: PerSignal, *, data: Dataset | None = None, **options: Any
    ) -> Lifetime:
        """The time from a unit's last reading until it reaches `threshold`.

        Give `data` for a unit that was not in the fit, or that has been read again since.
        """
        self._warn_if_failed()
        outlook = self._ask("outlook", self.data, threshold, unit, data, **options)
        return Lifetime(outlook, self.params)

    def bootstrap(self, replications: int = 2000, seed: int = 0) -> Bootstrap:
        """Refit data simulated from this fit, on the same design."""
        self._require_maximum("A bootstrap")
        return bootstrap(self.model, self.params, self.arrays, replications, seed)

    @in_float64
    def effects(self) -> pd.DataFrame:
        """The random effects given the data, with their standard deviations."""
        return self.model.effects(self.params, self.data, self.arrays)

    @in_float64
    def moments(self, times: ArrayLike, **options: Any) -> pd.DataFrame:
        """The population's mean and standard deviation at `times`; options as for `lifetime`."""
        return self._ask("moments", self.params, self.data, as_times(times), **options)

    @in_float64
    def split(self) -> pd.DataFrame:
        """Each path's change since its first reading, split between the scales."""
        return self.model.split(self.params, self.data, self.arrays)

    @in_float64
    def forecast(
        self,
        unit: Hashable,
        times: ArrayLike,
        level: float = 0.95,
        *,
        data: Dataset | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A unit's readings at later `times`, with a prediction band; `data` as for remaining life.

        The band takes the estimates as exact.
        """
        self._warn_if_failed()
        args = (self.params, self.data, unit, as_times(times), probability("level", level))
        return self._ask("forecast", *args, readings=data, **options)

    @in_float64
    def distribution(
        self,
        time: float,
        *,
        given: Mapping[str, float] | None = None,
        change: bool = False,
        unit: Hashable | None = None,
        data: Dataset | None = None,
    ) -> Any:
        """The joint normal law of the signals at `time`, with `mean`, `cov` and `sd`.

        Args:
            time: An age.
            given: The values of some signals at that time; the result is for the others.
            change: Describe the change since the start, or since the unit's last reading.
            unit: Condition on this unit's readings.
            data: Where to find the unit, if not in the fitted data.
        """
        options = {"given": given, "change": change, "unit": unit, "readings": data}
        return self.model.distribution(self.params, self.data, as_times(time).item(), **options)

    @in_float64
    def rates(self, unit: Hashable, *, using: str = "both", data: Dataset | None = None) -> Any:
        """The joint normal law of a unit's rates, `using` its "levels", "increments" or "both"."""
        return self.model.rates(self.params, self.data, unit, using=using, readings=data)
