"""What inspecting at an interval costs, for many limits at once: by quadrature, or by simulation.

A limit is counted as in `Drawn`, from the threshold. With several signals it is the share of the
way there, less 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxdeg.core.parameters import Params
from jaxdeg.decisions.maintenance.ages import Ages
from jaxdeg.decisions.maintenance.cycle import Costs, Period, by_inspection
from jaxdeg.failure.likelihood import worn_at
from jaxdeg.life.passage import Passage
from jaxdeg.numerics import compiling
from jaxdeg.numerics.iteration import filled
from jaxdeg.numerics.threads import in_threads

LIMITS, INTERVALS = 32, 32  # in one call
_KNOTS = 96  # more than any life has
_UNITS = 2048  # in one batch of a simulation


class Gauge(NamedTuple):
    """By signal, counted as limits are: the `width` of its steps, one of the values that it shows,
    its `lowest` and `highest`, and what a reading is divided by."""

    width: Any
    shown: Any
    lowest: Any
    highest: Any
    scale: Any

    def read(self, level: Array) -> Array:
        """The furthest of the signals, which are along the last axis."""
        width = jnp.where(self.width > 0, self.width, 1.0)
        rounded = self.shown + width * jnp.round((level - self.shown) / width)
        level = jnp.where(self.width > 0, rounded, level)
        return (jnp.clip(level, self.lowest, self.highest) / self.scale).max(-1)


def _integrated(
    passage: Passage,
    params: Params,
    costs: Costs,
    interval: Any,
    limits: Any,
    count: Any,
    knots: Any,
    most: int | None = None,
) -> Array:
    """Given the `most` panels that a period has, the loops are fixed and can be differentiated."""
    knots = jnp.asarray(knots)

    def period(at: Array, _: None) -> tuple[Period, None]:
        entering, sound = passage.short_of(params, at * interval, limits)

        start, end = at * interval, (at + 1) * interval
        last = jnp.clip(knots[-1], start, end)  # after the end of life, nothing changes
        first = jnp.searchsorted(knots, start, side="right")

        def add(ahead: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """By Simpson's rule, with weights that add up to the discounted time."""
            low, high = (jnp.clip(knots[first + ahead + x], start, last) for x in (-1, 0))
            times = low + (high - low) * np.array([0.0, 0.5, 1.0])
            weights = jnp.exp(-costs.discount * (times - low)) * np.array([1.0, 4.0, 1.0])
            weights *= costs.span(low, high) / weights.sum()
            running = jnp.vstack([so_far[0], jax.vmap(sound)(times[1:])])
            lost = weights @ jnp.maximum(entering - running, 0.0)
            return running[-1], so_far[1] + weights @ running, so_far[2] + lost

        panels = most or jnp.searchsorted(knots, last) + 1 - first
        left, time, lost = jax.lax.fori_loop(0, panels, add, (entering, 0 * entering, 0 * entering))
        lost += costs.span(last, end) * jnp.maximum(entering - left, 0.0)
        return Period(entering, left, time, lost), None

    return by_inspection(period, None, costs, interval, count, len(limits))


_integrated_once = compiling.full()(_integrated)


class Fleet(NamedTuple):
    """Simulated units: their readings, shaped (time, unit, signal), and their lives in steps."""

    reading: Array
    life: Array

    @classmethod
    def drawn(cls, passage: Passage, params: Params, key: Array, step: Any, steps: int) -> "Fleet":
        found = passage.draw(params, key, step * np.arange(steps + 1), _UNITS)
        lives = [worn_at(x)[:, 0] for x in (found.wear, found.shock) if x is not None]
        return cls(found.reading.transpose(2, 0, 1), jnp.stack(lives).min(0))

    def inspected(
        self, costs: Costs, gauge: Gauge, step: Any, stride: Any, limits: Any, count: Any
    ) -> Array:
        def period(at: Array, furthest: Array) -> tuple[Period, Array]:
            start, end = at * stride, (at + 1) * stride
            stop = jnp.clip(self.life, start, end)
            time = costs.span(
                start * step, jnp.clip(stop, max=jnp.maximum(start, len(self.reading) - 1)) * step
            )
            lost = costs.span(stop * step, end * step)
            each = jnp.stack([(self.life > start) | (at == 0), self.life > end, time, lost])
            found = each @ (furthest[:, None] < limits).astype(float) / _UNITS
            reading = gauge.read(self.reading[jnp.minimum(end, len(self.reading) - 1)])
            return Period(*found), jnp.maximum(furthest, reading)

        nothing = jnp.full(_UNITS, -jnp.inf)
        return by_inspection(period, nothing, costs, stride * step, count, len(limits))


def _key(seed: Any) -> Array:
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed[0]), seed[1]), seed[2])


