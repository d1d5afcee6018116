"""Gauss–Legendre panels that find their own integrand on the line.

A coarse scan finds the highest peaks, and each is closed in on until its width is known. Edges are
then put where the log of the integrand has fallen by set amounts on either side. So a peak may be
narrow, skewed, or one of two. The first axis of every array runs over points, and any others over
separate integrals.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics.quadrature import gauss_legendre
from jaxdeg.numerics.trees import select

LogIntegrand = Callable[[Array], Array]
NOTHING = -1e300  # the log of an integrand that is 0, or has no value
NODES = 5  # in a panel
_SCAN = 18  # points on either side of 0, which reach to ±30
_REACH, _RUNGS = 80.0, 8  # of the ladder of distances from a peak
_ROUNDS, _ZOOM = 16, 3  # of closing in
_WINDOW = np.arange(-7, 8)  # wide enough for a second peak that the round before could not part
_FALL = 1.5  # between edges, in the root of the log; the last is three times this
_NEGLIGIBLE = 30.0  # in the log


def finite(logs: Array) -> Array:
    return jnp.where(jnp.isfinite(logs), jnp.maximum(logs, NOTHING), NOTHING)


class _Peaks(NamedTuple):
    """Where each is, its log, the spacing of the points about it, and the fall to the lower."""

    z: Array
    height: Array
    spacing: Array
    fall: Array


def _highest(z: Array, logs: Array, count: int) -> _Peaks:
    """Of runs of points, shaped (point, run, ...). The first stands in for any that is lacking."""
    before, height, after = logs[:-2], logs[1:-1], logs[2:]
    each = _Peaks(z[1:-1], height, (z[2:] - z[:-2]) / 2, height - jnp.minimum(before, after))
    left = jnp.where((height > before) & (height >= after), height, -jnp.inf)
    each, left = jax.tree.map(lambda x: x.reshape(-1, *z.shape[2:]), (each, left))
    picks = [each.height.argmax(0, keepdims=True)]
    for _ in range(count - 1):
        is_taken = jnp.abs(each.z - jnp.take_along_axis(each.z, picks[-1], 0)) < 1.5 * each.spacing
        left = jnp.where(is_taken, -jnp.inf, left)
        picks.append(jnp.where(left.max(0) > -jnp.inf, left.argmax(0, keepdims=True), picks[0]))
    return _Peaks(*jnp.take_along_axis(jnp.stack(each), jnp.concatenate(picks)[None], 1))


def edges_about(log_f: LogIntegrand, shape: tuple[int, ...] = (), fineness: int = 1) -> Array:
    """Rising edges that hold the mass of exp(`log_f`), which should lie within about ±30.

    They have no slope, so `log_f` must have none either: hand it parameters that are held.
    """
    count = 2 * fineness

    def column(x: np.ndarray, more: int = 0) -> np.ndarray:
        return x.reshape(*x.shape, *[1] * (len(shape) + more))

    def at(z: Array) -> Array:
        return finite(log_f(z.reshape(-1, *shape))).reshape(z.shape)

    def is_coarse(peaks: _Peaks) -> Array:
        return (peaks.fall > 1.0).any(0)

    def closer(state: tuple[Array, _Peaks]) -> tuple[Array, _Peaks]:
        rounds, peaks = state
        z = peaks.z + peaks.spacing * column(_WINDOW / _ZOOM, 1)
        return rounds + 1, select(is_coarse(peaks), _highest(z, at(z), count), peaks)

    scan = column(3 * np.sinh(np.linspace(-3, 3, 2 * _SCAN * fineness + 1)), 1)
    points = jnp.broadcast_to(scan, (len(scan), 1, *shape))
    peaks = _highest(points, at(points), count)
    peaks = jax.lax.while_loop(
        lambda x: (x[0] < _ROUNDS) & is_coarse(x[1]).any(), closer, (jnp.int32(0), peaks)
    )[1]

    # A peak that adds nothing lends its edges to the highest, between that one's own.
    is_spare = (peaks.height < peaks.height[:1] - _NEGLIGIBLE) | (peaks.z == peaks.z[:1])
    centre, top, first = (jnp.where(is_spare, x[:1], x) for x in peaks[:3])
    shift = is_spare * column(np.arange(count) / count)
    sides = column(np.array([-1.0, 1.0]), 1)

    def climbed(ladder: tuple, _: None) -> tuple[tuple, None]:
        """Distances up to a reach, and the root of the fall at each; then a shorter reach."""
        rungs = first * jnp.exp(jnp.log(ladder[0] / first) * column(np.linspace(0, 1, _RUNGS), 2))
        falls = jax.lax.cummax(jnp.sqrt(jnp.clip(top - at(centre + sides * rungs), 0.0, 1e4)))
        return (jnp.where(falls >= 3 * _FALL, rungs, rungs[-1]).min(0), rungs, falls), None

    # Each peak answers for the line as far as halfway to the next.
    apart = sides * (centre[:, None, None] - centre)
    reach = jnp.where(apart > 0, apart / 2, _REACH).min(0)
    first = jnp.minimum(first, reach / _RUNGS)
    blank = jnp.zeros((_RUNGS, 2, *centre.shape))
    _, rungs, after = jax.lax.scan(climbed, (reach, blank, blank), length=2)[0]
    # The root of the fall is straight in the distance, for a normal peak.
    before = jnp.concatenate([jnp.zeros_like(after[:1]), after[:-1]])
    levels = _FALL * (column(np.arange(1.0, 4.0), 3) - shift)
    gone = jnp.clip((levels - before) / jnp.maximum(after - before, 1e-12), 0.0, 1.0)
    gone = jnp.where(levels == 3 * _FALL, gone > 0, gone)  # the last edge errs outwards
    ends = centre + sides * (gone * jnp.diff(rungs, axis=0, prepend=0.0)).sum(1)
    return jnp.sort(jnp.concatenate([centre, ends.reshape(-1, *shape)]), 0)


def with_cuts(edges: Array, cuts: Array) -> Array:
    """Further edges where the integrand turns. One that lies outside makes an empty panel."""
    cuts = jnp.clip(jnp.where(jnp.isnan(cuts), edges[0], cuts), edges[0], edges[-1])
    return jnp.sort(jnp.concatenate([edges, cuts]), 0)


def nodes_of(edges: Array, nodes: int = NODES, parts: int = 1) -> tuple[Array, Array]:
    """Points and the logs of their weights, with each panel cut into `parts`."""
    points, weights = (x.reshape(-1, *[1] * (edges.ndim - 1)) for x in gauss_legendre(nodes, parts))
    lengths = jnp.diff(edges, axis=0)[:, None]
    logs = jnp.where(lengths > 0, jnp.log(jnp.where(lengths > 0, lengths, 1.0)), NOTHING)
    found = edges[:-1, None] + lengths * points, logs + np.log(weights)
    return found[0].reshape(-1, *edges.shape[1:]), found[1].reshape(-1, *edges.shape[1:])


def without_voids(z: Array, log_weights: Array, logs: Array) -> tuple[Array, Array]:
    """Move nodes that count for nothing onto the best, so that none puts NaN into a gradient."""
    masses = finite(logs) + log_weights
    is_void = masses < masses.max(0) - 3 * _NEGLIGIBLE
    best = jnp.take_along_axis(z, masses.argmax(0, keepdims=True), 0)
    return jnp.where(is_void, best, z), jnp.where(is_void, NOTHING, log_weights)
