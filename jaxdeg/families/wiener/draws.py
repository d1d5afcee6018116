"""Random draws: whole paths, the effects of units, and sufficient statistics."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.likelihood import Frame, Pooled
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky, outer, running_total


def paths(key: Array, variant: Variant, params: Params, arrays: Readings) -> Array:
    effect_key, path_key = jax.random.split(key)
    (mean, cov), at = likelihood.joint(params), variant.frame(params, arrays)
    effects = mean + sampling.normal(effect_key, (len(arrays.value), len(mean))) @ cholesky(cov).T
    level, rate = jnp.split(effects[..., None], 2, 1)
    gains = jnp.concatenate([at.first[..., None], jnp.where(at.real, at.steps, 0.0)], -1)
    spread = sampling.standard_deviation(jnp.asarray(params["sigma2"])[:, None] * gains)
    steps = rate * gains + spread * sampling.normal(path_key, arrays.value.shape)
    first = level + steps[..., :1] if variant.has_levels else arrays.value[..., :1]
    return first + running_total(steps[..., 1:])


def effects(key: Array, variant: Variant, params: Params, arrays: Readings) -> dict[str, Array]:
    mean, cov = variant.posterior(params, arrays)
    # Rates first: a level that was read at time 0 is known, and leaves only rounding behind.
    root = cholesky(cov[:, ::-1, ::-1])[:, ::-1]
    level, rate = jnp.split(mean + (root * sampling.normal(key, mean.shape)[:, None]).sum(-1), 2, 1)
    return {"level": level, "rate": rate} if variant.has_levels else {"rate": rate}


def statistics(key: Array, params: Params, at: Frame, like: Pooled) -> Pooled:
    """For a shared schedule and clocks with no parameter.

    The ends have a normal mean and a Wishart scatter; those that are given stay as in `like`.
    The steps matter only through Σ (Δy - b̂Δτ)²/Δτ, which is σ² times a χ². It is shared out
    evenly, so these statistics serve no other clock.
    """
    keys, units, seen = jax.random.split(key, 3), like.units, at.observed[0]
    centre, spread = (x[0] for x in likelihood.law_of_ends(params, at))
    root = cholesky(spread)
    mean = centre + root @ sampling.normal(keys[0], centre.shape) / jnp.sqrt(units)
    scatter = sampling.wishart(keys[1], units - 1, root)
    squares = params["sigma2"] * sampling.chi_square(keys[2], units * likelihood.freedom(at)[0])
    mean, share = jnp.where(seen, mean, like.mean), (at.real * at.steps / at.total[..., None])[0]
    return Pooled(
        units,
        mean,
        jnp.where(outer(seen, seen), scatter, like.scatter * outer(~seen, ~seen)),
        jnp.split(mean, 2)[1][:, None] * share,
        share,
        (squares / at.real[0].sum(-1))[:, None] * at.steps[0],
    )
