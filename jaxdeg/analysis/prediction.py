"""Tables of life and remaining life with intervals, for a fit or a posterior."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.analysis import fleet, methods
from jaxdeg.analysis.fit import Fit
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.inference.request import Request
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.service import MOST_LEVELS


def require_method(method: str | None) -> None:
    """Refuse an unknown method for intervals, before there is a fit to ask."""
    Request(0.95, method or "wald")


def at_each_level(result: Any, figures: Callable[[dict], pd.DataFrame]) -> pd.DataFrame:
    """The tables that `figures(at)` gives for the tested levels, under an index of those."""
    levels = result.model.levels(result.data)
    keys = [tuple(level.values()) for level in levels]
    return pd.concat(map(figures, levels), keys=keys, names=list(levels[0]))


def how_to_give_conditions(result: Any) -> str:
    columns, values = result.model.scheme.columns, result.model.meet(result.data)[1].values()
    is_all = len(pd.DataFrame(values).drop_duplicates()) <= MOST_LEVELS
    where = "tested levels" if is_all else "lowest, middle and highest tested values"
    return (
        f"These lives are at the {where}, each held constant. For life in service, give its "
        f"{listing(columns)}: {argument('at', dict.fromkeys(columns, 'VALUE'))}."
    )


class Predictor:
    """Intervals by one method, with one bootstrap behind them all; by default life has its own.

    `usual` is a method for when the user names none. Only a named one takes the model as given.
    """

    def __init__(
        self,
        result: Any,
        threshold: PerSignal | None,
        method: str | None,
        level: float,
        options: dict[str, Any],
        side: str = "both",
        usual: str | None = None,
    ) -> None:
        self.extrapolates = isinstance(result, Fit) and result._extrapolates(method)
        method = method or usual
        self._doubts = pd.Series(dtype=float)  # by figure of the population's life
        self.result, self.threshold, self.options = result, threshold, options
        self.level, self.asked = level, method
        self.method = self.life_method = method
        if method is None and isinstance(result, Fit):
            self.method, self.life_method = methods.usual(result), methods.for_life(result, options)
        self.how: dict[str, Any] = {"level": level}
        if side != "both" and not isinstance(result, Fit):
            raise DataError("A posterior's intervals are two-sided; leave --side out.")
        if isinstance(result, Fit):
            self.how |= {"method": self.method, "side": side, "extrapolate": self.extrapolates}
            if self.method in ("percentile", "bc", "t"):
                self.how["bootstrap"] = result.bootstrap(methods.RESAMPLES)

    @property
    def for_bands(self) -> dict[str, Any]:
        """`how`, for dozens of figures at once."""
        is_open = not self.asked and isinstance(self.result, Fit)
        return self.how | {"method": methods.for_many(self.result)} if is_open else self.how

    def intervals(self, of: Any, **more: Any) -> pd.DataFrame:
        if isinstance(self.result, Fit):
            return self.result.confint(of=of, **self.how | more).drop(columns="se", errors="ignore")
        table = self.result.interval(of, **self.how, **more).rename(columns={"median": "estimate"})
        return table[["estimate", "lower", "upper"]].assign(method="credible")

    def population(self, figures: Iterable[str] = fleet.FIGURES) -> pd.DataFrame:
        """Under stress with no conditions given, a table for each tested level."""

        def table(**options: Any) -> pd.DataFrame:
            options |= {"method": self.life_method} if self.life_method else {}
            found = self.intervals(list(figures), threshold=self.threshold, **options)
            if "extrapolation" in found:
                self._doubts = found.pop("extrapolation").dropna()
            if (found["method"] == "axes").all():  # as they are where a profile fails
                self.life_method = "axes"
            return found.rename_axis("life")

        if methods.needs_conditions(self.result, self.options):
            return at_each_level(self.result, lambda at: table(at=at, **self.options))
        return table(**self.options)

    @property
    def notes(self) -> list[str]:
        """On the intervals of the population's life."""
        notes = []
        if self._doubts.max() >= 0.005:
            notes.append(self.result._doubt(self.threshold, self.options).in_words(self._doubts))
        kind = {"profile": "the profile", "wald": "Wald's method", "axes": "axes"}.get(
            str(self.life_method)
        )
        if self.life_method not in ("profile", "wald", "axes", "bc", "percentile"):
            return notes
        return [
            *notes,
            f"Intervals by {kind or 'the bootstrap'} run a "
            "little narrow, most of all with few units. Calibrated ones take longer: --intervals "
            'calibrated, or method="calibrated" in Python.',
        ]

    @property
    def unit_options(self) -> dict[str, Any]:
        return self.result._for_units(self.options)

    @property
    def unit_conditions(self) -> str:
        """The end of a sentence about remaining life."""
        if not isinstance(self.result.model, Predicting):
            return ""
        if "at" in self.unit_options:
            return ", if it is under the given conditions from then on"
        return ", at the stress that it last had"

    def _is_batched(self, count: int) -> bool:
        """A profile for each unit is too slow for many units, or for a costly likelihood."""
        if not isinstance(self.result, Fit) or self.asked not in (None, "wald", "axes"):
            return False
        return count > fleet.FEW or self.method == "axes" or self.result.model.is_costly

    def unit_method(self, count: int) -> str:
        """The method for the remaining lives of this many units."""
        if not self._is_batched(count):
            return self.method if isinstance(self.result, Fit) and self.method else "credible"
        return "wald" if self.asked == "wald" and not self.result.at_boundary else "axes"

    def remaining(self, data: Dataset, count: int | None = None) -> pd.DataFrame:
        """A row for each unit, or the first `count`: when it was last read, and the time left."""
        data = self.result._units(data)
        if count is not None and count < len(data.units):
            data = replace(data.take(np.flatnonzero(data.unit < count)), units=data.units[:count])
        count, options = len(data.units), self.unit_options
        if self._is_batched(count):
            how = self.how | {"method": self.unit_method(count)}
            how.pop("bootstrap", None)
            return self.result.remaining_lives(self.threshold, data=data, **how, **options)
        one = functools.partial(self.intervals, threshold=self.threshold, **options)
        return fleet.one_by_one(self.result, data, one)
