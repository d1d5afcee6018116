"""BlackJAX's NUTS, tuned by its window adaptation."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import blackjax
import jax
from blackjax.mcmc.integrators import velocity_verlet
from jax import Array

from jaxdeg.bayes.target import MOST_DENSE, Target


def _with_jumps(target: Target) -> Any:
    """NUTS after a jump, as one algorithm: the warm-up must meet every mode to suit them all."""

    def build_kernel(integrator: Any = velocity_verlet) -> Callable:
        nuts = blackjax.nuts.build_kernel(integrator)

        def kernel(key: Array, state: Any, *args: Any, **options: Any) -> Any:
            jump_key, nuts_key = jax.random.split(key)
            state = blackjax.nuts.init(target.jump(jump_key, state.position), target.log_density)
            return nuts(nuts_key, state, *args, **options)

        return kernel

    return SimpleNamespace(init=blackjax.nuts.init, build_kernel=build_kernel)


def chain(key: Array, target: Target, x: Array) -> tuple[Array, Array]:
    tune_key, run_key = jax.random.split(key)
    algorithm = _with_jumps(target) if target.jumps else blackjax.nuts
    tuner = blackjax.window_adaptation(
        algorithm,
        target.log_density,
        is_mass_matrix_diagonal=len(x) > MOST_DENSE,
        initial_step_size=0.5,
        target_acceptance_rate=target.acceptance,
    )
    (first, tuned), _ = tuner.run(tune_key, x, target.warmup)
    kernel = algorithm.build_kernel()

    def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        state, info = kernel(key, state, target.log_density, **tuned)
        return state, (state.position, info.is_divergent)

    return jax.lax.scan(step, first, jax.random.split(run_key, target.draws))[1]
