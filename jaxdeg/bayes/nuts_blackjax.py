"""BlackJAX's NUTS, tuned by its window adaptation."""

from typing import Any

import blackjax
import jax
from jax import Array

from jaxdeg.bayes.target import MOST_DENSE, Target


def chain(key: Array, target: Target, x: Array) -> tuple[Array, Array]:
    tune_key, run_key = jax.random.split(key)
    tuner = blackjax.window_adaptation(
        blackjax.nuts,
        target.log_density,
        is_mass_matrix_diagonal=len(x) > MOST_DENSE,
        initial_step_size=0.5,
        target_acceptance_rate=target.acceptance,
    )
    (first, tuned), _ = tuner.run(tune_key, x, target.warmup)
    nuts = blackjax.nuts(target.log_density, **tuned)

    def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        jump_key, nuts_key = jax.random.split(key)
        if target.jumps:
            state = nuts.init(target.jump(jump_key, state.position))
        state, info = nuts.step(nuts_key, state)
        return state, (state.position, info.is_divergent)

    return jax.lax.scan(step, first, jax.random.split(run_key, target.draws))[1]
