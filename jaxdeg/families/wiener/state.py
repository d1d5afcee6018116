"""Where Wiener units stand, and the normal laws that follow: Fang and Pan's (1) to (9)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, padded
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, one_of, suggest, whole_number
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.life import Start, WienerPassage
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.starts import starts_at
from jaxdeg.life.state import (
    NONE_PASSED,
    Columns,
    Each,
    Lives,
    Normal,
    State,
    by_unit,
    choose_signals,
    counted_from,
    of_first,
    require_later,
)
from jaxdeg.numerics import compiling
from jaxdeg.numerics.linalg import diagonal_matrix
from jaxdeg.numerics.quadrature import sobol_normals

_USING = {"levels": (True, False), "increments": (False, True), "both": (True, True)}


@compiling.quick(0)
def _signals(
    variant: Variant, params: Params, start: Start, exposure: Exposure, times: Array, weight: float
) -> tuple[Array, Array]:
    """The mean and covariance at `times` of the change since the start, plus `weight` levels."""
    (mean, cov), clocks = start.state(variant, params, exposure), variant.clocks
    more = exposure.gain(params, start.time, times[:, None] - start.time)
    gain = clocks.form.advance(exposure.age(params, start.time), more, clocks.shape(params))
    reach = jnp.concatenate(
        [diagonal_matrix(jnp.full_like(gain, weight)), diagonal_matrix(gain)], -1
    )
    return reach @ mean, reach @ cov @ reach.mT + diagonal_matrix(params["sigma2"] * gain)


@compiling.quick(0, 3)
def _posterior(
    variant: Variant, params: Params, arrays: Readings, using: str
) -> tuple[Array, Array]:
    """Each unit's levels and rates, given some of its readings."""
    at, seen = variant.evidence(params, arrays)
    used = np.repeat(_USING[using], arrays.value.shape[1])
    return likelihood.posterior(params, at._replace(observed=at.observed & used), seen)


@compiling.quick(0)
def innovations(variant: Variant, params: Params, arrays: Readings) -> Array:
    return variant.innovations(params, arrays)


def effects(variant: Variant, params: Params, arrays: Readings) -> Columns:
    """Shaped (unit, signal)."""
    mean, cov = jax.device_get(_posterior(variant, params, arrays, "both"))
    sd = np.broadcast_to(np.sqrt(np.maximum(np.diagonal(cov, 0, 1, 2), 0.0)), mean.shape)
    (level, rate), (level_sd, rate_sd) = np.split(mean, 2, 1), np.split(sd, 2, 1)
    rates = {"rate": rate, "rate_sd": rate_sd}
    return {"level": level, "level_sd": level_sd} | rates if variant.has_levels else rates


@dataclass(frozen=True, eq=False)
class WienerState(State):
    """`time` and `level` are shaped (unit, signal). A signal that was never read has no level."""

    variant: Variant
    start: Start
    time: np.ndarray
    level: np.ndarray
    exposure: Exposure
    is_given: bool = False  # the level at time 0

    @property
    def _is_drawn(self) -> bool:
        """Whether the levels come from their fitted distribution."""
        return self.readings is None and self.variant.has_levels

    def _note(self, now: float, levels: np.ndarray) -> str:
        when, shown = self.data.when(f"{now:g}"), listing((f"{x:g}" for x in levels), 20)
        if self.readings is not None:
            note = counted_from(self.data, self.readings, now)
            if self.variant.knows_levels:
                return f"{note}."
            return f"{note}, and from the true level that all its readings point to."
        if self._is_drawn:
            return "Life starts at time 0, from the fitted distribution of initial levels."
        if self.is_given:
            return f"Life starts from level {shown} at time 0, as given."
        if self.start.spread is not None:
            return f"Life is mixed over the first readings, whose mean is {shown}, at {when}."
        return f"Life starts from the mean first reading ({shown}), at {when}."

    def lives(self, threshold: PerSignal, signal: Any = None, points: int = 2**16) -> Lives:
        data, is_new = self.data, self.readings is None
        chosen, limits, note = choose_signals(data, threshold, signal)
        direction, levels = data.directions()[list(chosen)], self.level[:, list(chosen)]
        knows_levels, passed = is_new or self.variant.knows_levels, NONE_PASSED
        for j, limit, level, sign in zip(chosen, limits, levels.T, direction, strict=True):
            # A fitted level at time 0 may be short of a threshold that later readings are past.
            is_late = self._is_drawn and data.time[data.begins_path() & (data.signal == j)].any()
            if knows_levels and not is_late:
                where = f"in {data.signals[j]}, " if len(data.signals) > 1 else ""
                passed = passed.also(self.passed(limit, level, sign, where))
        now = self.time.min(1) if is_new else self.time.max(1)
        passage = WienerPassage(
            delay=float(now[0]) if is_new else 0.0,
            typical=float(data.time.max()),
            threshold=limits,
            direction=direction,
            points=sobol_normals(2 * len(chosen), whole_number("points", points, 16))
            if len(chosen) > 1
            else None,
            clocks=self.variant.clocks,
            variant=self.variant,
            exposure=self.exposure,
            chosen=chosen,
            start=self.start,
            lead=Each(now[:, None] - self.time),
            knows_gaps=knows_levels and bool(np.isfinite(levels).all()) and not self._is_drawn,
        )
        origin = self._note(now[0], levels[0])
        notes = [note, origin] if len(data.signals) > 1 else [origin]
        return Lives(passage, limits, None if self._is_drawn else levels, now, notes, passed)

    def _laws(self, params: Params, times: np.ndarray, change: bool = False) -> tuple[Any, Any]:
        """The signals' means and covariances, by time."""
        require_later(times, self.time[0].max())
        start, exposure = of_first((self.start, self.exposure))
        found = _signals(self.variant, params, start, exposure, times, float(not change))
        means, covs = jax.device_get(found)
        if start.spread is not None and not change:
            offsets = start.spread.true_offsets(params, np)
            covs = covs + offsets.T * start.spread.weights @ offsets
        return means, covs

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        means, covs = self._laws(params, times)
        return {"mean": means, "sd": np.sqrt(np.maximum(np.diagonal(covs, 0, 1, 2), 0.0))}

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        mean, sd = self.true_moments(params, times).values()
        if not self.variant.knows_levels:
            rounding = np.array(self.data.resolution or 0.0) ** 2 / 12
            sd = np.sqrt(sd**2 + params.get("noise_sd", 0.0) ** 2 + rounding)
        half = ndtri(0.5 + level / 2) * sd
        return {"mean": mean, "sd": sd, "median": mean, "lower": mean - half, "upper": mean + half}

    def _labelled(self, mean: np.ndarray, cov: np.ndarray) -> Normal:
        index = pd.Index(self.data.signals, name="signal")
        return Normal(pd.Series(mean, index), pd.DataFrame(cov, index, index))

    def distribution(self, params: Params, time: float, change: bool) -> Normal:
        [mean], [cov] = self._laws(params, np.array([time]), change)
        return self._labelled(mean, cov)

    def rates(self, params: Params, using: str) -> Normal:
        one_of("using", using, _USING)
        start, exposure = of_first((self.start, self.exposure))
        found = _posterior(self.variant, params, start.past(params, exposure), using)
        (mean, cov), size = jax.device_get(found), len(self.data.signals)
        return self._labelled(mean[0, size:], cov[0, size:, size:])


