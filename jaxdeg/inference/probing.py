"""The likelihood and one quantity at a point, with derivatives, for a profile's search.

A quantile of life is differentiated through the slopes of R, where R(t) = 1 - p. `probe` is traced
whole, for batches. For one fit, `Prober` has a small program for each part, so the likelihood's is
compiled once for all quantities, and solves for t on the host.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Chart, Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import bluntness, derivatives_of
from jaxdeg.inference.profile import Probe
from jaxdeg.inference.quantities import Quantity, Range
from jaxdeg.numerics import compiling
from jaxdeg.numerics.tails import straighten

_NUDGE, _STRIDE = 1e-6, 1e-4  # for first differences, and for second


@compiling.quick(0)
def _likelihood(
    model: Model, arrays: Readings, theta: Array, *near: Array
) -> tuple[Array, Array, Array]:
    chart = Chart(model.parameters(arrays))
    both = derivatives_of(model, arrays, lambda t: model.log_likelihood(chart.params(t), arrays))
    return both(theta, *near)


@compiling.quick(0)
def _coordinates(model: Model, arrays: Readings, params: Params) -> Array:
    return Chart(model.parameters(arrays)).coordinates(params)


def _working(value: Array, where: Array) -> Array:
    """h: smooth in the coordinates, and finite on a boundary that can be reached."""
    log = jnp.log(jnp.where(where == Range.POSITIVE, value, 1.0))
    return jnp.where(where == Range.POSITIVE, log, jnp.where(where == Range.SD, value**2, value))


def natural(h: np.ndarray, where: np.ndarray) -> np.ndarray:
    """From the working scale h to the quantity's own."""
    with np.errstate(over="ignore"):
        plain = np.where(where == Range.SD, np.sqrt(np.maximum(h, 0.0)), h)
        return np.where(where == Range.POSITIVE, np.exp(h), plain)


def _h(chart: Chart, quantity: Quantity, point: Array) -> Array:
    """A point is θ, then one more number: for R(t), the log of t."""
    if quantity.source == "reliability":
        quantity = replace(quantity, args=jnp.exp(point[-1:]))
    return _working(quantity(chart.params(point[:-1])), quantity.ranges)[0]


def _explicit(quantity: Quantity) -> Quantity:
    """R(t) in place of a quantile."""
    if quantity.source != "quantile":
        return quantity
    return replace(quantity, source="reliability", ranges=np.array([Range.LOG_ODDS]))


def height(chart: Chart, quantity: Quantity, theta: Array, guess: Array) -> Array:
    """h alone. `guess` is where a quantile's search begins."""
    if quantity.source == "quantile":
        assert quantity.passage is not None
        near, usual = jnp.exp(guess) - quantity.passage.delay, quantity.passage.typical
        near = jnp.where((near > 1e-6 * usual) & (near < 1e6 * usual), near, usual)
        quantity = replace(quantity, passage=replace(quantity.passage, typical=near))
    return _working(quantity(chart.params(theta)), quantity.ranges)[0]


def probe(model: Model, arrays: Readings, quantity: Quantity, theta: Array, guess: Array) -> Probe:
    """For a model that is not costly, and a `quantity` with one entry that is not sampled."""
    chart, size = Chart(model.parameters(arrays)), len(theta)
    both = jax.vmap(jax.value_and_grad(functools.partial(_h, chart, _explicit(quantity))))
    if quantity.source == "quantile":
        h = height(chart, quantity, theta, guess)
        grads = both(jnp.append(theta, h) + _nudges(size + 1))[1]
        slope, turns = -grads[0, :-1] / grads[0, -1], (grads[1:] - grads[0]) / _NUDGE
        turns = turns[:-1] + slope[:, None] * turns[-1]
        bend = -(turns[:, :-1] + turns[:, -1:] * slope) / grads[0, -1]
    else:
        time = jnp.log(quantity.args) if quantity.source == "reliability" else jnp.zeros(1)
        heights, grads = both(jnp.append(theta, time) + _nudges(size + 1)[:-1])
        h, slope, bend = heights[0], grads[0, :-1], (grads[1:, :-1] - grads[0, :-1]) / _NUDGE
    value, grad, hessian = _likelihood(model, arrays, theta)
    return Probe(theta, value, grad, hessian, h, slope, (bend + bend.T) / 2, theta)


def _first(count: Array, function: Callable, points: Array, *shape: int) -> Array:
    """`function` at the first `count` points, so that one program serves any count."""

    def add(at: Array, found: Array) -> Array:
        return found.at[at].set(function(points[at]))

    return jax.lax.fori_loop(0, count, add, jnp.zeros((len(points), *shape)))


@compiling.quick(0)
def _slopes(
    model: Model, arrays: Readings, quantity: Quantity, points: Array, count: Array
) -> Array:
    """h, then its gradient."""
    both = jax.value_and_grad(functools.partial(_h, Chart(model.parameters(arrays)), quantity))
    return _first(count, lambda point: jnp.append(*both(point)), points, points.shape[1] + 1)


