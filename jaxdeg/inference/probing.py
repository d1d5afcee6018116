"""The likelihood and one quantity at a point, with derivatives, for a profile's search.

A quantile of life is differentiated through the slopes of R, where R(t) = 1 - p. `probe` is traced
whole, for batches. For one fit, `Prober` takes differences of programs that are compiled already.
"""

import functools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.covariance import Covariance
from jaxdeg.core.declaration import declaration
from jaxdeg.core.objective import tolerance_scale
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.inference import profile
from jaxdeg.inference.profile import Goal, Probe, Reached
from jaxdeg.inference.quantities import Quantity, Range
from jaxdeg.life.host import at_points
from jaxdeg.life.starts import with_rounding
from jaxdeg.numerics import compiling
from jaxdeg.numerics.iteration import AT_ONCE, iterate
from jaxdeg.numerics.newton import Stencil, autodiff
from jaxdeg.numerics.tails import straighten
from jaxdeg.numerics.trees import select
from jaxdeg.solvers.visits import Visitor

_NUDGE, _STRIDE = 1e-6, 1e-4  # for first differences, and for second
_LOG_FAR = 30.0  # in log time from a typical life; a quantile further off counts as 0 or infinite
_ROUNDING = 0.05  # of the tip where life has no spread, in standard errors
_CORNER = 1e-4  # the same where a gauge explains all the spread of first readings, as a share of it


def _working(value: Array, where: Array) -> Array:
    """h: smooth in the coordinates, and finite on a boundary that can be reached."""
    log = jnp.log(jnp.where(where == Range.POSITIVE, value, 1.0))
    return jnp.where(where == Range.POSITIVE, log, jnp.where(where == Range.SD, value**2, value))


def natural(h: np.ndarray, where: np.ndarray) -> np.ndarray:
    """From the working scale h to the quantity's own."""
    with np.errstate(over="ignore"):
        plain = np.where(where == Range.SD, np.sqrt(np.maximum(h, 0.0)), h)
        return np.where(where == Range.POSITIVE, np.exp(h), plain)


def _h(transform: Transform, quantity: Quantity, point: Array) -> Array:
    """A point is θ, then one more number: for R(t), the log of t."""
    if quantity.source == "reliability":
        quantity = replace(quantity, args=jnp.exp(point[-1:]))
    return _working(quantity(transform.params(point[:-1])), quantity.ranges)[0]


def _explicit(quantity: Quantity) -> Quantity:
    """R(t) in place of a quantile."""
    if quantity.source != "quantile":
        return quantity
    return replace(quantity, source="reliability", ranges=np.array([Range.LOG_ODDS]))


def height(transform: Transform, quantity: Quantity, theta: Array, guess: Array) -> Array:
    """h alone. `guess` is where a quantile's search begins."""
    if quantity.source == "quantile":
        assert quantity.passage is not None
        near, usual = jnp.exp(guess) - quantity.passage.delay, quantity.passage.typical
        near = jnp.where((near > 1e-6 * usual) & (near < 1e6 * usual), near, usual)
        quantity = replace(quantity, passage=replace(quantity.passage, typical=near))
    return _working(quantity(transform.params(theta)), quantity.ranges)[0]


def probe(model: Model, arrays: Readings, quantity: Quantity, theta: Array, guess: Array) -> Probe:
    """By autodiff, for a `quantity` with one entry that is not sampled."""
    transform, size = Transform(model.parameters(arrays)), len(theta)
    both = jax.vmap(jax.value_and_grad(functools.partial(_h, transform, _explicit(quantity))))
    if quantity.source == "quantile":
        h = height(transform, quantity, theta, guess)
        grads = both(jnp.append(theta, h) + _nudges(size + 1))[1]
        slope, turns = -grads[0, :-1] / grads[0, -1], (grads[1:] - grads[0]) / _NUDGE
        turns = turns[:-1] + slope[:, None] * turns[-1]
        curvature = -(turns[:, :-1] + turns[:, -1:] * slope) / grads[0, -1]
    else:
        time = jnp.log(quantity.args) if quantity.source == "reliability" else jnp.zeros(1)
        heights, grads = both(jnp.append(theta, time) + _nudges(size + 1)[:-1])
        h, slope, curvature = heights[0], grads[0, :-1], (grads[1:, :-1] - grads[0, :-1]) / _NUDGE
    value, grad, hessian = autodiff(lambda x: model.log_likelihood(transform.params(x), arrays))(
        theta
    )
    return Probe(theta, value, grad, hessian, h, slope, (curvature + curvature.T) / 2, theta)


def searched(
    model: Model, arrays: Readings, quantity: Quantity, params: Params, guess: Array, goal: Goal
) -> Reached:
    """The whole search for one limit as a compiled loop, from the maximum at `params`."""
    optimum = Transform(model.parameters(arrays)).coordinates(params)

    def step(search: profile.Search) -> profile.Search:
        wanted = select(search.targets == 0, (optimum, guess), profile.wanted(search))
        return profile.advance(search, goal, probe(model, arrays, quantity, *wanted))

    search = iterate(step, profile.blank(len(optimum)), profile.MOST_PROBES).state
    return profile.reached(search, goal)


@compiling.full()
def _heights(quantity: Quantity, stacked: Params) -> Array:
    return jax.lax.map(lambda params: _working(quantity(params), quantity.ranges)[0], stacked)


def _nudges(size: int, nudge: float = _NUDGE) -> np.ndarray:
    """No move, then a small one along each axis."""
    return nudge * np.eye(size + 1, size, -1)


class Slope(NamedTuple):
    """h and its gradient at `theta`."""

    theta: np.ndarray
    value: float
    grad: np.ndarray


