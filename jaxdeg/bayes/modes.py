"""The posterior's modes. The highest whitens the coordinates, and a jump connects the others."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.bayes.log_posterior import LogPosterior
from jaxdeg.core.objective import derivatives_of, tolerance_scale
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.linalg import cholesky, invert

_FREEDOM = 6  # of the Student-t proposals


class Modes(NamedTuple):
    """One entry per starting point, the heaviest first.

    Attributes:
        center: Where the ascent ended.
        root: A lower factor of the normal approximation's covariance there.
        inverse: The inverse of that factor.
        mass: Its share of the posterior by that approximation; 0 for a repeat or a failure.
        is_sound: Whether any ascent ended at a mode.
    """

    center: Array
    root: Array
    inverse: Array
    mass: Array
    is_sound: Array

    def unwhiten(self, x: Array) -> Array:
        return self.center[0] + x @ self.root[0].T

    def whiten(self, z: Array) -> Array:
        return self.inverse[0] @ (z - self.center[0])


def find(posterior: LogPosterior) -> Modes:
    derivatives = derivatives_of(posterior.model, posterior.arrays, posterior)
    blunt = tolerance_scale(posterior.model)

    def ascend(start: dict) -> tuple[Array, Array, Array]:
        z = jnp.clip(jnp.nan_to_num(posterior.unconstrain(start)), -8.0, 8.0)
        state = iterate(
            lambda state: newton.step(derivatives, state, blunt), newton.init(z), 200
        ).state
        root = cholesky(invert(-state.hessian)[0])
        weight = state.value + jnp.log(jnp.diag(root)).sum()
        is_sound = jnp.isfinite(weight) & (state.gain < 1e-3)
        return (
            state.theta,
            jnp.where(is_sound, root, jnp.eye(len(z))),
            jnp.where(is_sound, weight, -1e300),
        )

    center, root, weight = jax.lax.map(ascend, posterior.model.starts(posterior.arrays))
    is_repeat = jnp.tril(jnp.abs(center[:, None] - center).max(-1) < 0.02, -1)
    is_repeat = (is_repeat & (weight > -1e300)).any(1)
    mass = jax.nn.softmax(jnp.where(is_repeat, -jnp.inf, weight))
    order = jnp.argsort(-mass)
    root = root[order]
    return Modes(
        center[order], root, root.mT @ invert(root @ root.mT)[0], mass[order], weight.max() > -1e300
    )


def _shares(modes: Modes) -> Array:
    """Flatter than the masses, which are rough."""
    return jnp.sqrt(modes.mass) / jnp.sqrt(modes.mass).sum()


def jump(key: Array, x: Array, log_density: Callable[[Array], Array], modes: Modes) -> Array:
    """A Metropolis step in whitened coordinates that proposes afresh from all the modes."""
    pick_key, draw_key, accept_key = jax.random.split(key, 3)
    pick = jax.random.categorical(pick_key, jnp.log(_shares(modes)))
    normal = jax.random.normal(draw_key, (len(x) + _FREEDOM,))
    step = normal[: len(x)] / jnp.sqrt((normal[len(x) :] ** 2).mean())
    proposal = modes.whiten(modes.center[pick] + modes.root[pick] @ step)
    volumes = jnp.log(jnp.diagonal(modes.root, 0, 1, 2)).sum(1)

    def weight(x: Array) -> Array:
        distance = ((modes.inverse * (modes.unwhiten(x) - modes.center)[:, None]).sum(-1) ** 2).sum(
            -1
        )
        each = (
            jnp.log(_shares(modes))
            - volumes
            - (len(x) + _FREEDOM) / 2 * jnp.log1p(distance / _FREEDOM)
        )
        return log_density(x) - logsumexp(each)

    new, old = jax.vmap(weight)(jnp.stack([proposal, x]))
    return jnp.where(jnp.log(jax.random.uniform(accept_key)) < new - old, proposal, x)
