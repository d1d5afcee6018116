"""The doubt about the curve and the law of stress, for a life that lies beyond the test.

Up to an edge, where the test's evidence ends, a fit is believed. An age t beyond it may really come
as early or as late as edge·(t/edge)^power, for two powers on either side of 1. They take in how far
other shapes depart from the fit, and an allowance for what none of them foresees. Outside the
tested stresses all times may also be off by a factor. `experiments/extrapolation.py` calibrates
both allowances on real tests.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.analysis import observed
from jaxdeg.analysis.fan import FURTHEST, Fan, fan_of, mean_path
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.display import figure
from jaxdeg.data.endings import is_own
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.inference import quantities
from jaxdeg.inference.quantities import Targets
from jaxdeg.inference.request import SIDES, Request
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import Passage
from jaxdeg.life.state import OF_THRESHOLD, choose_signals
from jaxdeg.numerics.precision import in_float64
from jaxdeg.stress.predicting import Predicting

ALLOWANCE = (0.96, 0.02)  # in the log of each power, for a test that shows no wear yet
OF_LAW = 0.25  # the share of an untested acceleration, in logs, by which it may be off
_NEAR = 0.1  # in log time; lives nearer than this to the end of the test hardly differ
_AGES = ("quantile", "mean")
_ENDS = {-1: "lower", 1: "upper"}


@dataclass(frozen=True)
class Warp:
    """When something really comes, from when a fit expects it; both counted from `age`.

    Where the fit expects it never, the soonest of the other shapes is taken, in so many edges.
    """

    edge: Any
    power: float = 1.0
    age: Any = 0.0
    soonest: float = np.nan
    factor: float = 1.0

    def _raised(self, time: Any, power: float) -> Any:
        ratio = (self.age + time) / self.edge
        return np.where(ratio > 1, self.edge * np.fmax(ratio, 1) ** power - self.age, time)

    def __call__(self, time: Any) -> Any:
        return self.factor * self._raised(time, self.power)

    def inverse(self, time: Any) -> Any:
        return self._raised(time / self.factor, 1 / self.power)


UNWARPED = Warp(np.inf)


@dataclass(frozen=True, eq=False)
class Beyond:
    """What the readings that went furthest towards the threshold say of the rest of the way.

    Attributes:
        readings: Those of one signal at one stress, smoothed.
        start: Their first level.
        threshold: The level that they are going to.
        length: The time for which they were read.
        seen: The share of the way that their median unit went.
        median: The fit's median life for them, in such lengths.
    """

    readings: Dataset
    start: float
    threshold: float
    length: float
    seen: float
    median: float
    fan: Fan

    def powers(self, allowance: Any = ALLOWANCE) -> np.ndarray:
        """The early one and the late one. What no shape foresees comes on top of what they do.

        A shape that never arrives would leave no upper limit, so it counts only for so much.
        """
        own, others = (
            np.log(np.clip(x, 1, FURTHEST)) + _NEAR for x in (self.median, self.fan.lives)
        )
        gaps = np.minimum(np.log(others / own), 1)
        by_shapes = np.maximum([-gaps, gaps], 0) @ self.fan.weights
        unforeseen = np.multiply(allowance, np.sqrt(min(1 - self.seen, 1)))
        return np.exp([-1, 1] * (by_shapes + unforeseen))

    def warps(self, median: Any, age: Any = 0.0, allowance: Any = ALLOWANCE) -> list[Warp]:
        """For units of some `age` that have this `median` left. Whatever their pace or stress, the
        test covers the same share of their lives, and their own readings cover their past."""
        is_told = np.isfinite(median) & (0 < self.median < FURTHEST)
        edge = np.where(is_told, (age + median) / np.clip(self.median, 1e-9, FURTHEST), self.length)
        return [
            Warp(np.maximum(edge, age), x, age, self.fan.lives.min())
            for x in self.powers(allowance)
        ]

    @property
    def to_halve(self) -> float:
        """How many times as long a test would halve the doubt, in logs, or do better."""
        own = self.median if 1 < self.median < FURTHEST else self.fan.weights @ self.fan.lives
        return max(own**0.5, 1.1)


class Doubt(NamedTuple):
    """About the `curve`; and about the law, over an `untested` factor of acceleration."""

    curve: Beyond | None
    untested: float

    def warps(self, median: Any, age: Any = 0.0) -> list[Warp]:
        """The early one and the late one, as for `Beyond`."""
        early, late = self.curve.warps(median, age) if self.curve else [UNWARPED] * 2
        factor = self.untested**OF_LAW
        return [replace(early, factor=1 / factor), replace(late, factor=factor)]

    def in_words(self, shares: pd.Series) -> str:
        """From the share of each figure's interval that is due to it."""
        causes, remedies = [], []
        if self.curve:
            causes += [
                f"the readings went {max(self.curve.seen, 0):.0%} of the way to the threshold"
            ]
            remedies += [f"a test about {self.curve.to_halve:.2g} times as long"]
        if self.untested > 1:
            causes += [
                f"this life is a factor of {figure(self.untested, 2)} from any that was tested"
            ]
            remedies += ["a level of stress halfway to these conditions"]
        return (
            f"As {' and '.join(causes)}, {shares.max():.0%} of the {shares.idxmax()} life's "
            f"interval comes from extrapolating; {' with '.join(remedies)} would halve that part."
        )


