"""The integral over one step, from each of some levels, as points and weights.

The points are Gauss–Legendre's in the fourth root of the step. That is linear where the error is
far smaller than the step, and nearly logarithmic where the step's density piles up at 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxdeg.core.parameters import Params
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.gauge.rising.windows import Growth, Windows
from jaxdeg.numerics.normal import log_density
from jaxdeg.numerics.quadrature import gauss_legendre

_SLIVER = 3e-3


class Reading(NamedTuple):
    """As in `Unit`, with its window."""

    low: Any
    high: Any
    sd: Any
    window: Windows


class Step(NamedTuple):
    """`past` and `risen` are Λ and the reading at its start. `power` is from `power_at_0`."""

    change: Any
    clock: Any
    past: Any
    risen: Any
    power: Any
    end: Reading
    is_idle: Any


class Points(NamedTuple):
    """Levels at the end of a step. Each has the mass `weight`·exp(`log`), given its reading."""

    level: Array
    weight: Array
    log: Array


def power_at_0(method: Method, params: Params, unit: Unit) -> Array:
    """The a of a density that is about s^(a - 1) near 0; huge if it vanishes faster than that."""
    tiny = 1e-12 * unit.size * np.exp([[0.0], [1.0]])
    lower, upper = method.process.rise_log_density(params, unit.clock, tiny)
    return jnp.where(lower > -1e99, jnp.clip(1 + upper - lower, 1e-6, 1e12), 1e12)


def steps_of(method: Method, params: Params, unit: Unit, window: Windows) -> tuple[Reading, Step]:
    """The first reading, and every step along a first axis."""
    first, rest = (
        Reading(unit.low[at], unit.high[at], unit.sd[at], Windows(*(x[at] for x in window)))
        for at in (0, slice(1, None))
    )
    power = power_at_0(method, params, unit)
    return first, Step(
        unit.change, unit.clock, unit.elapsed[:-1], unit.rise[:-1], power, rest, unit.is_idle
    )


def _panels(method: Method, reading: Reading, low: Array, high: Array) -> tuple[Array, Array]:
    """The ends of the panels, along a new last axis. A blurred edge of a cell gets its own."""
    if not (method.has_cells and method.has_noise):
        return low[..., None], high[..., None]
    inset = jnp.minimum(method.reach * reading.sd, (reading.high - reading.low) / 3)
    inner = (jnp.clip(x, low, high) for x in (reading.low + inset, reading.high - inset))
    edges = jnp.stack([low, *inner, high], -1)
    return edges[..., :-1], edges[..., 1:]


def _rule(method: Method) -> tuple[np.ndarray, np.ndarray]:
    is_split = method.has_cells and method.has_noise
    return gauss_legendre(method.nodes if is_split else method.nodes * 8 // 5)


def chance(method: Method, reading: Reading, level: Array) -> tuple[Any, Any]:
    """The probability or density of a reading at these true levels, as a factor and a log."""
    factor, log, is_point = jnp.ones(()), jnp.zeros(()), reading.low == reading.high
    if method.has_points:
        log = log_density(level * (1 / reading.sd)) - jnp.log(reading.sd)
    if method.has_cells and method.has_noise:
        below, above = (level - reading.low) / reading.sd, (reading.high - level) / reading.sd
        near, far = jnp.minimum(below, above), jnp.maximum(below, above)
        factor = (erfc(-near / np.sqrt(2)) - erfc(far / np.sqrt(2))) / 2
    if method.has_points and method.has_cells:
        return jnp.where(is_point, 1.0, factor), jnp.where(is_point, log, 0.0)
    return factor, log


def first_points(method: Method, first: Reading) -> Points:
    """The true first level, under a flat prior."""
    nodes, weights = _rule(method)
    low, high = (x[:, None] for x in _panels(method, first, first.window.low, first.window.high))
    level = (low + (high - low) * nodes).ravel()
    factor, log = chance(method, first, level)
    width = jnp.where(first.low == first.high, 1.0, first.high - first.low)
    return Points(level, ((high - low) * weights).ravel() * factor / width, log + 0 * level)


def _fourth_root(x: Array) -> Array:
    return jnp.where(x > 0, jnp.sqrt(jnp.sqrt(jnp.where(x > 0, x, 1.0))), 0.0)


def _by_roots(method: Method, low: Array, high: Array, still: Array, power: Array) -> tuple:
    """Levels, steps and weights. Every difference is in a form that does not cancel."""
    (nodes, weights), low, high, still = (
        _rule(method),
        low[..., None],
        high[..., None],
        still[:, None, None],
    )
    bottom = jnp.where(high > low, _fourth_root(low - still), 1.0)
    top = jnp.where(high > low, _fourth_root(high - still), 1.0)
    length = jnp.maximum(high - low, 0.0) / ((top + bottom) * (top**2 + bottom**2))
    root = bottom + length * nodes
    level = low + length * nodes * (root + bottom) * (root**2 + bottom**2)
    # The first point takes up what the rule misses of a density that is infinite at 0.
    terms = weights * nodes ** (4 * power - 1)
    missed = (1 / (4 * power) - terms.sum()) / terms[0]
    weights = weights * (1 + jnp.where(bottom == 0, missed, 0.0) * (np.arange(len(nodes)) == 0))
    return tuple(
        x.reshape(len(still), -1) for x in (level, root**4, 4 * root**3 * length * weights)
    )


def _by_logs(method: Method, least: Array, most: Array, still: Array) -> tuple:
    """The same for the steps between two sizes that are many powers of ten apart."""
    nodes, weights = gauss_legendre(method.nodes * 3 // 5)
    length = jnp.log(most / least)[:, None]
    rise = least[:, None] * jnp.exp(length * nodes)
    return still[:, None] + rise, rise, rise * length * weights


def points(method: Method, params: Params, rough: Growth, step: Step, start: Array) -> Points:
    """From the levels `start`; the results have a row for each."""
    window, process = step.end.window, method.process
    still, risen = start - step.change, jnp.maximum(step.risen + start, 0.0)
    thinness = jnp.clip(jnp.log10(step.power) / 2 - 2, 0, 1)
    least, mean, most = rough.bulk(step.past, risen, step.clock, thinness, method.reach + 0.3)
    floor = jnp.maximum(window.low, still)
    ceiling = jnp.maximum(window.high, floor + (window.high - window.low) / 4)
    ceiling = jnp.maximum(jnp.minimum(ceiling, window.ceiling), floor)
    # Where the window lies in a tail of the step's law, the range follows it there.
    least *= jnp.minimum((ceiling - still) / mean, 1.0)
    low = jnp.maximum(floor, still + least)
    high = jnp.minimum(ceiling, jnp.maximum(still + mean, floor) + most - mean)
    parts = []
    if not process.piles_up_at_0:  # all its mass may lie in a sliver, though none is at 0
        split, least = (high - still) * _SLIVER, jnp.where(low > still + least, low - still, least)
        is_split = (least > 0) & (least < split)
        ends = jnp.where(is_split, least, 1.0), jnp.where(is_split, split, 1.0)
        parts.append(_by_logs(method, *ends, still))
        low = jnp.where(is_split, still + split, low)
    panels = _panels(method, step.end, low, high)
    parts.append(_by_roots(method, *panels, still, jnp.minimum(step.power, 1.0)))
    level, rise, weight = (jnp.concatenate(each, 1) for each in zip(*parts, strict=True))
    density = process.rise_log_density(
        process.condition(params, step.past, risen[:, None]), step.clock, rise
    )
    if method.has_noise:  # an idle path stays where it is, and is only read again
        level = jnp.where(step.is_idle, still[:, None], level)
        weight = jnp.where(step.is_idle, 1 / weight.shape[1], weight)
        density = jnp.where(step.is_idle, 0.0, density)
    factor, log = chance(method, step.end, level)
    log += density
    return Points(level, weight * factor, jnp.where(weight > 0, log, -1e100))
