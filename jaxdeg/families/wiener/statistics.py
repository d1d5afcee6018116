"""Draws of the sufficient statistics, for a shared schedule and clocks with no parameter."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.likelihood import Frame, Pooled
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky, outer


def draw(key: Array, params: Params, at: Frame, like: Pooled) -> Pooled:
    """The ends have a normal mean and a Wishart scatter; those that are given stay as in `like`.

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
