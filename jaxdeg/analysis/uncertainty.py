"""The intervals, covariance and bootstrap of a fit."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import extrapolation, fleet, methods
from jaxdeg.analysis.result import Maximum, over_times
from jaxdeg.contract.labels import scalars
from jaxdeg.contract.preparing import prepared
from jaxdeg.contract.states import one_unit
from jaxdeg.core.parameters import Params
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, FitWarning, listing, one_of
from jaxdeg.data.limits import on_cores
from jaxdeg.inference import intervals
from jaxdeg.inference.bootstrap import Bootstrap, bootstrap
from jaxdeg.inference.information import of_one_fit
from jaxdeg.inference.quantities import Targets
from jaxdeg.inference.request import Encounters, Estimate, Request
from jaxdeg.life.state import OF_THRESHOLD
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.single import higher_from

_FEW_UNITS = 50
_MOST_MOVES = 4  # to a higher maximum, in one call
_known: weakref.WeakKeyDictionary[Uncertain, dict] = weakref.WeakKeyDictionary()
compiling.also_cleared.append(_known.clear)


@dataclass(frozen=True, eq=False, repr=False)
class Uncertain(Maximum):
    """The part of a `Fit` that says how far its figures may be off."""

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

    def _extrapolates(self, method: str | None) -> bool:
        return self.is_chosen and method is None

    def _doubt(
        self,
        threshold: Any,
        options: Mapping[str, Any],
        extrapolate: bool | None = None,
        method: str | None = None,
    ) -> extrapolation.Doubt | None:
        """None unless it is wanted and there is any."""
        one_of("extrapolate", extrapolate, (None, True, False))
        is_wanted = self._extrapolates(method) if extrapolate is None else extrapolate
        if not is_wanted or (threshold := self._threshold(threshold)) is None:
            return None
        asked = repr([np.asarray(threshold).tolist(), *map(options.get, OF_THRESHOLD)])
        find = functools.partial(extrapolation.beyond, self, threshold, options)
        curve = self._estimate("An interval").recall(asked, find)
        untested = extrapolation.untested(self, threshold, options)
        return extrapolation.Doubt(curve, untested) if curve or untested > 1.001 else None

    @issuing
    @in_float64
    def remaining_lives(
        self,
        threshold: PerSignal | None = None,
        *,
        data: Dataset | None = None,
        level: float = 0.95,
        method: str | None = None,
        side: str = "both",
        extrapolate: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The B10 and median of every unit's remaining life, with intervals, in one batch.

        `method` is by default "axes", which is near the profile and holds on a boundary; or "wald".
        The other arguments are as for `remaining_life` and `confint`.
        """
        one_of("method", method, (None, "axes", "wald"))
        if method == "wald" and self.at_boundary:
            raise DataError('An estimate is on a boundary, where Wald fails. Use method="axes".')
        data = self._units(data)
        estimate, request = self._estimate("An interval"), Request(level, "wald", side=side)
        doubt = self._doubt(threshold, options, extrapolate, method)
        given = self._needed(threshold), data, request, method == "wald", options, doubt
        return fleet.together(self, estimate, *given)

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
        extrapolate: bool | None = None,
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
            extrapolate: Whether a life beyond the test also carries the doubt about the curve and
                the law of stress. It does if "auto" chose the model, and no `method` is named.
            **options: As for `lifetime`; or `unit`, and perhaps `data`, for remaining life.
        """
        request = Request(level, method or "wald", information, replications, seed, side=side)
        self._estimate("An interval")
        targets = self._targets(of, threshold, options, self.params)
        if method is None and information == "observed":
            request = replace(request, method=methods.for_targets(self, targets, options))
            if request.method == "bc" and replications is None:
                request = replace(request, replications=methods.RESAMPLES)
        cautions: list[str] = []
        plain = functools.partial(self._plain_intervals, bootstrap=bootstrap, cautions=cautions)
        passage = next((x.passage for _, x in targets.groups if x.passage), None)
        with on_cores(cores):
            if passage and (doubt := self._doubt(threshold, options, extrapolate, method)):
                median, age = extrapolation.median_of(passage, self.params), self._age(options)
                table = extrapolation.intervals(
                    plain, self, targets, request, doubt.warps(median, age)
                )
            else:
                table = plain(targets, request)
        if len(lost := table.index[table[["lower", "upper"]].isna().any(axis=1)]):
            cautions.append(
                f"No limit was found for {listing(lost)}. Try another method, or a smaller model."
            )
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
        issue(*map(FitWarning, dict.fromkeys(cautions)))
        return table

    def _age(self, options: Mapping[str, Any]) -> float:
        """From which a life with these options is counted."""
        unit, data, _ = self._present_path(options.get("unit"), options.get("data"))
        own = one_unit(self.model, self.data, unit, data)
        return 0.0 if own is None else float(own.time.max())

    def _plain_intervals(
        self, targets: Targets, request: Request, bootstrap: Bootstrap | None, cautions: list[str]
    ) -> pd.DataFrame:
        """Those that take the model as given. What to warn of is added to `cautions`."""
        for moves in range(_MOST_MOVES + 1):
            estimate = self._estimate("An interval")
            estimate.met.stops_there = moves < _MOST_MOVES
            table, said = intervals.confint(estimate, targets, request, bootstrap)
            if estimate.met.higher is None or not estimate.met.stops_there:
                break
            if not self._go_on_from(estimate, estimate.met.higher):
                request = replace(request, method="axes")
        cautions += said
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
