"""Where each true level can be, from a normal process that imitates the real one."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.gauge import kalman
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.numerics.normal import LOG_2PI

_JUMP = 2.5  # a skewed step is given this many scale lengths of its tail, as more spread


class Growth(NamedTuple):
    """A rise has about the mean mΛ and the variance vΛ + wΛ².

    `v` and `own`, which is an m, are those of this unit. `learning` is w over the population's v.
    """

    m: Array
    v: Array
    w: Array
    own: Array
    learning: Array

    def bulk(
        self, past: Array, risen: Array, clock: Array, thinness: Array, reach: float
    ) -> tuple[Array, Array, Array]:
        """The least, mean and most of a step, given the rise so far.

        The bounds are a gamma law's for a `thinness` of 0, and an inverse Gaussian law's for 1.
        """
        weight = self.learning / (1 + self.learning * past)
        rate = self.m + weight * (risen - self.m * past)
        mean, v = clock * rate, self.v * (rate / self.own) ** (2 + thinness)
        own, doubt = v * clock / mean**2, v * weight / rate**2
        sd = jnp.sqrt(own + doubt)
        far = reach * sd
        skewed = 1 + far**2 / 2 + far * jnp.sqrt(1 + far**2 / 4)
        low = jnp.maximum(1 - far / 3 - sd**2 / 9, 0.0) ** 3
        high = 1 + far + far**2 / 3
        spare = jnp.exp(reach**2 / 2 * jnp.minimum(doubt, 0.25))  # a rate's tail is heavy
        low = low + thinness * (1 / skewed - low)
        return mean * low, mean, mean * spare * (high + thinness * (skewed - high))


def growth(method: Method, params: Params, unit: Unit) -> Growth:
    process, clock = method.process, jnp.maximum(unit.elapsed[-1], unit.clock[0])
    m, v, w = process.rough_growth(params, clock)
    if not process.has_random_effect:
        return Growth(m, v, jnp.zeros(()), m, jnp.zeros(()))
    risen = (
        jnp.maximum(unit.rise[-1], 0.0) + unit.sd[-1] + 0.3 * jnp.minimum(unit.high[-1], unit.size)
    )
    own, own_v, _ = process.rough_growth(process.condition(params, clock, risen), clock)
    return Growth(m, own_v, w, own, w / v)


def _walk(unit: Unit, spreads: Array, share: float) -> tuple[kalman.Levels, kalman.Levels, Array]:
    """`kalman.forward`, with `share` of a cell's squared width as more error; and those errors."""
    width = jnp.where(unit.is_censored, 1e4 * unit.size, unit.high - unit.low)
    errors = unit.sd**2 + share * width**2
    first = kalman.Levels(jnp.zeros(2), jnp.where(unit.is_exact, 0.0, errors[0]))
    moves = jnp.stack([-unit.change, unit.clock], -1)
    return *kalman.forward(first, moves, spreads, errors[1:], unit.real), errors[1:]


def _rate(rough: Growth, ahead: kalman.Levels, weights: Array, total: Callable) -> tuple:
    """The mean and variance of the unit's own m, given the innovations that `total` adds up."""
    misfit, lever = ahead.mean @ jnp.stack([1.0, rough.m]), ahead.mean[:, 1]
    variance = rough.w / (1 + rough.w * total(weights * lever**2))
    return rough.m - variance * total(weights * lever * misfit), variance


def normal_log_likelihood(method: Method, params: Params, unit: Unit) -> Array:
    """That of the imitation. Its maximum is a good place to start from."""
    rough = growth(method, params, unit)
    ahead, _, errors = _walk(unit, rough.v * unit.clock, 1 / 12)
    weights = unit.real / (ahead.variance + errors)
    rate, _ = _rate(rough, ahead, weights, jnp.sum)
    known, lever = ahead.mean.T
    squares = weights @ ((known + rate * lever) * (known + rough.m * lever))
    volume = unit.real @ (jnp.log(ahead.variance + errors) + LOG_2PI)
    return -(squares + volume + jnp.log1p(rough.w * (weights @ lever**2))) / 2


