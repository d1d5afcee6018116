"""BlackJAX's NUTS, tuned in its windows one step at a time, so that a run can be paused."""

from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from jax import Array

from jaxdeg.bayes.target import MOST_DENSE, Chain, Target
from jaxdeg.numerics.trees import select


class _State(NamedTuple):
    point: Any
    size: Any
    mass: Any


def chain(key: Array, target: Target, x: Array) -> Chain:
    tune_key, run_key = jax.random.split(key)
    keys = jnp.concatenate(
        [jax.random.split(tune_key, target.warmup), jax.random.split(run_key, target.draws)]
    )
    windows, nuts = jnp.asarray(build_schedule(target.warmup)), blackjax.nuts.build_kernel()
    new_size, tune_size, best_size = dual_averaging_adaptation(target.acceptance)
    new_mass, tune_mass, best_mass = mass_matrix_adaptation(len(x) > MOST_DENSE)

    def tuned(state: _State, at: Array, acceptance: Array) -> _State:
        learns_mass, ends_window = windows[at] > 0
        size = tune_size(state.size, acceptance)
        mass = select(learns_mass, tune_mass(state.mass, state.point.position), state.mass)
        anew = new_size(best_size(size)), best_mass(mass)
        return _State(state.point, *select(ends_window, anew, (size, mass)))

    def step(state: _State, at: Array) -> tuple[_State, Array, Array]:
        key, point, is_tuning = keys[at], state.point, at < target.warmup
        if target.jumps:  # the warm-up too must meet every mode, to suit them all
            jump_key, key = jax.random.split(key)
            point = blackjax.nuts.init(target.jump(jump_key, point.position), target.log_density)
        size = jnp.where(is_tuning, jnp.exp(state.size.log_step_size), best_size(state.size))
        point, info = nuts(key, point, target.log_density, size, state.mass.inverse_mass_matrix)
        state = state._replace(point=point)
        state = select(is_tuning, tuned(state, at, info.acceptance_rate), state)
        return state, point.position, info.is_divergent

    first = blackjax.nuts.init(x, target.log_density)
    return Chain(_State(first, new_size(0.5), new_mass(len(x))), step)