def require_approach(data: Dataset, threshold: Any, options: Mapping[str, Any]) -> None:
    """Refuse a threshold that one signal moves away from, where a life would be 0 or endless."""
    if threshold is None or is_own(threshold) or options.get("relative"):
        return
    first = np.flatnonzero(data.begins_path() & (data.time <= 0.1 * data.time.max()))
    if len(data.signals) > 1 or not len(first):
        return
    limit, way = data.per_signal("threshold", threshold)[0], data.directions()[0]
    if (way * (data.value[first] - limit) >= 0).mean() > 0.9:
        trend, side, other = ("rise", "above", "falls") if way > 0 else ("fall", "below", "rises")
        raise DataError(
            f"The readings start near {np.median(data.value[first]):.4g} and {trend}, so they do "
            f"not move towards the threshold {limit:g}, and give no life. If it is already passed, "
            f"give one {side} them, in the units of the readings. If a worn unit {other}, wear has "
            "not yet begun to show, and the test must run for longer."
        )


def _progress(
    data: Dataset, groups: np.ndarray, limits: np.ndarray, is_followed: bool
) -> pd.Series:
    """By group and signal: the share of the way to its limit that the median unit has gone."""
    table = pd.DataFrame({"group": groups, "signal": data.signal, "value": data.value})
    time, keys = pd.Series(data.time), ["group", "signal"]
    is_first, is_last = data.begins_path(), np.roll(data.begins_path(), -1)
    if not is_followed:
        is_first = data.time <= np.quantile(data.time, 0.05)
        is_last = time >= time.groupby(groups).transform("quantile", 0.9)
    start = table[is_first].groupby("signal")["value"].median()
    end = table[is_last].groupby(keys)["value"].median()
    at = end.index.get_level_values("signal")
    whole, left = (
        data.directions()[at] * (limits[at] - x) for x in (start.reindex(at).to_numpy(), end)
    )
    return (1 - left / np.maximum(whole, 1e-300)).mask(whole <= 0, 1.0)


