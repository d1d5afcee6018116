"""The mean of a chance over a unit's effects.

Given the effects, a chance may be nearly a step in them, and far sharper than the posterior. So the
panels across which it changes most are halved, again and again.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.families.process.posterior import Belief, Lines
from jaxdeg.families.process.story import Effects
from jaxdeg.life.crossing import from_smaller
from jaxdeg.numerics import panels

Tails = Callable[[Effects], tuple[Array, Array]]  # the logs of a chance, and of its complement
_SPLITS, _NODES = 10, 4


def steepest(belief: Belief, guide: Tails) -> Array | int:
    """The coordinate along which the chance changes most, about the middle of the population."""
    population = belief.population
    if (size := population.dimension) < 2:
        return -1

    def odds(z: Array) -> Array:
        return jnp.subtract(*guide(population.effects(z, jnp.int32(0))))

    ends = jax.vmap(odds)(jnp.concatenate([jnp.eye(size), -jnp.eye(size)]))
    return jnp.nan_to_num(jnp.abs(jnp.diff(jnp.arcsinh(ends).reshape(2, size), axis=0))).argmax()


def _split(belief: Belief, lines: Lines, guide: Tails) -> Lines:
    population, log_f = belief.population, belief.log_joint()
    chance = jnp.vectorize(
        lambda z, state: jnp.exp(guide(population.effects(z, state))[0]), signature="(d),()->()"
    )

    def visit(along: Array) -> Array:
        z = lines.point + along[..., None] * lines.direction
        heights = panels.finite(log_f(z, lines.state))
        return jnp.stack([along, heights, jnp.nan_to_num(chance(z, lines.state))])

    def halve(_: int, known: Array) -> Array:
        along, heights, chances = known
        gain = jnp.abs(jnp.diff(chances, axis=0)) * jnp.diff(along, axis=0)
        at = (jnp.log(gain + 1e-300) + jnp.maximum(heights[1:], heights[:-1])).argmax(0)[None]
        new = visit((jnp.take_along_axis(along, at, 0) + jnp.take_along_axis(along, at + 1, 0)) / 2)
        place = jnp.arange(len(along))[:, None]
        return jnp.where(place <= at, known, jnp.where(place == at + 1, new, jnp.roll(known, 1, 1)))

    count = _SPLITS * belief.story.fineness
    known = jnp.pad(visit(lines.edges), [(0, 0), (0, count), (0, 0)], "edge")
    return lines._replace(edges=jax.lax.fori_loop(0, count, halve, known)[0])


def mean_tails(belief: Belief, lines: Lines, tails: Tails, guide: Tails) -> tuple[Array, Array]:
    """Of `tails`, from the belief's `lines`. `guide` is a like chance with no slope, and cheap."""
    held = belief.held()
    nodes = held.on(_split(held, lines, guide) if len(lines.direction) else lines, _NODES)
    logs = jax.nn.log_softmax(belief.log_joint()(nodes.z, nodes.state) + nodes.log_weight)
    each = jax.vmap(lambda *x: tails(belief.population.effects(*x)))(nodes.z, nodes.state)
    found = (logsumexp(logs + jnp.maximum(x, panels.NOTHING)) for x in each)
    return from_smaller(*(jnp.minimum(x, 0.0) for x in found))
