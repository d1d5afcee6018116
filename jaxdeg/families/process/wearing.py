"""A story with positive increments against a threshold that is normal between units."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.distributions import laws
from jaxdeg.families.process.likelihood import Sample
from jaxdeg.families.process.posterior import Belief, Nodes
from jaxdeg.families.process.story import Step, law_of
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival, log_short
from jaxdeg.numerics import panels

_TURNS = np.array([-6, -3.5, -1.5, 0, 1.5, 3.5, 6])  # about the threshold, in its sd


def require_rising(name: str, law: Distribution) -> None:
    if not laws.is_positive(law) or law.is_discrete:
        raise DataError(
            f"{argument('failure', 'wear')} needs a continuous positive increment, and that of "
            f"{name} is a {type(law).__name__}. Use {argument('failure', 'sudden')}, or give a "
            "threshold."
        )


def log_sound(law: Distribution, gap: Array, sd: Array, cap: Array | None = None) -> Array:
    """That an increment stays short of a normal gap, and of any `cap`."""
    cuts = jax.lax.stop_gradient(gap + sd * _TURNS)

    def short(rise: Array) -> Array:
        found = log_short(gap - rise, sd)
        return found if cap is None else jnp.where(rise < cap, found, panels.NOTHING)

    return laws.Density(law).log_mean(short, cuts if cap is None else jnp.append(cuts, cap))


def wear_survival(sample: Sample, at: Moments, threshold: Threshold) -> WearSurvival:
    require_rising(sample.story.name, sample.law)
    arrays, sd = sample.arrays, threshold.blurred()
    gaps = threshold.gap(jnp.take_along_axis(arrays.value, at.reading, 1))
    if at.is_late is None:
        return WearSurvival(sample.log_likelihoods()[:, None], log_short(gaps, sd)[:, None])

    def one(belief: Belief, nodes: Nodes, gaps: Array, is_late: Array, late: Step) -> WearSurvival:
        def ahead(effects: dict, gap: Array, step: Step) -> Array:
            return log_sound(law_of(sample.story, sample.params, effects, step), gap, sd)

        found = jax.vmap(jax.vmap(ahead, (None, 0, 0)), (0, None, None))
        sound = jnp.where(is_late, found(belief.effects_at(nodes), gaps, late), log_short(gaps, sd))
        return WearSurvival(belief.log_terms(nodes) + nodes.log_weight, sound)

    def twice(x: Array) -> Array:
        return jnp.broadcast_to(x[:, -1:], gaps.shape)

    # A moment that is not late takes a real step in place of an empty one, and is not used.
    steps, value = sample.steps.step, jnp.asarray(arrays.value)
    last = jnp.maximum(sample.steps.mask.sum(1, keepdims=True) - 1, 0)
    real = jax.tree.map(
        lambda x: twice(jnp.take_along_axis(jnp.broadcast_to(x, steps.level.shape), last, 1)), steps
    )
    scales = {name: (twice(arrays.scales[name]), x) for name, x in at.scales.items()}
    late = Step(scales, twice(value), sample.way * twice(value - value[:, :1]), real.conditions)
    late = jax.tree.map(lambda x, y: jnp.where(at.is_late, x, y), late, real)
    return sample.each(one, sample.nodes(), gaps, at.is_late, late)