def _slid(wanted: tuple[Array, Array], low: Array, high: Array) -> tuple[Array, Array]:
    """An interval moved until it lies between two limits, and cut only if it is longer."""
    length = wanted[1] - wanted[0]
    return (
        jnp.maximum(jnp.minimum(wanted[0], high - length), low),
        jnp.minimum(jnp.maximum(wanted[1], low + length), high),
    )


def _running(extreme: Callable, limits: Array, change: Array, reverse: bool) -> Array:
    """A running maximum or minimum of limits that are offsets from different readings."""

    def step(before: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        now = extreme(inputs[0], before + inputs[1])
        return now, now

    moves = jnp.append(change, 0.0) if reverse else jnp.append(0.0, -change)
    return jax.lax.scan(step, limits[-1 if reverse else 0], (limits, moves), reverse=reverse)[1]


class Windows(NamedTuple):
    """By reading: the range of the true level, and the top of what it could not pass at all."""

    low: Array
    high: Array
    ceiling: Array


def _limits(method: Method, unit: Unit, looks_ahead: bool) -> tuple[Array, Array]:
    """What a level cannot pass, if the path rises and each reading is within reach of it."""
    far = 1e6 * unit.size
    floor = jnp.where(unit.is_exact, -unit.rise, -far)
    if not method.has_cells:
        return floor, jnp.full_like(floor, far)
    is_real, change = jnp.append(True, unit.real), jnp.where(unit.real, unit.change, 0.0)
    is_start = unit.is_exact & (jnp.arange(len(floor)) == 0)
    margin = method.reach * unit.sd * (method.has_noise | (unit.low == unit.high))
    low = jnp.where(is_start, 0.0, jnp.where(is_real, unit.low - margin, -far))
    high = jnp.where(is_real, unit.high + margin, far)
    least = _running(jnp.maximum, low, change, False)
    most = _running(jnp.minimum, high, change, True) if looks_ahead else high
    if not method.has_noise:
        return least, most
    low = jnp.where(unit.is_censored, least, jnp.maximum(low, floor))
    return low, jnp.maximum(jnp.where(unit.is_censored, most, high), low + margin)


def windows(
    method: Method, rough: Growth, unit: Unit, looks_ahead: bool = True, cap: Array | None = None
) -> Windows:
    """Given all the readings, or those so far. `cap` is a rise that the path has stayed below."""
    spreads = rough.v * unit.clock + (_JUMP * rough.v / rough.own) ** 2
    ahead, level, errors = _walk(unit, spreads, 1.0)
    weights = unit.real / (ahead.variance + errors)
    if looks_ahead:
        level, (rate, doubt) = kalman.backward(ahead, level), _rate(rough, ahead, weights, jnp.sum)
    else:
        rate, doubt = _rate(rough, ahead, weights, lambda x: jnp.append(0.0, jnp.cumsum(x)))
    centre = level.mean[:, 0] + rate * level.mean[:, 1]
    half = method.reach * jnp.sqrt(
        level.variance + doubt * level.mean[:, 1] ** 2 + 1e-6 * unit.sd**2
    )
    floor, ceiling = _limits(method, unit, looks_ahead)
    low, high = _slid((centre - half, centre + half), floor, ceiling)
    if cap is not None:
        ceiling = jnp.minimum(ceiling, cap - unit.rise)
        low = jnp.minimum(low, jnp.maximum(ceiling - (high - low) / 8, jnp.minimum(floor, low)))
        high = jnp.maximum(jnp.minimum(high, ceiling), low + 1e-9 * (high - low).clip(unit.sd))
    is_start = unit.is_exact & (jnp.arange(len(low)) == 0)
    low, high = jnp.where(is_start, 0.0, low), jnp.where(is_start, 0.0, high)
    return Windows(low, high, ceiling)
