"""What a story must do, tried at rough values of its parameters."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.distributions import laws
from jaxdeg.families.process.effects import Population
from jaxdeg.families.process.life import Kind
from jaxdeg.families.process.likelihood import Sample
from jaxdeg.families.process.posterior import Belief
from jaxdeg.families.process.story import Step, first_step, law_of, log_densities
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64

_DRAWS = 20_000
_APART = 0.03  # Kolmogorov and Smirnov's distance, which equal laws pass once in 30 million


@compiling.once(0)
def _has_density(story: Any, arrays: Readings) -> Array:
    """By unit and step: whether it has one at any start, and at any of some effects."""

    def at(params: dict) -> Array:
        sample = Sample(story, params, arrays)
        keys = jax.random.split(jax.random.key(0), 8)
        effects = jax.vmap(sample.population.draw)(keys)

        def one(belief: Belief) -> Array:
            def finite(effects: dict, _: Array) -> Array:
                assert belief.unit is not None
                return jnp.isfinite(log_densities(story, params, effects, belief.unit))

            return jax.vmap(finite)(effects, keys).any(0)

        return sample.each(one)

    return jax.lax.map(at, story.starts(arrays)).any(0)


@in_float64
def require_density(story: Any, data: Dataset, arrays: Readings) -> None:
    is_lost = ~np.asarray(_has_density(story, arrays))
    if not is_lost.any():
        return
    later = arrays.row.reshape(len(is_lost), -1, arrays.row.shape[-1])[:, 0, 1:]
    rows, changes = (
        later[is_lost],
        np.diff(arrays.value).reshape(len(is_lost), -1, is_lost.shape[1]),
    )
    place = data.place(rows[0]).replace(f", {data.signals[0]} at", " at")
    change = ", ".join(f"{x:g}" for x in np.moveaxis(changes, 1, 2)[is_lost][0])
    raise DataError(
        f"The density of {story.name}.increment is not finite for {is_lost.sum()} of the steps. "
        f"The first ends at {place}, with a change of {change}. If the readings are right, the law "
        "must allow such a step, and its arguments must be valid when each parameter is near its "
        "scale. If not, leave those readings out."
    )


@in_float64
def count_signals(story: Any, params: Any) -> int:
    """The entries of an increment at a user's values; 1 if it cannot be told without data."""

    def entries(params: dict) -> Array:
        one = jnp.ones(())
        scales = dict.fromkeys(story.scales, (one, 2 * one))
        step = Step(scales, one, one, dict.fromkeys(story.conditions, one))
        return jnp.zeros(story.increment(params, Population(story, params).typical(), step).shape())

    try:
        return jax.eval_shape(entries, {k: np.asarray(x, float) for k, x in params.items()}).size
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):  # a later check says why
        return 1


class Traits(NamedTuple):
    kind: Kind
    is_positive: bool


@compiling.once(0)
def _whole_and_halves(story: Any, arrays: Readings) -> tuple[Array, Array, Array]:
    """Draws of the change over the whole test, in one step and in two; and flags of its law."""
    params = jax.tree.map(lambda x: x[-1], story.starts(arrays))
    sample = Sample(story, params, arrays)
    first, law = first_step(sample.steps), laws.bare(sample.law)
    ends = {name: (x[0], jnp.max(arrays.scales[name])) for name, x in first.scales.items()}

    def change(low: float, high: float, gone: Array, effects: dict, key: Array) -> Array:
        scales = {k: (a + low * (b - a), a + high * (b - a)) for k, (a, b) in ends.items()}
        step = Step(scales, first.level + sample.way * gone, gone, first.conditions)
        return laws.draw(law_of(story, params, effects, step), key)

    def both(keys: Array) -> tuple[Array, Array]:
        nothing, effects = jnp.zeros_like(first.level), sample.population.typical()
        half = change(0.0, 0.5, nothing, effects, keys[0])
        whole = change(0.0, 1.0, nothing, effects, keys[1])
        return whole, half + change(0.5, 1.0, half, effects, keys[2])

    whole, halves = jax.vmap(both)(jax.random.split(jax.random.key(0), (_DRAWS, 3)))
    # NumPyro loses track of the support of a transformed law, so its draws must tell.
    is_changed = isinstance(law, dist.TransformedDistribution) and laws.is_positive(law.base_dist)
    rises = laws.is_positive(law) | (is_changed & (whole >= 0).all() & (halves >= 0).all())
    return whole, halves, jnp.array([rises, type(law) is dist.Normal, laws.is_positive(law)])


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    points = np.concatenate([a, b])
    return np.ptp([np.searchsorted(np.sort(x), points, "right") for x in (a, b)], 0).max() / len(a)


@functools.lru_cache(maxsize=4)
@in_float64
def fit_for_life(story: Any, data: Dataset) -> tuple[Readings, Traits]:
    """The test's arrays, and how a life is found. The law must hold for a step of any length."""
    arrays = story.layout(data)[0]
    *drawn, (rises, is_normal, is_positive) = jax.device_get(_whole_and_halves(story, arrays))
    for whole, halves in zip(*(x.reshape(_DRAWS, -1).T for x in drawn), strict=True):
        if _distance(whole, halves) > _APART:
            one, two = (f"mean {x.mean():.4g} and sd {x.std():.4g}" for x in (whole, halves))
            raise DataError(
                f"The law of {story.name}.increment does not hold for half steps, so it gives no "
                f"life. At rough parameters, one step over the whole test has {one}, but two half "
                f"steps have {two}. Write it through the difference of a clock, such as "
                "step.end**alpha - step.start**alpha, with a variance in proportion to that."
            )
    kind: Kind = "rising" if rises else "normal" if is_normal else "simulated"
    return arrays, Traits(kind, bool(is_positive))


compiling.also_cleared.append(fit_for_life.cache_clear)
