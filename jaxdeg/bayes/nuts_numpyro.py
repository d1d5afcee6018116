"""NumPyro's NUTS."""

from typing import Any

import jax
from jax import Array
from numpyro.infer.hmc import hmc

from jaxdeg.bayes.target import MOST_DENSE, Chain, Target


def chain(key: Array, target: Target, x: Array) -> Chain:
    def potential(x: Array) -> Array:
        return -target.log_density(x)

    init, advance = hmc(potential, algo="NUTS")
    nuts_key, jump_key = jax.random.split(key)
    options = {"dense_mass": len(x) <= MOST_DENSE, "target_accept_prob": target.acceptance}
    first = init(x, target.warmup, step_size=0.5, rng_key=nuts_key, **options)
    keys = jax.random.split(jump_key, target.warmup + target.draws)

    def step(state: Any, at: Array) -> tuple[Any, Array, Array]:
        if target.jumps:
            x = target.jump(keys[at], state.z)
            energy, grad = jax.value_and_grad(potential)(x)
            state = state._replace(z=x, potential_energy=energy, z_grad=grad)
        state = advance(state)
        return state, state.z, state.diverging

    return Chain(first, step)