@compiling.full(0)
def _heights(
    model: Model, arrays: Readings, quantity: Quantity, points: Array, count: Array
) -> Array:
    """h alone. For a sampled life, differences of this compile in a fraction of the time."""
    return _first(count, functools.partial(_h, Chart(model.parameters(arrays)), quantity), points)


def _nudges(size: int) -> np.ndarray:
    """No move, then a small one along each axis."""
    return _NUDGE * np.eye(size + 1, size, -1)


class Slope(NamedTuple):
    """h and its gradient at `theta`."""

    theta: np.ndarray
    value: float
    grad: np.ndarray


@dataclass(frozen=True)
class Prober:
    """`quantity` has one entry."""

    model: Model
    arrays: Readings
    quantity: Quantity

    def coordinates(self, params: Params) -> np.ndarray:
        return np.asarray(_coordinates(self.model, self.arrays, params))

    def likelihood(
        self, theta: np.ndarray, near: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """The value, gradient and Hessian. `near` is a Hessian from close by, if there is one."""
        hint = [np.zeros((len(theta),) * 2) if near is None else near] * (bluntness(self.model) > 1)
        return tuple(map(np.asarray, _likelihood(self.model, self.arrays, theta, *hint)))

    @property
    def is_sampled(self) -> bool:
        return self.quantity.passage is not None and self.quantity.passage.is_sampled

    @property
    def is_rough(self) -> bool:
        """Whether either has a numerical error."""
        return self.is_sampled or bluntness(self.model) > 1

    @property
    def _is_quantile(self) -> bool:
        return self.quantity.source == "quantile"

    def _run(self, program: Callable, points: np.ndarray, most: int) -> np.ndarray:
        padded = np.resize(points, (most, points.shape[1]))
        found = program(self.model, self.arrays, _explicit(self.quantity), padded, len(points))
        return np.asarray(found)[: len(points)]

    def _points(self, thetas: np.ndarray, logs: Any) -> np.ndarray:
        logs = np.log(self.quantity.args) if self.quantity.source == "reliability" else logs
        return np.column_stack([thetas, np.broadcast_to(logs, len(thetas))])

    def _heights(self, points: np.ndarray) -> np.ndarray:
        return self._run(_heights, points, math.comb(points.shape[1] + 2, 2))

    def _slopes(self, thetas: np.ndarray, logs: Any) -> np.ndarray:
        points = self._points(thetas, logs)
        if not self.is_sampled:
            return self._run(_slopes, points, points.shape[1])
        found = self._heights(points + _nudges(points.shape[1]))
        return np.append(found[0], (found[1:] - found[0]) / _NUDGE)[None]

    def _gradients(self, found: np.ndarray) -> np.ndarray:
        return -found[:, 1:-1] / found[:, -1:] if self._is_quantile else found[:, 1:-1]

    def slope(self, theta: np.ndarray, guess: float) -> Slope:
        """`guess` is where a quantile's search begins. The value is NaN if that fails."""
        found = self._slopes(theta[None], guess)
        if not self._is_quantile:
            return Slope(theta, found[0, 0], self._gradients(found)[0])
        share, low, high = self.quantity.args[0], -np.inf, np.inf
        target = straighten(np.log1p(-share) - np.log(share))
        for _ in range(60):
            odds, fall = found[0, 0], -found[0, -1]
            excess = straighten(odds) - target
            step = excess * (4 + odds**2) ** 1.25 / (4 + odds**2 / 2) / fall
            if abs(step) < (1e-3 if self.is_sampled else 1e-6) and abs(excess) < 1e-2:
                return Slope(theta, guess + step, self._gradients(found)[0])
            low, high = (guess, high) if excess > 0 else (low, guess)
            guess += np.clip(step, -1, 1) if fall > 0 and np.isfinite(step) else np.sign(excess)
            guess = guess if low < guess < high else (low + high) / 2
            if not np.isfinite(guess):
                break
            found = self._slopes(theta[None], guess)
        return Slope(theta, np.nan, theta * np.nan)

    def bend(self, at: Slope) -> np.ndarray:
        """The Hessian of h. It only steers the search, so differences will do."""
        nudges = _nudges(len(at.theta))
        if not self.is_sampled:
            grads = self._gradients(self._slopes(at.theta + nudges, at.value + nudges @ at.grad))
            bend = (grads[1:] - grads[0]) / _NUDGE
            return (bend + bend.T) / 2
        pairs, heights = np.triu_indices(len(nudges)), np.zeros((len(nudges), len(nudges)))
        moves = (nudges[pairs[0]] + nudges[pairs[1]]) * (_STRIDE / _NUDGE)
        points = self._points(at.theta + moves, at.value + moves @ at.grad)
        found = self._heights(np.vstack([points, points[0] + _NUDGE * np.eye(len(nudges))[-1]]))
        heights[pairs] = heights[pairs[::-1]] = found[:-1]
        bend = (heights[1:, 1:] - heights[1:, :1] - heights[:1, 1:] + heights[0, 0]) / _STRIDE**2
        return bend * _NUDGE / (found[0] - found[-1]) if self._is_quantile else bend