@compiling.full(0)
def _simulated(
    steps: int, setting: tuple, params: Params, seed: Array, step: Array, plans: tuple
) -> tuple[Array, Fleet]:
    (passage, costs, gauge), (strides, counts, wanted, limits) = setting, plans
    fleet = Fleet.drawn(passage, params, _key(seed), step, steps)

    def one(at: Array) -> Array:
        return fleet.inspected(costs, gauge, step, strides[at], limits, counts[at])

    return filled(one, wanted, INTERVALS), fleet


def crowded(low: float, high: float) -> np.ndarray:
    """Limits up to `high`, where they lie closest."""
    return high - (high - low) * np.linspace(1, 0, LIMITS + 1)[1:] ** 1.5


@dataclass(frozen=True)
class Inspections:
    """With no `steps` the costs are integrals. Otherwise units are simulated at so many times.

    Limits from `low` to `high` are worth trying.
    """

    ages: Ages
    gauge: Gauge
    steps: int
    seed: int
    low: float = -1.0
    high: float = 0.0

    def _count(self, interval: Any) -> Any:
        return np.ceil(self.ages.horizon / interval).astype(int)

    @property
    def _knots(self) -> np.ndarray:
        """In an array of one size, so that one program serves all lives."""
        return np.pad(self.ages.knots, (0, _KNOTS - len(self.ages.knots)), "edge")

    def _step(self, intervals: np.ndarray) -> float:
        """One that divides the shortest interval. Any others must be its multiples."""
        return intervals[0] / max(int(intervals[0] * self.steps / self.ages.horizon + 1e-9), 1)

    def _batch(self, params: Params, seed: tuple, intervals: np.ndarray, limits: Any) -> Any:
        step, setting = self._step(intervals), (self.ages.passage, self.ages.costs, self.gauge)
        whole = np.resize(intervals, INTERVALS)
        plans = np.rint(whole / step).astype(int), self._count(whole), len(intervals), limits
        return _simulated(self.steps, setting, params, np.array([self.seed, *seed]), step, plans)

    def sample(self, params: Params) -> Fleet:
        """One batch, with steps that end at the horizon."""
        return jax.device_get(
            self._batch(params, (0, 0), np.array([self.ages.horizon]), np.zeros(LIMITS))[1]
        )

    def figures(
        self, draws: Sequence[Params], intervals: np.ndarray, limits: np.ndarray, stream: int = 0
    ) -> np.ndarray:
        """Shaped (figure, draw, interval, limit). Each draw of each `stream` has its own units."""

        def one(at: int) -> np.ndarray:
            if self.steps:
                found = self._batch(draws[at], (stream, at), intervals, limits)[0]
                return np.asarray(found)[: len(intervals)]
            given = self.ages.passage, draws[at], self.ages.costs
            return np.array(
                [
                    _integrated_once(*given, x, limits, self._count(x), self._knots)
                    for x in intervals
                ]
            )

        return np.array(in_threads(one, range(len(draws)))).transpose(2, 0, 1, 3)

    def up_to(self, limit: float) -> np.ndarray:
        return crowded(min(self.low, limit), limit)

    def cost(self, params: Params, interval: float, limit: float, batches: int) -> Array:
        """The cost rate, as a pure function."""
        passage, costs, count = self.ages.passage, self.ages.costs, int(self._count(interval))
        if not self.steps:
            most = int(np.unique(self.ages.knots // interval, return_counts=True)[1].max()) + 2
            rest = interval, self.up_to(limit), count, self._knots, most
            return _integrated(passage, params, costs, *rest)[0, -1]
        step, (flat, shaped) = self._step(np.array([interval])), ravel_pytree(params)
        plan = step, round(interval / step), np.array([limit]), count

        def plain(flat: Array) -> Array:
            def batch(at: Array) -> Array:
                fleet = Fleet.drawn(
                    passage, shaped(flat), _key((self.seed, 1, at)), step, self.steps
                )
                return fleet.inspected(costs, self.gauge, *plan)[0, 0]

            return jax.lax.map(batch, jnp.arange(batches)).mean()

        def slope(change: Array, _: Array, flat: Array) -> Array:
            """A simulated cost is a step function, so this takes differences on the same draws,
            over strides that move the life by little but by more than those steps."""
            pull = jax.jacfwd(lambda x: passage.sf(shaped(x), self.ages.median))(flat)
            strides = 0.05 * jnp.minimum(jnp.abs(flat), 1 / jnp.abs(jnp.nan_to_num(pull)))
            rises = jax.lax.map(lambda x: plain(flat + x) - plain(flat - x), jnp.diag(strides))
            return change @ (rises / jnp.where(strides > 0, 2 * strides, 1.0))

        smooth = jax.custom_jvp(plain)
        smooth.defjvps(slope)
        return smooth(flat)
