"""The likelihood of a unit's readings, by a recursion from the last to the first.

β(x), the likelihood of the later readings given the true level x, is smooth even where a step's
density is not. It is kept at Chebyshev's nodes in each window, and its eighth root is interpolated:
that is nearly as flat as its log, yet safe where β is 0. A random effect needs no integral of its
own, since given the rise so far the next step has a known law.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.gauge.rising import steps, windows
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.numerics import chebyshev

Ending = Callable[..., Array]  # the log of a function of the true rise at the last reading


def nodes_in(window: windows.Windows, count: int) -> Array:
    return window.low + (window.high - window.low) * (chebyshev.nodes(count) + 1) / 2


def _integral(logs: Array, window: windows.Windows, at: steps.Points) -> Array:
    """log ∫ β, from log β at the nodes."""
    top, peak = jax.lax.stop_gradient((logs.max(), at.log.max(-1, keepdims=True)))
    width = window.high - window.low
    place = jnp.clip((at.level - window.low) * (2 / jnp.where(width > 0, width, 1.0)) - 1, -1, 1)
    root = chebyshev.interpolate(jnp.exp((logs - top) / 8), place)
    total = (at.weight * jnp.exp(at.log - peak) * root**8).sum(-1)
    return top + peak[..., 0] + jnp.log(total + 1e-100 * jax.lax.stop_gradient(width) + 1e-140)


def _backward(
    method: Method, params: Params, unit: Unit, ending: Ending | None, cap: Array | None, at: Any
) -> tuple[steps.Reading, Array]:
    """The first reading, and log β at its nodes."""
    rough = windows.growth(method, params, unit)
    window = windows.windows(method, rough, unit, cap=cap)
    first, each = steps.steps_of(method, params, unit, window)
    levels = jax.vmap(lambda x: nodes_in(x, method.nodes))(window)

    @jax.checkpoint
    def back(later: Array, inputs: tuple) -> tuple[Array, None]:
        step, start, is_real, index = inputs
        found = _integral(later, step.end.window, steps.points(method, params, rough, step, start))
        found += 0.0 if at is None else jnp.where(index == at, factor, 0.0)
        return jnp.where(is_real, found, later), None

    factor = last = jnp.zeros(method.nodes)
    if ending is not None:
        where = unit.real.sum() if at is None else at
        factor = ending(unit.rise[where] + levels[where])
        last = jnp.where(where == unit.real.sum(), factor, 0.0)
    inputs = each, levels[:-1], unit.real, jnp.arange(len(unit.real))
    return first, jax.lax.scan(back, last, inputs, reverse=True)[0]


def log_likelihood(
    method: Method,
    params: Params,
    unit: Unit,
    ending: Ending | None = None,
    cap: Array | None = None,
    at: Array | None = None,
) -> Array:
    """With an `ending`, the likelihood times its mean; with a `cap`, over paths that stay below.

    `cap` is measured from the first reading. The rise that `ending` takes is measured from the true
    first level, whose offset from that reading is its second argument. It is the rise up to the
    last reading, or to reading number `at`.
    """

    def from_level(offset: Array, unit: Unit) -> tuple[steps.Reading, Array]:
        own = ending and functools.partial(ending, offset=offset)
        return _backward(method, params, unit, own, None if cap is None else cap - offset, at)

    if method.is_loose and method.process.has_random_effect:
        window = windows.windows(method, windows.growth(method, params, unit), unit, cap=cap)
        first = steps.steps_of(method, params, unit, window)[0]
        offsets = nodes_in(first.window, method.nodes * 3 // 5)
        logs = jax.vmap(lambda x: from_level(x, unit.pinned(x))[1][0])(offsets)
    else:
        first, logs = from_level(jnp.zeros(()), unit)
    if not method.is_loose:
        return logs[0]
    return jnp.where(
        unit.is_exact, logs[0], _integral(logs, first.window, steps.first_points(method, first))
    )
