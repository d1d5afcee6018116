"""The inverse Gaussian paper's Gibbs sampler, with slice sampling (Neal, 2003) in place of ARMS.

Under a normal-inverse-gamma prior, the units' γ and then (κ, σ²) are drawn from their conjugate
conditionals. The other coordinates are sliced with γ integrated out, along whitened axes: one raw
parameter at a time would hardly move, as α and β are nearly collinear.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.bayes.priors import NormalInverseGamma
from jaxdeg.bayes.target import Chain, Target
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.trees import all_finite

_WIDTH = 8.0  # the first bracket, in standard deviations


class _Bracket(NamedTuple):
    key: Array
    low: Array
    high: Array
    point: Array
    done: Array


def _slice(key: Array, along: Callable[[Array], Array]) -> Array:
    """A move from 0: place a bracket at random, and shrink it until a point is under the curve."""
    level_key, place_key, key = jax.random.split(key, 3)
    level = along(jnp.zeros(())) - jax.random.exponential(level_key)
    low = -_WIDTH * jax.random.uniform(place_key)

    def shrink(b: _Bracket) -> _Bracket:
        key, draw_key = jax.random.split(b.key)
        point = jax.random.uniform(draw_key, minval=b.low, maxval=b.high)
        return _Bracket(
            key,
            jnp.where(point < 0, point, b.low),
            jnp.where(point < 0, b.high, point),
            point,
            along(point) > level,
        )

    last = iterate(shrink, _Bracket(key, low, low + _WIDTH, 0 * low, jnp.array(False)), 100).state
    return jnp.where(last.done, last.point, 0.0)


def chain(key: Array, target: Target, x: Array) -> Chain:
    keys = jax.random.split(key, target.warmup + target.draws)

    def sweep(x: Array, at: Array) -> tuple[Array, Array, Array]:
        posterior, model = target.posterior, target.posterior.model
        prior = posterior.priors.get("kappa")
        is_conjugate = isinstance(prior, NormalInverseGamma) and model.is_conjugate
        slice_key, conjugate_key, jump_key = jax.random.split(keys[at], 3)

        def update(axis: Array, x: Array) -> Array:
            move = _slice(
                jax.random.fold_in(slice_key, axis), lambda s: target.log_density(x.at[axis].add(s))
            )
            return x.at[axis].add(move)

        # The whitening is triangular, so the last two axes move κ and σ² alone.
        x = jax.lax.fori_loop(0, len(x) - 2 * is_conjugate, update, x)
        if is_conjugate:
            params = posterior.constrain(target.modes.unwhiten(x))
            new = model.conjugate_update(conjugate_key, params, posterior.arrays, prior)
            drawn = target.modes.whiten(posterior.unconstrain(new))
            x = jnp.where(all_finite(drawn), drawn, x)  # a draw of κ ≤ 0 is rejected
        x = target.jump(jump_key, x)
        return x, x, jnp.array(False)

    return Chain(x, sweep)
