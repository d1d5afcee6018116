"""`jaxdeg.maintain`: the cost of each kind of policy, at its best."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.analysis.extrapolation import Warp
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.posterior import Posterior
from jaxdeg.analysis.result import Result
from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.data.alerts import issuing
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import DataError, amount, probability, whole_number
from jaxdeg.data.wording import argument
from jaxdeg.decisions.maintenance import search
from jaxdeg.decisions.maintenance.ages import Ages, Course, ages_of
from jaxdeg.decisions.maintenance.cycle import FIGURES, Costs
from jaxdeg.decisions.maintenance.policy import SETTINGS, Levels, Policy
from jaxdeg.decisions.maintenance.values import at_values
from jaxdeg.inference import axes
from jaxdeg.life import starts
from jaxdeg.numerics.precision import in_float64

_CHOOSING, _JUDGING = 24, 100  # draws of a posterior
_ERROR, _BATCHES = 0.0025, (16, 16, 32, 64)  # the share wanted of a simulated cost, and the effort
_WORTH = {"age": 1e-4, "inspection": 2e-3}  # the least share to save: more than its cost's error


class _Rows:
    """The rows of the table as they are found, with what is to be said of them."""

    def __init__(self, result: Result, ages: Ages) -> None:
        self.ages, self.notes = ages, list(ages.notes)
        self.choosing, self.judging = result._draws(_CHOOSING), result._draws(_JUDGING)
        self.course = Course(ages, self.judging)
        self.figures = {"failure": self.course.figures(np.inf)}
        self.settings: dict[str, float] = dict.fromkeys(SETTINGS, np.inf)
        self.ranges: dict[str, tuple[float, float]] = {}
        self.found: search.Found | None = None
        self.error = 0.0

    def cost(self, row: str) -> float:
        return float(self.figures[row][0].mean())

    def add_age(self, age: float | None) -> None:
        is_held = age is not None
        if age is None:
            course = self.course if len(self.judging) == 1 else Course(self.ages, self.choosing)
            age, tried, costs = course.search()
        self.figures["age"] = self.course.figures(age)
        if is_held or self.cost("age") < (1 - _WORTH["age"]) * self.cost("failure"):
            self.settings["age"] = age
            self.ranges |= {} if is_held else {"age": search.nearly_as_cheap(tried, costs, age)}
        else:
            self.figures["age"] = self.figures["failure"]
            self.notes.append(
                "No finite age pays: replacing by age costs no less than failures do."
            )

    def _inspected(self, found: search.Found) -> np.ndarray:
        """A simulation goes on, with units that took no part in the choice, until it is precise."""
        engine, parts = found.engine, []
        for stream, count in enumerate(_BATCHES, 1):
            draws = self.judging * (count if engine.steps and len(self.judging) == 1 else 1)
            parts.append(found.figures(draws, stream))
            costs = np.hstack(parts)[0]
            self.error = costs.std(ddof=1) / len(costs) ** 0.5 if engine.steps else 0.0
            if len(self.judging) > 1:
                return parts[0]
            if self.error < _ERROR * costs.mean():
                break
        return np.hstack(parts).mean(1, keepdims=True)

    def add_inspection(self, found: search.Found, is_held: bool) -> None:
        costs, tried = self.ages.costs, found.intervals
        figures, self.found = self._inspected(found), found
        is_age = len(found.limits) > 1 and found.limit <= found.limits[0]
        is_cheaper = figures[0].mean() + 2 * self.error < (1 - _WORTH["inspection"]) * self.cost(
            "failure"
        )
        is_longest = len(tried) > 1 and found.interval == tried[-1]
        if not is_held and (is_longest or not (is_cheaper or costs.is_hidden)):
            self.figures["inspection"], self.found, self.error = self.figures["failure"], None, 0.0
            self.notes.append("No inspection pays: the readings save less than they cost.")
            return
        self.figures["inspection"] = figures
        self.settings |= {"interval": found.interval, "limit": found.limit}
        for name, values, axis in (("interval", tried, 1), ("limit", found.limits, 0)):
            if len(values) > 1:
                least = found.costs.min(axis)
                self.ranges[name] = search.nearly_as_cheap(values, least, self.settings[name])
        if not is_held and (is_age or self.cost("inspection") >= self.cost("age")):
            why = "it replaces every unit at its first inspection" if is_age else "it costs more"
            self.notes.append(f"No inspection pays: at its best, {why}.")
        if len(tried) > 1 and found.interval == tried[0]:
            self.notes.append(
                "Inspections cost so little that the more often the better. The interval given "
                "is the shortest that was tried, and amounts to watching all the time."
            )

    def logs(self, params: Params, warp: Warp | None = None, life: Any = None) -> np.ndarray:
        """Of each row's cost rate at other parameters, with the policies held.

        With a `warp`, or the `life` from other starts, wear comes sooner or later. Inspections are
        then judged on wear that is evenly faster, by as much as a typical life is shorter.
        """
        course = Course(replace(self.ages, passage=life or self.ages.passage), [params], warp)
        each = [course.figures(x)[0, 0] for x in (np.inf, self.settings["age"])]
        if (found := self.found) is not None:
            pace = self.ages.median / float(warp(self.ages.median)) if warp else 1.0
            if life:  # by its mean, since its median may be 0
                at = FIGURES.index("mean_length"), 0
                pace = self.figures["failure"][at] / course.figures(np.inf)[at]
            draws = [params] * (4 if found.engine.steps else 1)
            paced = found if pace == 1 else found.at_pace(pace)
            each.append(pace * paced.figures(draws)[0].mean())
        return np.log([*each, each[0]][: len(self.figures)])

    def table(self, result: Result, level: float, warps: list[Warp]) -> pd.DataFrame:
        from scipy.special import ndtri

        rows = pd.Index([*self.figures], name="policy")
        means = dict(
            zip(FIGURES, np.array([x.mean(1) for x in self.figures.values()]).T, strict=True)
        )
        cost, errors = means["cost_rate"], (rows == "inspection") * self.error
        root, moves = ndtri(0.5 + level / 2), np.zeros((2, len(rows)))
        if isinstance(result, Fit):
            centre, estimate = self.logs(result.params), result._estimate("A policy")
            moves = np.array(axes.log_limits(estimate, self.logs, centre, root, False)) - centre
            by_starts = starts.doubt(
                self.ages.passage, root, lambda x: self.logs(result.params, life=x)
            )
            moves = np.hypot(moves, by_starts) * [[-1], [1]]
            shifts = np.array([centre, *(self.logs(result.params, x) for x in warps)]) - centre
            moves += [shifts.min(0), shifts.max(0)]
        ends = cost * np.exp([[-1], [1]] * np.hypot(moves, root * errors / cost))
        if isinstance(result, Posterior):
            tails = [0.5 - level / 2, 0.5 + level / 2]
            ends = np.array([np.quantile(x[0], tails) for x in self.figures.values()]).T
        settings = {
            name: np.where(rows == row, self.settings[name], np.inf)
            for name, row in SETTINGS.items()
        }
        more = {"lower": ends[0], "upper": ends[1], "se": errors, "saving": 1 - cost / cost[0]}
        return pd.DataFrame(means | settings | more, rows)


def _costs(given: Mapping[str, Any], age: float | None, interval: float | None) -> Costs:
    amounts = [amount(name, given[name] or 0.0) for name in Costs._fields[:-1]]
    costs = Costs._make([*amounts, given["downtime"] is not None])
    if not costs.failure:
        raise DataError(
            "A failure that costs nothing needs no policy. Give as its cost all that it takes to "
            "replace a failed unit, the new unit included."
        )
    if not costs.planned and age is None:
        raise DataError(
            "If a planned replacement costs nothing, the sooner the better, and no age is best. "
            f"Give its cost, or hold the age with {argument('age')}."
        )
    if given["inspection"] == 0 and interval is None:
        raise DataError(
            "If an inspection costs nothing, the more often the better, and no interval is best. "
            f"Give its cost, or hold the interval with {argument('interval')}."
        )
    return costs


def _best(table: pd.DataFrame) -> str:
    """A later row must be clearly cheaper than the simpler ones."""
    best, *later = table.index
    for row in later:
        if (
            table["cost_rate"][row] + table["se"][row]
            < (1 - _WORTH[row]) * table["cost_rate"][best]
        ):
            best = row
    return best


@issuing
@in_float64
def maintain(
    model: str | Model | Fit | Posterior,
    params: Mapping[str, Any] | None = None,
    *,
    threshold: PerSignal | None = None,
    planned: float,
    failure: float,
    inspection: float | None = None,
    downtime: float | None = None,
    discount: float | None = None,
    age: float | None = None,
    interval: float | None = None,
    limit: float | None = None,
    level: float = 0.95,
    seed: int = 0,
    **options: Any,
) -> Policy:
    """Choose between running to failure, replacing by age, and replacing on inspection.

    Args:
        model: A fit or a posterior; or a model with `params`, whose wear starts from 0 at age 0.
        params: The values of its parameters.
        threshold: The level that means failure. A model with `failure` needs none.
        planned: The cost of replacing a unit that has not failed.
        failure: The whole cost of replacing one that has.
        inspection: The cost of one inspection. Without it, inspection is not considered.
        downtime: A cost per unit of time. With it, a failure is hidden until the next inspection.
        discount: The rate at which later costs and times count for less.
        age: Hold the age of replacement.
        interval: Hold the time between inspections.
        limit: Hold the reading at which a unit is replaced. For several signals, it is a share of
            the way to each threshold.
        level: The confidence level of the costs' intervals.
        seed: The seed of any simulation.
        **options: As for `Fit.lifetime`, such as the stress `at` in service.
    """
    given = {"planned": planned, "failure": failure, "inspection": inspection}
    costs = _costs(given | {"downtime": downtime, "discount": discount}, age, interval)
    age, interval = (
        x if x is None else amount(name, x, True)
        for name, x in (("age", age), ("interval", interval))
    )
    level, seed = probability("level", level), whole_number("seed", seed, 0)
    if inspection is None and (interval, limit, downtime) != (None,) * 3:
        raise DataError("interval, limit and downtime go with inspections. Give their cost too.")
    if isinstance(model, Result) and params is not None:
        raise DataError("params goes with a model. A fit has its own; leave them out.")
    if isinstance(model, Fit):
        model._estimate("A policy")
    result = model if isinstance(model, Result) else at_values(model, params, threshold, options)
    outlook, typical = result._remaining(threshold, None, None, **options), result._typical()
    rows = _Rows(result, ages := ages_of(outlook.passage.coarse(), typical, costs))
    rows.add_age(age)
    levels = None
    if inspection is not None and not result.model.follows_units:
        rows.notes.append("A destructive test follows no unit, so it cannot judge inspections.")
    elif inspection is not None:
        levels = Levels.of(result.data, outlook, options)
        held = None if limit is None else levels.inward(limit)
        engine, doubts = search.engine_for(ages, typical, levels.gauge(result.data), seed, interval)
        levels, rows.notes = replace(levels, scale=engine.gauge.scale), rows.notes + doubts
        floor = rows.cost("failure") * min(costs.planned / costs.failure, 1.0)
        found = search.cheapest(engine, rows.choosing, interval, held, floor)
        rows.add_inspection(found, interval is not None)
    doubt = result._doubt(threshold, options)
    if doubt:
        rows.notes.append("The intervals include the doubt of extrapolating beyond the test.")
    table = rows.table(result, level, doubt.warps(ages.median) if doubt else [])
    ranges = dict(rows.ranges)
    if levels and rows.found:
        table.loc["inspection", "limit"] = (
            levels.outward(rows.found.limit) if limit is None else limit
        )
        if "limit" in ranges:
            ranges["limit"] = min(ends := levels.outward(np.array(ranges["limit"]))), max(ends)
    return Policy(
        table,
        _best(table),
        pd.DataFrame(ranges.values(), pd.Index(list(ranges), name="setting"), ["from", "to"]),
        level,
        (*rows.notes, *outlook.notes),
        result,
        (result._needed(threshold), options),
        ages,
        rows.found,
        levels,
    )