@dataclass(frozen=True)
class Prober:
    """`quantity` has one entry. `floors` are added to the parameters that it sees."""

    visitor: Visitor
    quantity: Quantity
    floors: Params = field(default_factory=dict)
    corner: float = 0.0

    def rounded(self, theta: np.ndarray, hessian: np.ndarray) -> "Prober":
        """With a little added to each spread between units, given the Hessian at the maximum.

        Where life has no spread its quantile is the tip of a cone. A limit often lies just there,
        and Newton's steps reach it only if it is rounded off.
        """
        if not (self._is_quantile and np.isfinite(hessian).all()):
            return self
        declared = declaration(self.visitor.model, self.visitor.arrays).declared
        smooth = replace(self, corner=_CORNER * ("noise_sd" in declared))
        if not (names := [name for name, x in declared.items() if isinstance(x, Covariance)]):
            return smooth
        moves = Stencil.along(hessian, np, _ROUNDING).moves[1 : 2 * len(theta) + 1]
        here, around = self.visitor.params_at(theta[None]), self.visitor.params_at(theta + moves)
        gains = {x: (around[x][: len(moves)] - here[x][0]).sum(0) / 2 for x in names}
        return replace(smooth, floors={x: np.diag(np.abs(np.diag(gains[x]))) for x in names})

    @property
    def is_sampled(self) -> bool:
        return self.quantity.passage is not None and self.quantity.passage.is_sampled

    @property
    def is_rough(self) -> bool:
        """Whether either has a numerical error."""
        return self.is_sampled or tolerance_scale(self.visitor.model) > 1

    @property
    def _is_quantile(self) -> bool:
        return self.quantity.source == "quantile"

    def _heights(self, thetas: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """h at each point; for a quantile, the log-odds of R at the times with these `logs`."""
        quantity, parts = self.quantity, []
        times = np.exp(logs) if self._is_quantile else np.resize(quantity.args, len(logs))
        for first in range(0, len(thetas), AT_ONCE):
            own = slice(first, first + AT_ONCE)
            params = self.visitor.params_at(thetas[own])
            params |= {name: params[name] + x for name, x in self.floors.items()}
            if quantity.source in ("quantile", "reliability"):
                assert quantity.passage is not None
                elapsed = times[own] - np.asarray(quantity.passage.delay)
                passage = with_rounding(quantity.passage, self.corner)
                parts.append(np.subtract(*at_points("tails_after", passage, params, elapsed)))
            else:
                parts.append(np.asarray(_heights(quantity, params)))
        return np.concatenate(parts)[: len(thetas)]

    def _slope(self, theta: np.ndarray, log: float) -> tuple[float, np.ndarray, float]:
        """A height, the gradient of h, and the height's fall in the log of time."""
        nudge = _NUDGE
        for _ in range(3):  # a life with next to no spread needs a far shorter nudge
            points = np.append(theta, log) + _nudges(len(theta) + 1, nudge)
            found = self._heights(points[:, :-1], points[:, -1])
            slopes, change = (found[1:] - found[0]) / nudge, np.abs(found[-1] - found[0])
            if not change > 2e-4 * max(abs(found[0]), 1.0):
                break
            nudge = max(nudge * 1e-5 / change, 1e-12)
        return found[0], slopes[:-1] / (-slopes[-1] if self._is_quantile else 1), -slopes[-1]

    def slope(self, theta: np.ndarray, guess: float) -> Slope:
        """`guess` is where a quantile's search begins. The value is NaN if that fails, and
        infinite where the share has failed from the start, or never does."""
        odds, grad, fall = self._slope(theta, guess)
        if not self._is_quantile:
            return Slope(theta, odds, grad)
        share, low, high = self.quantity.args[0], -np.inf, np.inf
        # F can be flat at just this share, between two of ten starts. Aim for where that begins.
        target = straighten(np.log1p(-share) - np.log(share) + 1e-7)
        for _ in range(60):
            excess = straighten(odds) - target
            step = excess * (4 + odds**2) ** 1.25 / (4 + odds**2 / 2) / fall
            if abs(step) < (1e-3 if self.is_sampled else 1e-6) and abs(excess) < 1e-2:
                return Slope(theta, guess + step, grad)
            low, high = (guess, high) if excess > 0 else (low, guess)
            move = np.clip(step, -1, 1) if fall > 0 and np.isfinite(step) else np.sign(excess)
            guess = guess + move if low < guess + move < high else (low + high) / 2
            if not np.isfinite(guess):
                break
            odds, grad, fall = self._slope(theta, guess)
        assert self.quantity.passage is not None
        gone = guess - np.log(self.quantity.passage.typical)
        is_open = (
            np.isinf(end := low + high) and np.isfinite(odds) and np.sign(end) * gone > _LOG_FAR
        )
        return Slope(theta, end if is_open else np.nan, theta * np.nan)

    def curvature(self, at: Slope) -> np.ndarray:
        """The Hessian of h. It only steers the search."""
        strides = _nudges(len(at.theta), _STRIDE)
        pairs, heights = np.triu_indices(len(strides)), np.zeros((len(strides), len(strides)))
        moves = strides[pairs[0]] + strides[pairs[1]]
        found = self._heights(at.theta + moves, at.value + moves @ at.grad)
        heights[pairs] = heights[pairs[::-1]] = found
        curvature = (
            heights[1:, 1:] - heights[1:, :1] - heights[:1, 1:] + heights[0, 0]
        ) / _STRIDE**2
        return curvature / self._slope(at.theta, at.value)[2] if self._is_quantile else curvature
