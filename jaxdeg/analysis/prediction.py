"""Tables of life and remaining life with intervals, for a fit or a posterior."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.analysis.fit import Fit
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import AlreadyPassed, FitWarning

_MOST_PROFILED = 12  # parameters, beyond which profiles of life are slow
_FIGURES = ["B10", "median"]


def usual_method(result: Any) -> str | None:
    """The interval method for those who name none."""
    if not isinstance(result, Fit):
        return None
    return "profile" if result.n_params <= _MOST_PROFILED else "bc"


class Predictor:
    """Intervals by one method, with one bootstrap behind them all."""

    def __init__(
        self,
        result: Any,
        threshold: PerSignal | None,
        method: str | None,
        level: float,
        options: dict[str, Any],
    ) -> None:
        self.result, self.threshold, self.options = result, threshold, options
        self.level, self.method = level, method or usual_method(result)
        self.how: dict[str, Any] = {"level": level}
        if isinstance(result, Fit):
            self.how["method"] = self.method
            if self.method in ("percentile", "bc", "t"):
                self.how["bootstrap"] = result.bootstrap(999)

    def intervals(self, of: Any, **more: Any) -> pd.DataFrame:
        if isinstance(self.result, Fit):
            return self.result.confint(of=of, **self.how, **more).drop(
                columns="se", errors="ignore"
            )
        table = self.result.interval(of, **self.how, **more).rename(columns={"median": "estimate"})
        return table[["estimate", "lower", "upper"]].assign(method="credible")

    def population(self, figures: Sequence[str] = _FIGURES) -> pd.DataFrame:
        return self.intervals(list(figures), threshold=self.threshold, **self.options).rename_axis(
            "life"
        )

    def remaining(self, data: Dataset, units: Sequence[Hashable]) -> pd.DataFrame:
        """A row per unit: when it was last read, and the time left from then."""
        rows = {}
        for unit in units:
            row: dict[str, Any] = {"last read": data.only(unit).time.max()}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", FitWarning)  # the population's table gave them
                    table = self.intervals(
                        _FIGURES, threshold=self.threshold, unit=unit, data=data, **self.options
                    )
            except AlreadyPassed:
                rows[unit] = row | {"note": "already past the threshold"}
                continue
            for figure, (estimate, lower, upper) in zip(
                _FIGURES, table.iloc[:, :3].to_numpy(), strict=True
            ):
                row |= {figure: estimate, f"{figure} lower": lower, f"{figure} upper": upper}
            rows[unit] = row | {
                "note": "no limit found" if np.isnan(list(row.values())).any() else ""
            }
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"))
        notes = table.pop("note")
        return table.assign(note=notes) if notes.any() else table
