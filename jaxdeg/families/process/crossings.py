"""First passage given a unit's effects, for paths that can turn back."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import ndtr
from numpyro.distributions import Distribution

from jaxdeg.distributions import laws
from jaxdeg.numerics.quadrature import gauss_legendre

# The law of the change between two moments, from a level. A moment is a position in some times.
Transition = Callable[[Array, Array, Array], Distribution]
_CELLS = 40
_NEAR = 8  # nodes in the cell that ends at an equation's own time


def grid(elapsed: Array, span: Array, cells: int) -> Array:
    """Times from 0: closer towards the end, and even in their logs beyond the test's `span`."""
    length = jnp.arcsinh(4 * elapsed / span)
    shares = 1 - np.append(np.linspace(1, 0, cells + 1)[:-1], 1e-30) ** (1 + 8 / (16 + length**2))
    return span / 4 * jnp.sinh(shares * length)


def fortet_times(elapsed: Array, span: Array) -> Array:
    """The grid; two nodes in each cell; and nodes that crowd towards the end of each."""
    edges = grid(elapsed, span, _CELLS)
    shares = np.append(gauss_legendre(2)[0], 1 - gauss_legendre(_NEAR)[0] ** 4)
    return jnp.append(edges, edges[:-1, None] + jnp.diff(edges)[:, None] * shares)


def fortet(law: Transition, level: Array, limit: Array, way: Array) -> Array:
    """The chance that a continuous path has reached `limit`, by the end of `fortet_times`.

    A path that is beyond the limit at t first reached it at some s (Fortet, 1943):
    P(beyond at t) = ∫ P(beyond at t | at the limit at s) dF(s). F is taken as straight in each
    cell, and the kernel is averaged over the cell, since it may change far faster than F.
    """

    cells = _CELLS

    @jax.vmap
    def beyond(start: Array, end: Array, level: Array) -> Array:
        found = laws.bare(law(start, end, level))
        return ndtr(way * (level - limit + found.loc) / jnp.maximum(found.scale, 1e-150))

    def kernel(cell: np.ndarray, nodes: np.ndarray, end: np.ndarray, weights: np.ndarray) -> Array:
        start = (cells + 1 + cell[:, None] * (2 + _NEAR) + nodes).ravel()
        at_limit = jnp.broadcast_to(limit, (len(start), *limit.shape))
        found = beyond(jnp.asarray(start), jnp.repeat(end, len(nodes)), at_limit)
        return jnp.tensordot(found.reshape(len(cell), len(nodes), *limit.shape), weights, (1, 0))

    each, (later, earlier) = np.arange(cells), np.tril_indices(cells, -1)
    points, weights = gauss_legendre(_NEAR)
    own = kernel(each, 2 + np.arange(_NEAR), each + 1, 4 * points**3 * weights)
    places = np.zeros((cells, cells), int)  # those above the diagonal meet only zeros
    places[later, earlier] = np.arange(len(later))
    rows = kernel(earlier, np.arange(2), later + 1, np.full(2, 0.5))[places]
    whole = beyond(jnp.asarray(0 * each), jnp.asarray(each + 1), level + 0 * own)

    def solve(masses: Array, given: tuple) -> tuple[Array, None]:
        at, row, own, whole = given
        return masses.at[at].set((whole - (row * masses).sum(0)) / jnp.maximum(own, 1e-12)), None

    return jax.lax.scan(solve, jnp.zeros_like(whole), (each, rows, own, whole))[0].sum(0)


def diffusion(brief: Distribution) -> Array:
    """The variance of the continuous part of a very brief step, which jumps leave alone."""
    brief = laws.entries(brief)
    if type(brief) is dist.Normal:
        return brief.scale**2
    peak = jnp.exp(-2 * brief.log_prob(jnp.zeros(brief.batch_shape))) / (2 * np.pi)
    return jnp.nan_to_num(peak, posinf=0.0)


def stays_short(before: Array, after: Array, variance: Array) -> Array:
    """The chance that a Brownian bridge stays below 0."""
    room = jnp.minimum(before, 0.0) * jnp.minimum(after, 0.0)
    return -jnp.expm1(-2 * room / jnp.maximum(variance, 1e-100))
