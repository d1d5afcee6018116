"""A fitted model, and all that can be asked of it."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import fleet, methods, summary
from jaxdeg.analysis.demand import DRAWS, Counting, Spread
from jaxdeg.analysis.findings import Findings
from jaxdeg.analysis.result import Maximum, as_times, over_times
from jaxdeg.contract.labels import scalars
from jaxdeg.contract.model import Model, Tabulator, prepared, require_unit_terms
from jaxdeg.contract.tables import by_reading
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.crossings import crossings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.display import printing
from jaxdeg.data.errors import DataError, FitWarning, one_of, probability
from jaxdeg.data.limits import on_cores
from jaxdeg.families import presets
from jaxdeg.inference import axes, intervals
from jaxdeg.inference.bootstrap import Bootstrap, bootstrap
from jaxdeg.inference.influence import Influence, influence
from jaxdeg.inference.information import of_one_fit
from jaxdeg.inference.request import Encounters, Estimate, Request
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.life.state import Normal
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.single import higher_from

_FEW_UNITS = 50
_MOST_MOVES = 4  # to a higher maximum, in one call
_known: weakref.WeakKeyDictionary[Fit, dict] = weakref.WeakKeyDictionary()
compiling.also_cleared.append(_known.clear)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Maximum, Counting):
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

    def _estimate(self, what: str) -> Estimate:
        if not self.converged:
            raise DataError(f"{what} needs a converged fit, and this one is: {self.status}.")
        fields = (self.params, self.loglik, self.at_boundary, self.rival)
        known = _known.setdefault(self, {})
        return Estimate(
            self.model,
            self.arrays,
            *fields,
            Encounters(),
            lambda: prepared(self.model, self.data)[0],
            known,
        )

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

    @issuing
    @in_float64
    def remaining_lives(
        self,
        threshold: PerSignal | None = None,
        *,
        data: Dataset | None = None,
        level: float = 0.95,
        method: str = "axes",
        side: str = "both",
        **options: Any,
    ) -> pd.DataFrame:
        """The B10 and median of every unit's remaining life, with intervals, in one batch.

        `method` is "axes", which is near the profile and holds on a boundary, or "wald". The other
        arguments are as for `remaining_life` and `confint`.
        """
        one_of("method", method, ("axes", "wald"))
        if method == "wald" and self.at_boundary:
            raise DataError('An estimate is on a boundary, where Wald fails. Use method="axes".')
        data = self._units(data)
        estimate, request = self._estimate("An interval"), Request(level, "wald", side=side)
        return fleet.together(
            self, estimate, self._needed(threshold), data, request, method == "wald", options
        )

    def _spread(self) -> Spread:
        freedom = max(len(self.data.blocks or self.data.units) - 1, 2)
        return functools.partial(axes.chances, self._estimate("A demand"), freedom, DRAWS)

    @issuing
    @in_float64
    def confint(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        of: Any = None,
        threshold: PerSignal | None = None,
        information: str = "observed",
        replications: int | None = None,
        seed: int = 0,
        bootstrap: Bootstrap | None = None,
        side: str = "both",
        cores: int | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Confidence intervals: a row per scalar, with estimate, lower, upper and method.

        "wald" and "t" also give the standard error, as `se`.
        Where a boundary makes "wald" or "t" invalid, the row uses "profile", with a warning.

        Args:
            level: The confidence level.
            method: "wald", "profile", "calibrated", "axes", or the bootstraps "percentile", "bc"
                and "t". By default "wald" for parameters, and for life what `jaxdeg predict` takes:
                "calibrated" where that takes seconds, and otherwise mostly "profile".
            of: Labels such as "kappa", figures of life such as "B10", "median", "mean" and
                "R(5000)", or JAX functions of `params`; one, a list, or a dict of named functions.
                By default the parameters, or with a threshold the B10, median and mean life.
            threshold: The failure threshold, for figures of life.
            information: "observed" or "expected", for standard errors.
            replications: The size of the bootstrap. By default 2,000; for a calibrated limit, 399.
            seed: Its seed.
            bootstrap: The result of `bootstrap`, to use in place of a new one.
            side: "lower" or "upper" for a one-sided limit; the other is then the end of the range.
            cores: The most CPU cores to use. By default, all.
            **options: As for `lifetime`; or `unit`, and perhaps `data`, for remaining life.
        """
        request = Request(level, method or "wald", information, replications, seed, side=side)
        self._estimate("An interval")
        targets = self._targets(of, threshold, options, self.params)
        if method is None and information == "observed":
            request = replace(request, method=methods.for_targets(self, targets, options))
            if request.method == "bc" and replications is None:
                request = replace(request, replications=methods.RESAMPLES)
        with on_cores(cores):
            for moves in range(_MOST_MOVES + 1):
                estimate = self._estimate("An interval")
                estimate.met.stops_there = moves < _MOST_MOVES
                table, cautions = intervals.confint(estimate, targets, request, bootstrap)
                if estimate.met.higher is None or not estimate.met.stops_there:
                    break
                if not self._go_on_from(estimate, estimate.met.higher):
                    request = replace(request, method="axes")
        units = len(self.data.blocks or self.data.units)
        if (
            any(x.passage for _, x in targets.groups)
            and units < _FEW_UNITS
            and (table["method"] == "wald").any()
        ):
            cautions.append(
                f"A Wald interval on life is too narrow with only {units} "
                f"{'blocks' if self.data.blocks else 'units'}, and its lower limit errs on the "
                'unsafe side. Use method="calibrated".'
            )
        issue(*map(FitWarning, cautions))
        return table

    @in_float64
    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, from the observed information; NaN on a boundary."""
        directions = of_one_fit(self._estimate("A covariance")).directions
        rows = scalars(self.model, self.arrays, self.data.signals)
        axes = {
            row.label: directions[row.name][:, *row.position]
            * (math.nan if row.name in self.at_boundary else 1.0)
            for row in rows
        }
        return pd.DataFrame(axes).T @ pd.DataFrame(axes)

    def _go_on_from(self, estimate: Estimate, start: Params) -> bool:
        """Where a profile met a higher likelihood, move this fit to the maximum there; and whether
        it moved. The old estimates would be wrong for all that is asked of it later."""
        if (found := higher_from(self.model, self.arrays, [start], estimate.loglik)) is None:
            note = (
                "A profile met a higher likelihood than the fit's, which leads to no maximum, so "
                'the intervals are by "axes". The data barely supports this model; try a smaller '
                "one."
            )
            issue(FitWarning(note))
            return False
        note = (
            f"A profile met a higher maximum, by {found.loglik - estimate.loglik:.2f} in "
            "log-likelihood, and the fit has moved to it."
        )
        if found.loglik > self.loglik:  # another thread may have come first
            vars(self).update(
                params={name: found.params[name] for name in self.params},
                loglik=float(found.loglik),
                at_boundary=tuple(name for name in self.params if found.boundary[name]),
                rival={"params": estimate.params, "loglik": estimate.loglik},
                notes=(note, *self.notes),
            )
            _known.pop(self, None)
        issue(FitWarning(note))
        return True

    def _intervals(self, of: Any, **how: Any) -> pd.DataFrame:
        return self.confint(of=of, **how)

    @issuing
    def reliability(
        self, times: ArrayLike, threshold: PerSignal | None = None, **options: Any
    ) -> pd.DataFrame:
        """R at `times` with a pointwise band; the options are those of `confint`."""
        return over_times(self.confint, times, threshold, options)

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

    def bootstrap(
        self,
        replications: int = 2000,
        seed: int = 0,
        *,
        cores: int | None = None,
        width: int | None = None,
    ) -> Bootstrap:
        """Refit data simulated from this fit, on the same design. `cores` and `width` are as for
        `jaxdeg.sweep`."""
        design = self._estimate("A bootstrap").design()
        with on_cores(cores):
            return bootstrap(self.model, self.params, design, replications, seed, width)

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
