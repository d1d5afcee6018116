"""What a model knows of some units, and how they go on. Every prediction follows from that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxdeg.core.parameters import Params
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import AlreadyPassed, DataError, call_with, listing, suggest
from jaxdeg.data.wording import argument
from jaxdeg.life.passage import Outlook, Passage


@dataclass(frozen=True, eq=False)
class Normal:
    """A multivariate normal distribution, labelled by signal."""

    mean: pd.Series
    cov: pd.DataFrame

    @property
    def sd(self) -> pd.Series:
        return pd.Series(np.sqrt(np.maximum(np.diag(self.cov), 0.0)), self.mean.index)

    def given(self, values: Mapping[str, float]) -> Normal:
        """The law of the other signals, given these."""
        for name in values.keys() - set(self.mean.index):
            raise DataError(f"given names no signal {name!r}. {suggest(name, self.mean.index)}")
        known = list(values)
        rest = self.mean.index.drop(known)
        if not (self.sd[known] > 0).all():
            raise DataError(
                "A signal that is given has no spread at this time; choose a later one."
            )
        link = self.cov.loc[known, rest].to_numpy()
        gain = np.linalg.solve(self.cov.loc[known, known], link).T
        shift = gain @ (pd.Series(values) - self.mean[known]).to_numpy()
        return Normal(self.mean[rest] + shift, self.cov.loc[rest, rest] - gain @ link)


T = TypeVar("T")
Columns = Mapping[str, np.ndarray]
OF_THRESHOLD = ("signal", "points", "relative")  # the options that go to `State.lives`


@dataclass(frozen=True, eq=False)
class Each:
    """Stands in a pytree for a leaf that differs between units. `values` has a first axis for
    them, which may have length 1."""

    values: np.ndarray


def by_unit(arrays: T) -> T:
    """Arrays with a line for each unit, as each unit's own arrays of one line."""
    return jax.tree.map(lambda x: Each(np.asarray(x)[:, None]), arrays)


def of_first(tree: T) -> T:
    return jax.tree.map(lambda x: x.values[0] if isinstance(x, Each) else x, tree)


class Passed(NamedTuple):
    """Which units are past their threshold already; and what to say if the first one is."""

    units: np.ndarray
    why: str = ""

    def also(self, other: Passed) -> Passed:
        return Passed(self.units | other.units, self.why if self.units[0] else other.why)


NONE_PASSED = Passed(np.zeros(1, bool))


class Lives(NamedTuple):
    """The lives that are left to some units.

    Attributes:
        passage: With an `Each` for whatever differs between them.
        threshold: For each signal that counts.
        level: Where each unit starts from, shaped (unit, signal), if the model uses a level.
        time: Each unit's age there.
        notes: What a reader should be told about the first.
    """

    passage: Passage
    threshold: np.ndarray
    level: np.ndarray | None
    time: np.ndarray
    notes: Sequence[str]
    passed: Passed = NONE_PASSED

    def first(self) -> Outlook:
        if self.passed.units[0]:
            raise AlreadyPassed(self.passed.why)
        level = None if self.level is None else self.level[0]
        return Outlook(
            of_first(self.passage), self.threshold, level, float(self.time[0]), tuple(self.notes)
        )