def _mean_first(data: Dataset, column: np.ndarray) -> np.ndarray:
    """By signal, the mean of a column over the paths' first readings."""
    first = data.begins_path()
    mean = np.bincount(data.signal[first], column[first]) / np.bincount(data.signal[first])
    return np.minimum(mean, column[first].max())  # which rounding may pass


def _first_levels(data: Dataset) -> np.ndarray:
    """Shaped (unit, signal); NaN for a path that has no reading at its signal's earliest time."""
    levels, first = np.full((len(data.units), len(data.signals)), np.nan), data.begins_path()
    for j in range(len(data.signals)):
        rows = first & (data.signal == j)
        rows &= data.time == data.time[rows].min()
        levels[data.unit[rows], j] = data.value[rows]
    return levels[~np.isnan(levels).all(1)]


def _with_signals_of(data: Dataset, readings: Dataset) -> Dataset:
    """The readings, with the fitted data's signals in their order."""
    names = data.signals if len(data.signals) == len(readings.signals) == 1 else readings.signals
    for name in set(names) - set(data.signals):
        raise DataError(f"The fit has no signal {name!r}. {suggest(name, data.signals)}")
    signal = np.array([data.signals.index(name) for name in names])[readings.signal]
    widths, start = (
        tuple(dict(zip(names, own, strict=True)).get(name, 0.0) for name in data.signals if own)
        for own in (readings.resolution, readings.start)
    )
    moved = replace(readings, signal=signal, signals=data.signals, resolution=widths, start=start)
    return moved.take(np.lexsort((signal, readings.unit)))


def state(
    variant: Variant,
    layout: Callable[[Dataset], tuple[Readings, list[str]]],
    name: str,
    data: Dataset,
    readings: Dataset | None,
    *,
    start: PerSignal | None = None,
    exposure: Exposure = CALENDAR,
) -> WienerState:
    """A unit starts from its last readings; the population from time 0, or in M2 its first ones."""
    time = np.zeros(len(data.signals)) if variant.has_levels else _mean_first(data, data.time)
    level = _mean_first(data, data.value)
    if start is not None:
        if readings is not None or variant.has_levels:
            raise DataError(
                "start is for the population of a model that takes first readings as given, such "
                "as wiener.M2. Leave it out."
            )
        time, level = 0 * time, data.per_signal("start", start)
        begin = Start(time, None, level)
    elif readings is not None:
        history = padded(layout(_with_signals_of(data, readings))[0], [-1])
        time = np.where(history.mask[..., 0], history.time[..., -1], time)
        level = np.where(history.mask[..., 0], history.value[..., -1], np.nan)
        begin = Start(Each(time), by_unit(history))
    elif variant.has_levels:
        begin = Start(time, None)
    else:
        is_part = len(np.unique(data.unit)) < len(data.units)
        begin = Start(time, None, level if is_part else None, starts_at(_first_levels(data)))
    time, level = np.atleast_2d(time, level)
    return WienerState(
        name, data, readings, variant, begin, time, level, exposure, start is not None
    )
