"""What follows, for any monotone family, from its clocks, its tails and its conditioning."""

from __future__ import annotations

import functools
import itertools
from collections import OrderedDict
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.models.monotone.life import MonotonePassage
from jaxdeg.models.parameters import Params
from jaxdeg.models.readings import Readings
from jaxdeg.numerics.linalg import running_total
from jaxdeg.numerics.tails import quantile

if TYPE_CHECKING:
    from jaxdeg.models.monotone.model import MonotoneModel

_per_model = functools.partial(jax.jit, static_argnums=0)


@_per_model
def is_identified(model: MonotoneModel, arrays: Readings) -> Array:
    return model.is_identified(arrays)


@_per_model
def split(model: MonotoneModel, params: Params, arrays: Readings) -> list[Array]:
    """Given a step, a scale's expected share of it is that scale's share of ΔΛ."""
    total = model.unit_steps(params, arrays)
    per_clock = jnp.diff(arrays.value) / total
    gains = (jnp.diff(term(params, arrays.scales[term.scale])) for term in model.terms)
    return [running_total(gain * per_clock) for gain in gains]


@_per_model
def effects(model: MonotoneModel, params: Params, arrays: Readings) -> OrderedDict:
    columns = model.effect_columns(model.given_paths(params, arrays)).items()
    return OrderedDict((name, jnp.broadcast_to(x, len(arrays.value))) for name, x in columns)


@_per_model
def step_tails(model: MonotoneModel, params: Params, arrays: Readings) -> tuple[Array, Array]:
    """The log-probabilities of a smaller and of a larger step, given the unit's earlier ones."""
    steps = model.unit_steps(params, arrays)
    rises = model.rises(arrays)
    given = model.condition(params, running_total(steps)[:, :-1], running_total(rises)[:, :-1])
    return model.rise_tails(given, steps, rises)


@jax.jit
def rise_quantile(
    passage: MonotonePassage, params: Params, elapsed: Array, p: Array, typical: Array
) -> Array:
    clock, given = passage.total(params, elapsed), passage.conditioned(params)

    def tails(rise: Array) -> tuple[Array, Array]:
        below, above = passage.model.rise_tails(given, jnp.where(clock > 0, clock, 1.0), rise)
        return above, below

    return jnp.where(clock > 0, quantile(tails, jnp.full_like(clock, p), typical), 0.0)


@jax.jit
def moments(passage: MonotonePassage, params: Params, elapsed: Array) -> OrderedDict:
    """The mean and sd of the rise, and the correlation between the scales' parts of it."""
    drift, noise, between, left_out = passage.model.growth_moments(passage.conditioned(params))
    clocks, total = passage.clocks(params, elapsed), passage.total(params, elapsed)
    table = OrderedDict(mean=total * drift, sd=jnp.sqrt(total * noise + total**2 * between))
    pairs = list(itertools.combinations(clocks, 2))
    for a, b in pairs:
        parts = [clocks[s] * between / (noise + clocks[s] * between) for s in (a, b)]
        table["correlation" if len(pairs) == 1 else f"correlation_{a}_{b}"] = jnp.sqrt(
            parts[0] * parts[1]
        )
    table["left_out"] = jnp.full_like(total, left_out)
    return table