@dataclass(frozen=True, eq=False)
class State(ABC):
    """Some units at their last readings; or a new unit, which is one with no readings.

    `lives` is of all the units at once, and the other methods are of the first.

    Attributes:
        name: The model's.
        data: The data that the model was fitted to.
        readings: The units' own. They have been read equally often, and for the same signals.
    """

    name: str
    data: Dataset
    readings: Dataset | None

    # ---- For a family to write

    @abstractmethod
    def lives(self, threshold: PerSignal) -> Lives:
        """A family's own may take any of the options `OF_THRESHOLD`."""

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        """The `mean` and `sd` of the true levels, shaped (time, signal) or by time alone."""
        raise DataError(f"{self.name} has no formula for its moments.")

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        """The `median`, `lower` and `upper` of the readings, shaped (time, signal)."""
        raise DataError(f"{self.name} has no forecast for a unit.")

    def distribution(self, params: Params, time: float, change: bool) -> Normal:
        raise DataError(f"{self.name} has no joint normal distribution; the Wiener models do.")

    def rates(self, params: Params, using: str) -> Normal:
        raise DataError(f"{self.name} has no jointly normal rates; see effects().")

    # ---- For a family to use

    def passed(self, limit: float, levels: np.ndarray, direction: float, where: str = "") -> Passed:
        """From each unit's level in one signal, which may be named by `where`."""
        who = "the population starts"
        if self.readings is not None:
            who = f"unit {self.readings.units[0]} is"
        trend, side = ("rises", "above") if direction > 0 else ("falls", "below")
        return Passed(
            direction * (limit - levels) <= 0,
            f"The threshold {limit:g} is already passed: {where}{who} at {levels[0]:g}, and the "
            f"signal {trend}. Give a threshold {side} {levels[0]:g}, in the units of the readings.",
        )

    # ---- What follows

    def lives_with(self, threshold: PerSignal, options: Mapping[str, Any]) -> Lives:
        return call_with(self.lives, self.name, threshold, **options)

    def table(self, times: np.ndarray, columns: Columns) -> pd.DataFrame:
        """A row for each time, and for each signal if the columns have an axis for those."""
        keys: dict[str, Any] = {"time": times}
        if np.ndim(next(iter(columns.values()))) > 1:
            signals = self.data.signals
            keys = {"time": np.repeat(times, len(signals)), "signal": [*signals] * len(times)}
        return pd.DataFrame(keys | {name: np.ravel(x) for name, x in columns.items()})


@dataclass(frozen=True, eq=False)
class Wrapped(State):
    """The state of a wrapper's base. A subclass changes its life, or the parameters it is given."""

    @property
    @abstractmethod
    def base(self) -> State: ...

    def for_base(self, params: Params) -> Params:
        return params

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        return self.base.true_moments(self.for_base(params), times)

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        return self.base.band(self.for_base(params), times, level)

    def distribution(self, params: Params, time: float, change: bool) -> Normal:
        return self.base.distribution(self.for_base(params), time, change)

    def rates(self, params: Params, using: str) -> Normal:
        return self.base.rates(self.for_base(params), using)


def choose_signals(
    data: Dataset, threshold: PerSignal, signal: Any
) -> tuple[tuple[int, ...], np.ndarray, str]:
    """The signals that count, their thresholds, and a note."""
    names = data.signals if signal is None else tuple(map(str, np.atleast_1d(signal)))
    for name in set(names) - set(data.signals):
        raise DataError(f"The data has no signal {name!r}. {suggest(name, data.signals)}")
    if not names or len(set(names)) < len(names):
        raise DataError("signal must name one signal, or list different ones.")
    chosen = tuple(data.signals.index(name) for name in names)
    count = (
        len(threshold) if isinstance(threshold, Mapping) else np.size(np.asarray(threshold, object))
    )
    if count == len(data.signals) and (count > len(names) or signal is None):
        limits = data.per_signal("threshold", threshold)[list(chosen)]
    elif signal is None:
        raise DataError(
            f"Give a threshold for each signal ({listing(data.signals, 20)}), in that order or as "
            "a dict by name. For the life of some of them alone, name those with "
            f"{argument('signal')}."
        )
    else:
        limits = replace(data, signals=names).per_signal("threshold", threshold)
    what = names[0] if len(names) == 1 else f"any of {listing(names, 20)}"
    return chosen, limits, f"Failure is the first time that {what} reaches its threshold."


def counted_from(data: Dataset, readings: Dataset, time: float) -> str:
    """The start of a note on the first unit of `readings`."""
    return f"Counted from the last reading of unit {readings.units[0]}, at {data.when(f'{time:g}')}"


def require_later(times: np.ndarray, start: float) -> None:
    if (times < start).any():
        raise DataError(f"This prediction starts at time {start:g}; ask for later times.")


def last_by_unit(readings: Dataset, column: np.ndarray) -> np.ndarray:
    """Each unit's greatest time, or usage."""
    last = np.full(len(readings.units), np.nan)
    np.fmax.at(last, readings.unit, column)
    return last
