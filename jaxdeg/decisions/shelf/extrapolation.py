"""How far past its data a shelf life may go: sections 2.4 and 2.5 of ICH Q1E."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import display, headers
from jaxdeg.data.dataset import Dataset
from jaxdeg.decisions.shelf.conditions import Part

Limits = dict[int, dict[int, float]]  # by signal, and then by way
_ASSAY_CHANGE = 0.05  # of the first result, which ICH Q1A calls significant
_ACCELERATED, _INTERMEDIATE = 6.5, 12.5  # months, with a margin for results that were taken late


class Rule(NamedTuple):
    """At most `factor` times the period that the data covers, and `months` beyond it."""

    factor: float
    months: float
    section: str


_STABLE = {
    "room": Rule(2, 12, "2.4.1.2"),
    "refrigerator": Rule(1.5, 6, "2.5.1.1"),
    "freezer": Rule(1, 0, "2.5.2"),
}


class Evidence(NamedTuple):
    """A study, with the length of a month in its unit of time."""

    data: Dataset
    parts: list[Part]
    limits: Limits
    month: float

    def _is_assay(self, signal: int, first: float) -> bool:
        """By its name; or by a lower limit near its first results, as a content has."""
        words = set(headers.words(self.data.called(self.data.signals[signal])))
        is_tight = self.limits[signal].get(-1, -np.inf) >= 0.8 * first > 0
        return bool(words & {"assay", "potency"}) or (
            is_tight and not words & {"ph", "dissolution"}
        )

    def _change(self, part: Part, months: float) -> str:
        """The first significant change within some months, in words; "" if there is none."""
        data = self.data
        for signal, limits in self.limits.items():
            rows = part.rows[data.signal[part.rows] == signal]
            rows = rows[np.argsort(data.time[rows], kind="stable")]
            rows = rows[data.time[rows] <= months * self.month]
            name, value = data.called(data.signals[signal]), pd.Series(data.value[rows])
            is_out = np.any([way * (value - x) > 0 for way, x in limits.items()], 0)
            for row in rows[is_out][:1]:
                return f"{name} is outside its limits for {data.place(row)}"
            # A result at time 0 is often written once, under the long-term condition.
            at_start = data.value[(data.signal == signal) & (data.time == 0)]
            means = value.groupby([data.unit[rows], data.time[rows]]).transform("mean")
            first = means.where((data.time[rows] == 0) | (not len(at_start)))
            first = first.groupby(data.unit[rows]).transform("first")
            first = first.fillna(np.median(at_start)) if len(at_start) else first
            if len(rows) and self._is_assay(signal, first.median()):
                for row in rows[(means - first).abs() >= (_ASSAY_CHANGE - 1e-12) * first][:1]:
                    return f"{name} has changed by 5% or more for {data.place(row)}"
        return ""

    def _warmer(self, part: Part, storage: str) -> list[Part]:
        """The accelerated tests of the same product. For a refrigerator those are at 25 °C."""
        own = [x for x in self.parts if x.product == part.product]
        mild = [x for x in own if x.storage == "room" and storage == "refrigerator"]
        mild = [x for x in mild if x.celsius == min(y.celsius for y in mild)]
        return mild or [x for x in own if x.is_hot]

    def accelerated_change(self, part: Part, storage: str) -> str:
        changes = (self._change(x, _ACCELERATED) for x in self._warmer(part, storage))
        return next(filter(None, changes), "")

    def intermediates(self, part: Part) -> list[Part]:
        """The parts at 30 °C of the same product, if this one is cooler."""
        own = (x for x in self.parts if x.product == part.product and x.may_be_intermediate)
        return [] if part.celsius >= 28 else list(own)

    def is_intermediate(self, part: Part, long_term: list[Part]) -> bool:
        """Whether a part at 30 °C only backs up a cooler one. It does if it ran for a year at most,
        and either stopped first or was called for by a change in the accelerated test."""
        cooler = [
            x
            for x in long_term
            if x.storage in ("room", None) and any(part is y for y in self.intermediates(x))
        ]
        return part.period <= _INTERMEDIATE * self.month and any(
            x.period > 1.1 * part.period or self.accelerated_change(x, "room") for x in cooler
        )

    def _rule(self, part: Part, storage: str) -> tuple[Rule, str]:
        """By the guideline's decision tree; and the finding that it rests on."""
        if storage == "freezer":
            return _STABLE[storage], ""
        if not self._warmer(part, storage):
            return _STABLE[storage], (
                "The file has no accelerated test, which is taken to show no significant change."
            )
        if not (change := self.accelerated_change(part, storage)):
            return _STABLE[storage], "The accelerated test shows no significant change."
        found = f"The accelerated test shows a significant change: {change}."
        if storage == "refrigerator":
            return Rule(1, 0, "2.5.1.2"), found
        middle = [x for x in self.intermediates(part) if x.period >= 5.5 * self.month]
        if not middle:
            return Rule(1, 0, "2.4.2"), f"{found} No intermediate test has run for 6 months."
        if change := next(filter(None, (self._change(x, _INTERMEDIATE) for x in middle)), ""):
            return Rule(1, 0, "2.4.2.2"), f"{found} So does the intermediate one: {change}."
        return Rule(1.5, 6, "2.4.2.1"), f"{found} The intermediate one shows none."

    def allowed(self, part: Part, storage: str) -> tuple[float, str]:
        """The longest shelf life for one long-term part, and why."""
        data, rows = self.data, part.rows[np.isin(self.data.signal[part.rows], list(self.limits))]
        period = (
            pd.Series(data.time[rows]).groupby([data.unit[rows], data.signal[rows]]).max().min()
        )
        (factor, months, section), finding = self._rule(part, storage)
        allowed = min(factor * period, period + months * self.month)
        reach = "there is no extrapolation"
        if months:
            reach = (
                f"a shelf life may reach {factor:g} times that, and at most {months} months beyond "
                "it, if other data supports it"
            )
        where = "at room temperature" if storage == "room" else f"in a {storage}"
        return float(allowed), (
            f"{finding} Every batch was followed for {display.duration(data, period)}. For storage "
            f"{where}, {reach} (ICH Q1E, section {section}). That allows "
            f"{display.duration(data, allowed)}."
        ).strip()
