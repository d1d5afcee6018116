"""optax's L-BFGS, which needs gradients only."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.objective import Objective
from jaxdeg.numerics.trees import all_finite, select


class Lbfgs(NamedTuple):
    theta: Array
    value: Array
    memory: Any
    done: Array


def solver(objective: Objective, theta: Array) -> tuple[Callable[[Lbfgs], Lbfgs], Lbfgs]:
    """The step function and its first state."""
    import optax

    optimizer = optax.lbfgs(memory_size=20)

    def loss(theta: Array) -> Array:
        value = objective.value(theta)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    def step(state: Lbfgs) -> Lbfgs:
        value, grad = optax.value_and_grad_from_state(loss)(state.theta, state=state.memory)
        update, memory = optimizer.update(
            grad, state.memory, state.theta, value=value, grad=grad, value_fn=loss
        )
        new = -optax.tree_utils.tree_get(memory, "value")
        trial = Lbfgs(state.theta + update, new, memory, new + value < 1e-11)
        is_better = all_finite((trial.theta, new)) & (new >= -value)
        return select(is_better, trial, state._replace(value=-value, done=jnp.array(True)))

    return step, Lbfgs(theta, jnp.array(-jnp.inf), optimizer.init(theta), jnp.array(not len(theta)))
