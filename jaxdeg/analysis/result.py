"""What a fit and a posterior have in common."""

import functools
import html
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import saving
from jaxdeg.core.capabilities import Life, capability
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with
from jaxdeg.inference import quantities
from jaxdeg.solvers.status import Status


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A model that has met data.

    Attributes:
        model: The model object.
        data: The data set.
        arrays: The same, as `model.prepare` lays it out, padded to a standard size.
        params: The parameters, in the data's own units.
        notes: What was assumed, skipped or found on the way.
    """

    model: Model
    data: Dataset
    arrays: Readings
    params: Params
    notes: tuple[str, ...]

    def summary(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, data included, that `jaxdeg.load` reads."""
        saving.save(vars(self), path)

    def _ask(self, method: str, *args: Any, **options: Any) -> Any:
        return call_with(
            getattr(capability(self.model, Life), method), self.model.name, *args, **options
        )

    def _targets(
        self, of: Any, threshold: PerSignal | None, options: dict[str, Any], params: Params
    ) -> quantities.Targets:
        passage, options = None, dict(options)
        if threshold is not None:
            where = options.pop("unit", None), options.pop("data", None)
            passage = self._ask("outlook", self.data, threshold, *where, **options).passage
            of = ["B10", "median", "mean"] if of is None else of
        elif options:
            raise DataError(
                f"Unknown or unused: {', '.join(options)}. Options of life need a threshold."
            )
        return quantities.parse(of, self.model, self.arrays, self.data.signals, params, passage)


@dataclass(frozen=True, eq=False, repr=False)
class Maximum(Result):
    """The figures of a search for the maximum likelihood. `Fit` documents them."""

    loglik: float
    status: str
    at_boundary: tuple[str, ...]
    method: str
    steps: int
    polish_steps: int
    rival: dict[str, Any] | None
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


def as_times(times: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(np.asarray(times, float))
    if array.ndim > 1 or not np.isfinite(array).all() or (array < 0).any():
        raise DataError(f"times must be a list of finite numbers, 0 or more, not {times!r}.")
    return np.abs(array)


def over_times(
    intervals: Callable[..., pd.DataFrame],
    times: ArrayLike,
    threshold: PerSignal,
    options: dict[str, Any],
) -> pd.DataFrame:
    """Intervals for the reliability, a row per time."""
    times = as_times(times)
    labels = [f"R({time!r})" for time in times.tolist()]
    return (
        intervals(of=labels, threshold=threshold, **options)
        .loc[labels]
        .set_axis(pd.Index(times, name="time"))
    )
