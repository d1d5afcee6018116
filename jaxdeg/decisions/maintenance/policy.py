"""The result of `jaxdeg.maintain`: its words, and its advice for each unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.analysis import fleet
from jaxdeg.analysis.result import Result
from jaxdeg.core.parameters import Params
from jaxdeg.data import display
from jaxdeg.data.alerts import issuing
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of
from jaxdeg.decisions.maintenance.ages import Ages
from jaxdeg.decisions.maintenance.inspection import Gauge
from jaxdeg.decisions.maintenance.search import Found
from jaxdeg.life.passage import Outlook
from jaxdeg.numerics.precision import in_float64, require_float64

SETTINGS = {"age": "age", "interval": "inspection", "limit": "inspection"}  # and their rows
ACTIONS = ("failed", "replace now", "replace", "inspect", "run on")


@dataclass(frozen=True)
class Levels:
    """Between the readings of some `signals` and limits as `maintenance.inspection` counts them."""

    signals: list[int]
    threshold: np.ndarray
    way: np.ndarray
    is_relative: bool
    width: float
    shown: float
    scale: Any = 1.0

    @classmethod
    def of(cls, data: Dataset, outlook: Outlook, options: Mapping[str, Any]) -> Levels:
        names = data.signals if options.get("signal") is None else np.atleast_1d(options["signal"])
        signals, is_relative = [data.signals.index(str(x)) for x in names], options.get("relative")
        threshold = np.where(np.isnan(outlook.threshold), outlook.passage.datum, outlook.threshold)
        is_stepped = data.resolution and len(signals) == 1 and not is_relative
        width = data.resolution[signals[0]] if is_stepped else 0.0
        shown = data.value[data.signal == signals[0]][-1]
        return cls(signals, threshold, data.directions()[signals], bool(is_relative), width, shown)

    def gauge(self, data: Dataset) -> Gauge:
        """A level at which readings were censored is taken as the end of its range."""
        columns = []
        for j, way, threshold in zip(self.signals, self.way, self.threshold, strict=True):
            own = data.signal == j
            level, side = way * (data.value[own] - threshold), way * data.sides[own]
            ends = level[side < 0].max(initial=-np.inf), level[side > 0].min(initial=np.inf)
            found = data.resolution[j] if data.resolution else 0.0, level[-1], *ends, 1.0
            columns.append((0.0, 0.0, -np.inf, np.inf, 1.0) if self.is_relative else found)
        return Gauge(*np.array(columns).T)

    def inward(self, limit: Any) -> float:
        if not isinstance(limit, int | float | np.number) or not np.isfinite(limit):
            raise DataError(
                f"limit must be one number, not {limit!r}. For several signals it is a share of "
                "the way to each threshold, such as 0.8."
            )
        if len(self.signals) > 1:
            return float(limit) - 1
        return float(self.way[0] * (limit - self.threshold[0])) - 1e-6 * self.width

    def outward(self, limit: Any) -> Any:
        """On a gauge with steps, the first value that it shows from there on."""
        if len(self.signals) > 1:
            return limit + 1
        level, step = self.threshold[0] + self.way[0] * limit, self.way[0] * self.width
        return self.shown + step * np.ceil((level - self.shown) / step) if step else level

    def last_read(self, data: Dataset) -> np.ndarray:
        """Each unit's last reading, as a limit counts it."""
        table = pd.DataFrame({"unit": data.unit, "signal": data.signal, "time": data.time})
        means = pd.Series(data.value).groupby([table[x] for x in table]).mean()
        paths = means.groupby(level=["unit", "signal"])
        last = (paths.last() / (paths.first() if self.is_relative else 1.0)).unstack()
        last = last.reindex(index=range(len(data.units)), columns=self.signals).to_numpy()
        return np.fmax.reduce(self.way * (last - self.threshold) / self.scale, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """The result of `jaxdeg.maintain`.

    Attributes:
        table: A row for each of "failure", "age" and "inspection": its `cost_rate`,
            `failure_share` and `mean_length`; its `age`, `interval` and `limit`, which are infinite
            where they never come; the cost's `lower` and `upper` limits, the `se` of a simulated
            one, and the `saving` as a share of the cost of running to failure.
        best: The label of the cheapest row.
        ranges: For each setting that was chosen, the values that cost within 2% of its best.
        level: The confidence level of the costs' intervals.
        notes: What is assumed, and what does not pay.
    """

    table: pd.DataFrame
    best: str
    ranges: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    _result: Result
    _life: tuple[Any, dict[str, Any]]
    _ages: Ages
    _found: Found | None
    _levels: Levels | None

    def cost(self, params: Params, row: str | None = None) -> Array:
        """The cost rate of a row's policy, by default the best, as a pure JAX function."""
        require_float64()
        one_of("row", row := row or self.best, self.table.index)
        params = {name: jnp.asarray(x, float) for name, x in params.items()}
        if row == "inspection" and (found := self._found) is not None:
            return found.engine.cost(params, found.interval, found.limit, 16)
        return self._ages.cost(params, self.table["age"][row])

    def _limit_text(self, limit: float) -> str:
        if self._levels and len(self._levels.signals) > 1:
            return f"{limit:.0%}"
        return f"{self._rounded_limit(limit):g}"

    def _rounded_limit(self, limit: float) -> float:
        assert self._levels and self._found
        ends = (
            self._levels.outward(self._found.limits[[0, -1]]) if len(self._found.limits) > 1 else ()
        )
        count = display.digits(limit, limit, limit + np.ptp(ends) / 25) if len(ends) else 6
        return display.rounded(limit, count)

    def _decision(self) -> str:
        data, row = self._result.data, self.table.loc[self.best]
        unit = data.names.get("time_unit", "unit of time")
        cost = (
            f"costs {row['cost_rate']:.3g} per {unit.removesuffix('s') if len(unit) > 2 else unit}"
        )
        if self.best == "failure":
            return f"Run each unit until it fails, which {cost}."
        if self.best == "age":
            what = f"Replace each unit at the age of {display.duration(data, row['age'])}"
        else:
            assert self._levels is not None
            limit = self._limit_text(row["limit"])
            share = " of its first level" if self._levels.is_relative else ""
            when = f"that reads {limit}{share} or "
            when += "more" if self._levels.way[0] > 0 else "less"
            if len(self._levels.signals) > 1:
                when = f"once any signal has gone {limit} of the way to its threshold"
            every = display.duration(data, row["interval"])
            every += "" if "time_unit" in data.names else " units of time"
            what = f"Inspect every {every}, and replace a unit {when}"
        return f"{what}. That {cost}, {row['saving']:.0%} less than running to failure."

    def _shown(self) -> pd.DataFrame:
        """The table for a reader, without what does not apply."""
        table = self.table.replace(np.inf, np.nan).assign(se=self.table["se"].replace(0, np.nan))
        if type(self._result) is Result:
            table = table.drop(columns=["lower", "upper"])
        shown = table.map(display.rounded).assign(
            limit=table["limit"].map(lambda x: x if np.isnan(x) else self._rounded_limit(x))
        )
        for name in ("failure_share", "saving"):
            shown[name] = table[name].map("{:6.1%}".format)
        first = ["cost_rate", "lower", "upper", "se", "saving", *SETTINGS]
        order = [x for x in (*first, "failure_share", "mean_length") if x in shown]
        return shown[order].dropna(axis=1, how="all")

    def _remarks(self) -> list[str]:
        def text(name: Any, x: float) -> str:
            return self._limit_text(x) if name == "limit" else display.figure(x)

        each = [
            f"{k} {text(k, x['from'])} to {text(k, x['to'])}" for k, x in self.ranges.iterrows()
        ]
        near = [f"Within 2% of their row's least cost: {'; '.join(each)}."] if each else []
        limits = f"lower and upper are a {self.level:.0%} interval on the cost rate."
        error = "The cost of inspection is simulated, and se is its standard error."
        shown = self._shown()
        return [
            *near,
            *([limits] if "lower" in shown else []),
            *([error] if "se" in shown else []),
            *self.notes,
        ]

    def _to_act_on(self, advice: pd.DataFrame, most: int) -> tuple[pd.DataFrame, list[str]]:
        """The most urgent of the units that still run, for a reader; and what to say of them."""
        counts = advice["action"].value_counts(sort=False)
        notes = [f"In all: {', '.join(f'{n:,} {action}' for action, n in counts.items())}."]
        shown = advice[advice["action"] != "failed"].head(most).replace(np.inf, np.nan)
        if "risk" in shown:
            shown["risk"] = shown["risk"].map("{:6.1%}".format)
            notes.append("The risk is of failing before the next step is due, if left to run.")
        return shown, notes

    @display.printing
    def summary(self) -> str:
        """The decision in a sentence, then the table and the notes."""
        table = display.table_text("Policies", self._shown(), self._remarks())
        return f"{display.paragraph(self._decision())}\n\n{table}"

    def __repr__(self) -> str:
        return f"Policy({self._decision()})"

    @issuing
    @in_float64
    def advice(self, data: Dataset | None = None) -> pd.DataFrame:
        """What the best policy does next with each unit, the most urgent first.

        The `action` is "replace now", "inspect" or "replace" at the time `when`, "run on", or
        "failed" for a unit that already has. `risk` is its chance of failing before the next
        inspection or its age of replacement, if it is left to run.
        """
        result, (threshold, options) = self._result, self._life
        if not result.model.follows_units:
            raise DataError("A destructive test follows no unit, so there is none to advise on.")
        if data is None and type(result) is Result:
            raise DataError("This policy comes from values, so give the units' readings as data=.")
        data = result._units(data)
        units = fleet.Running(result, threshold, data, result._for_units(options))
        last, row = data.endings().end, self.table.loc[self.best]
        when, action = np.full(len(last), np.inf), np.full(len(last), "run on", object)
        if self.best == "age":
            when = np.maximum(units.began + row["age"], last)
            action[:] = np.where(when > last, "replace", "replace now")
        elif self.best == "inspection":
            assert self._levels and self._found
            when, is_due = last + row["interval"], self._levels.last_read(data) >= self._found.limit
            action[:] = np.where(is_due, "replace now", "inspect")
        table = pd.DataFrame({"last read": last}, pd.Index(list(data.units), name="unit"))
        table = table.assign(action=action, when=np.where(action == "replace now", last, when))
        if self.best != "failure" and result.model.has_remaining_life:
            table["risk"] = units.failing(result._typical(), (when - last)[:, None])[:, 0]
        if result.model.has_remaining_life:
            table.loc[~units.is_open, ["action", "when"]] = "failed", np.nan
        rank = table["action"].map(ACTIONS.index)
        return table.iloc[np.lexsort((-table.get("risk", 0 * last), rank))]