@in_float64
def beyond(fit: Any, threshold: Any, options: Mapping[str, Any]) -> Beyond | None:
    """None where there is no such doubt: half of some group crossed, or the model has failures."""
    if presets.failure_of(fit.model):
        return None
    options = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    if (data := observed.levels(fit.data, bool(options.get("relative")))) is None:
        return None
    profiles = fit.model.meet(fit.data)[1] if isinstance(fit.model, Predicting) else None
    groups = np.zeros(len(data), int) if profiles is None else profiles.by_row
    limits, is_followed = np.full(len(data.signals), np.nan), observed.saw_crossings(fit)
    chosen, given, _ = choose_signals(data, threshold, options.get("signal"))
    limits[list(chosen)] = given
    progress = _progress(data, groups, limits, is_followed).dropna()
    if not progress.max() < 1:
        return None
    group, signal = progress.idxmax()
    is_own = (groups == group) | ((data.time == 0) & (not is_followed))
    readings = data.take(np.flatnonzero(is_own & (data.signal == signal)))
    time, level = mean_path(readings, is_followed)
    if len(time) < 2 or level[0] == limits[signal]:  # one time shows no curve, so take it from 0
        early = data.take(np.flatnonzero((data.signal == signal) & (data.time == data.time.min())))
        time, level = np.array([0, readings.time.max()]), np.array([early.value.mean(), level[-1]])
    options |= {} if profiles is None else {"at": profiles.each[group].as_table(data.time.max())}
    passage = fit._remaining(threshold, None, None, **options).passage
    return Beyond(
        readings,
        level[0],
        limits[signal],
        time[-1],
        progress.max(),
        median_of(passage, fit.params) / time[-1],
        fan_of(time / time[-1], (level - level[0]) / (limits[signal] - level[0])),
    )


@in_float64
def untested(fit: Any, threshold: Any, options: Mapping[str, Any]) -> float:
    """The factor by which the median life in service lies outside those at the tested levels."""
    if not isinstance(fit.model, Predicting) or options.get("at") is None:
        return 1.0
    others = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    own, *tested = (
        median_of(fit._remaining(threshold, None, None, at=at, **others).passage, fit.params)
        for at in (options["at"], *fit.model.levels(fit.data))
    )
    is_told = 0 < min(own, *tested) <= max(own, *tested) < np.inf
    return max(own / max(tested), min(tested) / own, 1.0) if is_told else 1.0


def median_of(passage: Passage, params: Any) -> float:
    return float(OnHost(passage.coarse(), params).quantile(0.5, 1e-6))


def widened(figures: np.ndarray, warps: list[Warp]) -> np.ndarray:
    """Lives, with the estimate and its two limits along a last axis. An upper limit that was not
    found is left open."""
    (estimate, lower, upper), (early, late) = np.moveaxis(figures, -1, 0), warps
    instead = np.fmin(lower, early.soonest * early.edge - early.age)
    lower, upper = np.where(np.isinf(estimate), instead, lower), np.fmin(upper, np.inf)
    return np.stack([estimate, early(lower), late(upper)], -1)


def _share_added(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the width in logs, on the sides that have an end."""
    with np.errstate(all="ignore"):
        old, new = (np.abs(np.log(x[:, 1:] / x[:, :1])) for x in (before, after))
        is_closed = np.isfinite(new)
        return 1 - old.sum(1, where=is_closed) / new.sum(1, where=is_closed)


def intervals(
    plain: Callable[[Targets, Request], pd.DataFrame],
    fit: Any,
    targets: Targets,
    request: Request,
    warps: list[Warp],
) -> pd.DataFrame:
    """The `plain` table, widened. For an age, the column `extrapolation` has the share of its
    interval's width that this adds. R(t) takes each of its limits from another time."""
    parts, columns = [], ["estimate", *_ENDS.values()]
    if others := [x for x in targets.groups if x[1].source != "reliability"]:
        table = plain(Targets(others, [x for labels, _ in others for x in labels]), request)
        ages = [x for labels, quantity in others if quantity.source in _AGES for x in labels]
        before = table.loc[ages, columns].to_numpy(float)
        table.loc[ages, columns] = after = widened(before, warps)
        parts.append(table.assign(extrapolation=pd.Series(_share_added(before, after), ages)))
    for labels, quantity in (x for x in targets.groups if x[1].source == "reliability"):
        ends = {"lower": 0.0, "upper": 1.0}
        for side in SIDES[request.side]:
            moved = replace(quantity, args=warps[side > 0].inverse(quantity.args))
            one_sided = replace(request, level=request.tails[1], side=_ENDS[side])
            table = plain(Targets([(labels, moved)], labels), one_sided)
            ends[_ENDS[side]] = table[_ENDS[side]]
        estimate = quantities.shown(quantities.evaluate_at(quantity, fit.params), quantity.ranges)
        parts.append(table.drop(columns="se", errors="ignore").assign(estimate=estimate, **ends))
    return pd.concat(parts).loc[targets.labels]
