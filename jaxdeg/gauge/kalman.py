"""A random walk read with normal errors, for a drift and a starting level that are not yet known.

Its filtered and smoothed levels are linear in the readings and in those unknowns, so each result
has a last axis of columns: the part that is known, then the slope in each unknown. Levels are
offsets from the readings, which keeps their digits when the errors are tiny. The first axis of
every argument runs over readings.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Levels(NamedTuple):
    """Normal laws: columns for the mean, and a variance."""

    mean: Array
    variance: Array


def _share(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole > 0, whole, 1.0)


def updated(level: Levels, error: Array) -> Levels:
    """Given a reading whose error has this variance."""
    kept = _share(error, level.variance + error)
    return Levels(level.mean * kept[..., None], level.variance * kept)


def forward(
    first: Levels, moves: Array, spreads: Array, errors: Array, real: Array
) -> tuple[Levels, Levels]:
    """The levels just before each later reading, and just after every reading.

    Args:
        first: The level given the first reading.
        moves: By step and column: the drift, less the change in the reading.
        spreads: The variance of each step.
        errors: The variance of the reading that ends it.
        real: False for padding, where the level stays as it is.
    """

    def step(level: Levels, inputs: tuple) -> tuple[Levels, tuple[Levels, Levels]]:
        move, spread, error, is_real = inputs
        ahead = Levels(
            level.mean + jnp.where(is_real[..., None], move, 0.0),
            level.variance + jnp.where(is_real, spread, 0.0),
        )
        after = updated(ahead, error)
        after = Levels(
            jnp.where(is_real[..., None], after.mean, level.mean),
            jnp.where(is_real, after.variance, level.variance),
        )
        return after, (ahead, after)

    ahead, after = jax.lax.scan(step, first, (moves, spreads, errors, real))[1]
    return ahead, Levels(
        *(jnp.concatenate([x[None], y]) for x, y in zip(first, after, strict=True))
    )


def backward(ahead: Levels, after: Levels) -> Levels:
    """The levels given all the readings: Rauch, Tung and Striebel's smoother."""

    def step(later: Levels, inputs: tuple[Levels, Levels]) -> tuple[Levels, Levels]:
        guess, own = inputs
        gain = _share(own.variance, guess.variance)
        level = Levels(
            own.mean + gain[..., None] * (later.mean - guess.mean),
            own.variance * (1 - gain) + gain**2 * later.variance,
        )
        return level, level

    last, rest = (Levels(*(x[part] for x in after)) for part in (-1, slice(-1)))
    found = jax.lax.scan(step, last, (ahead, rest), reverse=True)[1]
    return Levels(*(jnp.concatenate([x, y[None]]) for x, y in zip(found, last, strict=True)))
