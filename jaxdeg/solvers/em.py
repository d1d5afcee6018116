"""EM, plain or accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.objective import Objective
from jaxdeg.core.parameters import Params
from jaxdeg.numerics.trees import all_finite, select

# An iteration that changes the log-likelihood by less has stopped, or can leave the rest to Newton.
_GAIN, _HANDOVER = 1e-10, 1e-5


class Em(NamedTuple):
    params: Params
    value: Array
    stride: Array
    done: Array


def _update(objective: Objective, params: Params) -> Params:
    model, arrays = cast(Model, objective.model), objective.arrays
    return model.m_step(params, model.e_step(params, arrays), arrays)


def _plain(objective: Objective, state: Em) -> Em:
    params = _update(objective, state.params)
    value = objective.model.log_likelihood(params, objective.arrays)
    trial = Em(params, value, state.stride, jnp.abs(value - state.value) < _GAIN)
    return select(all_finite(trial), trial, state._replace(done=jnp.array(True)))


def _accelerated(objective: Objective, state: Em, least: float) -> Em:
    """Two updates, a leap along the parabola through them, and a third update.

    The leap is kept only if it ends higher than the two updates did, so the ascent is monotone.
    """

    def update(points: Array, index: Array) -> tuple[Array, Array]:
        first, bend = points[1] - points[0], points[2] - 2 * points[1] + points[0]
        length = jnp.clip(jnp.sqrt((first @ first) / (bend @ bend + 1e-300)), 1.0, state.stride)
        leap = points[0] + 2 * length * first + length**2 * bend
        begin = jnp.where(index == 2, leap, points[index])
        end = objective.coordinates(_update(objective, objective.params(begin)))
        return points.at[index + 1].set(end), length

    theta = objective.coordinates(state.params)
    points, lengths = jax.lax.scan(update, jnp.tile(theta, (4, 1)), jnp.arange(3))
    safe, bold = jax.vmap(objective.value)(points[2:])
    leaps = jnp.isfinite(bold) & (bold >= safe)
    value = jnp.where(leaps, bold, safe)
    stride = jnp.where(leaps, jnp.maximum(state.stride, 4 * lengths[2]), lengths[2] / 4)
    params = objective.params(jnp.where(leaps, points[3], points[2]))
    trial = Em(params, value, jnp.maximum(stride, 1.0), leaps & (value - state.value < least))
    is_better = all_finite(trial) & (value >= state.value)
    return select(is_better, trial, state._replace(done=jnp.array(True)))


def solver(
    objective: Objective, params: Params, accelerate: bool, polish: bool
) -> tuple[Callable[[Em], Em], Em]:
    """The step function and its first state."""
    step = partial(_accelerated, least=_HANDOVER if polish else _GAIN) if accelerate else _plain
    value = objective.model.log_likelihood(params, objective.arrays)
    return lambda state: step(objective, state), Em(params, value, jnp.array(4.0), jnp.array(False))
