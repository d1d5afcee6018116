"""Bounded loops: the one that drives every iterative solver, and one that fills a table."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

AT_ONCE = 16  # points that the host asks about in one call


class State(Protocol):
    """Whatever a solver carries from step to step."""

    @property
    def done(self) -> Array: ...


S = TypeVar("S", bound=State)


class Run(NamedTuple):
    """The last state, the steps taken, and the recorded history (NaN past the last step)."""

    state: Any
    steps: Array
    history: Any


def iterate(
    step: Callable[[S], S], state: S, max_steps: int, record: Callable[[S], Any] | None = None
) -> Run:
    """Apply `step` until the state is done, keeping `record(state)` after each step if asked."""

    def advance(run: Run) -> Run:
        state, history = step(run.state), run.history
        if record is not None:
            history = jax.tree.map(lambda h, x: h.at[run.steps].set(x), history, record(state))
        return Run(state, run.steps + 1, history)

    history = None
    if record is not None:
        shapes = jax.eval_shape(record, state)
        history = jax.tree.map(lambda x: jnp.full((max_steps, *x.shape), jnp.nan), shapes)
    return jax.lax.while_loop(
        lambda run: ~run.state.done & (run.steps < max_steps),
        advance,
        Run(state, jnp.int32(0), history),
    )


def filled(function: Callable[[Array], Any], count: Array, room: int) -> Any:
    """`function` of 0 to `count` - 1, stacked and followed by zeros up to `room`."""
    one = jax.jit(function)  # so that it is traced once, for its shapes and for the loop

    def add(at: Array, store: Any) -> Any:
        return jax.tree.map(lambda whole, own: whole.at[at].set(own), store, one(at))

    shapes = jax.eval_shape(one, count)
    blank = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, count, add, blank)
