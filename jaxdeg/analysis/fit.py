"""A fitted model, and all that can be asked of it."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import extrapolation, summary
from jaxdeg.analysis.demand import DRAWS, Counting, Spread
from jaxdeg.analysis.findings import Findings
from jaxdeg.analysis.result import as_times
from jaxdeg.analysis.uncertainty import Uncertain
from jaxdeg.contract.model import Model, Tabulator, require_unit_terms
from jaxdeg.contract.tables import by_reading
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.crossings import crossings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.display import printing
from jaxdeg.data.errors import DataError, FitWarning, probability
from jaxdeg.families import presets
from jaxdeg.inference import axes
from jaxdeg.inference.influence import Influence, influence
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.life.state import Lives, Normal
from jaxdeg.numerics.precision import in_float64


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Uncertain, Counting):
    """The result of `jaxdeg.fit`. `params` holds the estimates.

    Attributes:
        loglik: The log-likelihood there.
        status: "converged", or why not.
        at_boundary: The parameters that lie on the edge of their range.
        method: The method that gave the result.
        steps: Its iterations, from the starting point that won.
        polish_steps: The Newton steps that finished after EM or L-BFGS.
        rival: `params` and `loglik` of the next best maximum found, or None.
        trace: A row per iteration, if asked for.
        is_chosen: Whether "auto" chose the model. Its lives then carry the doubt about the curve.
    """

    @printing
    def summary(self) -> str:
        """The model, the estimates and the notes, as text."""
        return summary.fit_text(self)

    def __repr__(self) -> str:
        return f"Fit({self.model.name}, {self.status}, loglik={self.loglik:.4f})"

    def _warn_if_failed(self) -> None:
        if not self.converged:
            message = f"This rests on a fit that did not converge ({self.status})."
            issue(FitWarning(message))

    def _lives(self, threshold: Any, readings: Dataset | None, options: Mapping[str, Any]) -> Lives:
        if self.is_chosen:
            extrapolation.require_approach(self.data, threshold, options)
        return super()._lives(threshold, readings, options)

    @in_float64
    def lifetime(self, threshold: PerSignal | None = None, **options: Any) -> Lifetime:
        """The age at which a new unit reaches `threshold`, a level of the readings.

        Models with usage take `usage_rate` (by default the observed one) or `usage`, a function
        from age to cumulative usage. Monotone models take `start`, the level at time 0.
        With several signals this is the first crossing of any; `signal` picks one or some.
        Models with `failure` need no threshold, and one that is given is one more way to fail.
        Models with stress need `at`: a dict of constants, a table by time, or a function of time.
        """
        self._warn_if_failed()
        outlook = self._lives(threshold, None, options).first()
        life = Lifetime(outlook, self.params, presets.stray_share(self.model, self.params))
        if (
            threshold is not None
            and life.passage.may_fail_at_start
            and life.cdf(life.start_time) > 0.5
        ):
            raise DataError(
                f"The threshold {life.threshold} is already passed by most units at the start. "
                "Give one that lies ahead of them, in the units of the readings."
            )
        return life

    @in_float64
    def remaining_life(
        self,
        unit: Hashable,
        threshold: PerSignal | None = None,
        *,
        data: Dataset | None = None,
        **options: Any,
    ) -> Lifetime:
        """The time from a unit's last reading until it reaches `threshold`.

        Give `data` for a unit that was not in the fit, or that has been read again since. Under
        stress, `at` gives the conditions from now on; by default they stay as they last were.
        """
        self._warn_if_failed()
        return Lifetime(self._remaining(threshold, unit, data, **options), self.params)

    def _spread(self) -> Spread:
        freedom = max(len(self.data.blocks or self.data.units) - 1, 2)
        return functools.partial(axes.chances, self._estimate("A demand"), freedom, DRAWS)

    @in_float64
    def influence(
        self, of: Any = None, *, threshold: PerSignal | None = None, **options: Any
    ) -> Influence:
        """How much each reading and each unit moves some quantities, named as for `confint`."""
        self._estimate("Influence")
        require_unit_terms(self.model, "Influence")
        return influence(
            self.model,
            self.params,
            self.data,
            self.arrays,
            self._targets(of, threshold, options, self.params),
        )

    def _table(self, make: Tabulator) -> pd.DataFrame:
        return self.model.table_of(make, self.params, self.data, self.arrays)

    @in_float64
    def residuals(self) -> pd.DataFrame:
        """Checks of fit: `pit` should be uniform, and `residual` standard normal."""
        return self._table(lambda model, *seen: model.residuals(*seen))

    @in_float64
    def true_paths(self, level: float = 0.95) -> pd.DataFrame:
        """The true level behind each reading, given all of its unit's: mean, sd, lower and upper.

        The band takes the estimates as exact.
        """
        probability("level", level)

        def make(model: Model, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
            return by_reading(data, arrays, arrays.mask, model.true_levels(params, arrays, level))

        return self._table(make)

    @issuing
    def review(self, threshold: PerSignal | None = None, **options: Any) -> list[str]:
        """The reasons to doubt the fit and its life, gravest first; options as for `lifetime`."""
        failed = [f"The fit did not converge ({self.status})."] if not self.converged else []
        return [
            *failed,
            *Findings(self, self._threshold(threshold), options).all(),
            *self.data.alerts,
        ]

    def crossings(self, threshold: PerSignal) -> pd.DataFrame:
        """When each path crossed `threshold`, by interpolation; or its last time, if it has not."""
        return crossings(self.data, threshold)

    @in_float64
    def effects(self) -> pd.DataFrame:
        """The random effects given the data, with their standard deviations."""
        return self._table(lambda model, *seen: model.effects(*seen))

    @in_float64
    def moments(self, times: ArrayLike, **options: Any) -> pd.DataFrame:
        """The population's mean and standard deviation at `times`; options as for `lifetime`."""
        state, ages = self._state(options.pop("unit", None), None, options), as_times(times)
        return state.table(ages, state.true_moments(self.params, ages))

    @in_float64
    def split(self) -> pd.DataFrame:
        """Each path's change since its first reading, split between the scales."""

        def make(model: Model, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
            parts = {f"from_{scale}": x for scale, x in model.scale_parts(params, arrays).items()}
            return by_reading(data, arrays, arrays.mask, parts)

        return self._table(make)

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

        The band takes the estimates as exact, and includes any error of the gauge.
        """
        self._warn_if_failed()
        own, readings, began = self._present_path(unit, data)
        ages = as_times(times) - began
        if (ages < 0).any():
            raise DataError(
                f"Unit {unit} was renewed at {self.data.when(began)}; ask for later times."
            )
        state = self._state(own, readings, options)
        return state.table(ages + began, state.band(self.params, ages, probability("level", level)))

    @in_float64
    def distribution(
        self,
        time: float,
        *,
        given: Mapping[str, float] | None = None,
        change: bool = False,
        unit: Hashable | None = None,
        data: Dataset | None = None,
        at: Any = None,
    ) -> Normal:
        """The joint normal law of the signals at `time`, with `mean`, `cov` and `sd`.

        Args:
            time: An age.
            given: The values of some signals at that time; the result is for the others.
            change: Describe the change since the start, or since the unit's last reading.
            unit: Condition on this unit's readings.
            data: Where to find the unit, if not in the fitted data.
            at: The stress, as for `lifetime`.
        """
        state = self._state(unit, self._new(data), {} if at is None else {"at": at})
        law = state.distribution(self.params, as_times(time).item(), change)
        return law.given(given) if given else law

    @in_float64
    def rates(self, unit: Hashable, *, using: str = "both", data: Dataset | None = None) -> Normal:
        """The joint normal law of a unit's rates, `using` its "levels", "increments" or "both"."""
        return self._state(unit, self._new(data), {}).rates(self.params, using)
