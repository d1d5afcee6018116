"""Profile-likelihood limits for any smooth function h of the parameters.

Maximising ℓ - (h - c)²/(2s²) lands exactly on the profile curve, whatever c and s are, and needs
no constrained solver. The pull c is then moved until the likelihood has dropped far enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxdeg.core.parameters import Params
from jaxdeg.inference.calibration import Calibration
from jaxdeg.inference.quantities import Range
from jaxdeg.inference.terrain import Slope, Terrain, natural
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.trees import select

_STIFFNESS = 0.5  # s, in standard errors
_FAR = 1e4  # standard errors, beyond which a limit counts as absent
# A root strays less near a variance of 0, so it is calibrated this far past the profile's limit,
# where a variance that was too small by chance has had room to grow.
_BEYOND = 1.0
_STALE = 0.1  # a move in any coordinate after which the curvature of h is found again
_ENDS = {Range.VARIANCE: (0.0, np.inf), Range.SD: (0.0, np.inf), Range.CORRELATION: (-1.0, 1.0)}


class _Point(NamedTuple):
    """The likelihood's derivatives and h's; and the curvature of h, with where that was found."""

    likelihood: tuple[np.ndarray, ...]
    h: Slope
    bend: np.ndarray
    bent_at: np.ndarray


@compiling.quick()
def _step(packed: Array, theta: Array, value: Array, grad: Array, hessian: Array) -> tuple:
    """Newton's step on a flattened state, since every array that crosses to the host costs time.

    A state of NaN begins an ascent. The second result holds the best value, the gain left, whether
    the curvature is that of a maximum, whether the ascent has ended, and the next point to try.
    """
    unpack = ravel_pytree(newton.init(theta))[1]
    state = select(jnp.isnan(packed[0]), newton.init(theta), unpack(packed))
    state = newton.judge(state, theta, value, grad, hessian)
    news = jnp.stack([state.value, state.gain, state.curvature > newton.FLAT, state.done])
    return ravel_pytree(state)[0], jnp.append(news, newton.propose(state))


def _pulled(terrain: Terrain, best: _Point, pull: float, slack: float) -> _Point | None:
    """The maximum of the penalised likelihood, or None if the ascent from `best` fails."""
    point, size, height = best, len(best.h.theta), -np.inf
    state = np.full(size * (size + 2) + 4, np.nan)
    for count in range(200):
        (value, grad, hessian), h = point.likelihood, point.h
        strain = (h.value - pull) / slack**2
        value = value - (strain * slack) ** 2 / 2
        has_moved = np.abs(h.theta - point.bent_at).max() > _STALE
        is_stale = count > 5 or (has_moved and count > (3 if terrain.is_sampled else 0))
        if is_stale and value > height:
            point = point._replace(bend=terrain.bend(h), bent_at=h.theta)
        hessian = hessian - np.outer(h.grad, h.grad) / slack**2 - strain * point.bend
        state, news = _step(state, h.theta, value, grad - strain * h.grad, hessian)
        (height, gain, is_concave, is_done), theta = np.split(np.asarray(news), [4])
        best = point if height == value else best
        move = theta - best.h.theta
        # On a kink, which a sample's bounds can make, the gain stays while the steps shrink.
        is_spent = terrain.is_sampled and np.abs(move).max() < 1e-4
        if is_done or is_spent or (is_concave and gain < (1e-4 if terrain.is_rough else 1e-7)):
            # A path's quantile has a kink too, at no spread, and there the ascent stalls.
            return (
                best if gain < (0.1 if is_spent else 0.01 if terrain.is_rough else 1e-4) else None
            )
        guess = best.h.value + move @ (best.h.grad + best.bend @ move / 2)
        point = best._replace(
            likelihood=terrain.likelihood(theta, best.likelihood[2]), h=terrain.slope(theta, guess)
        )
    return best if gain < 1e-4 else None


def _standard_error(summit: _Point) -> float:
    """How far h moves along the likelihood's axes, each one standard error long or else 1."""
    curvatures, axes = np.linalg.eigh(-summit.likelihood[2])
    axes = axes / np.sqrt(np.maximum(curvatures, 1.0))
    moves = np.append(summit.h.grad @ axes, (axes * (summit.bend @ axes)).sum(0) / 2)
    return np.linalg.norm(moves[np.isfinite(moves)]).item()


def limits(
    terrain: Terrain,
    params: Params,
    estimate: float,
    top: float,
    root: float,
    sides: Sequence[int] = (-1, 1),
    calibration: Calibration | None = None,
) -> tuple[float, float, float]:
    """The quantity at the maximum `params`, and its limits, where √(2·drop) from `top` is `root`.

    `estimate` is the quantity there, at least roughly. A limit is NaN if the search fails, or
    has nowhere to begin because a life is 0 or endless. On a side that is not among `sides` it is
    the estimate.
    """
    where = int(terrain.quantity.ranges[0])
    with np.errstate(all="ignore"):
        guess = np.log(estimate) if where == Range.POSITIVE else estimate
        if not np.isfinite(guess):
            is_endless = estimate == np.inf and terrain.quantity.source == "quantile"
            return (
                estimate,
                np.nan if is_endless else estimate,
                np.nan if estimate == 0 else estimate,
            )
        theta = terrain.coordinates(params)
        h = terrain.slope(theta, guess)
        if not np.isfinite(h.value):
            return estimate, np.nan, np.nan
        summit = _Point(terrain.likelihood(theta), h, terrain.bend(h), theta)

        def reach(size: float, side: int) -> tuple[float, _Point]:
            return _limit(terrain, summit, top, size, side)

        def one(side: int) -> float:
            if calibration is None:
                return reach(root, side)[0]
            for size in (root + _BEYOND, root, root / 2):  # the first that has a limit at all
                limit, at = reach(size, side)
                if np.isfinite(limit):
                    break
            if not np.isfinite(limit) or limit == h.value:
                return limit
            error = _standard_error(at._replace(likelihood=summit.likelihood))
            error = min(error, abs(limit - h.value) / size)
            better = calibration.root(terrain, at.h, terrain.bend(at.h), error, side)
            return better if np.isnan(better) else reach(better, side)[0]

        low, high = (one(side) if side in sides else h.value for side in (-1, 1))
        return natural(h.value, where), natural(low, where), natural(high, where)


def _limit(
    terrain: Terrain, point: _Point, top: float, root: float, side: int
) -> tuple[float, _Point]:
    """h at the limit on one `side`, which is ±1; and the nearest point that was reached."""
    centre, unit = point.h.value, _standard_error(point)
    end = _ENDS.get(Range(terrain.quantity.ranges[0]), (-np.inf, np.inf))[side > 0]
    if unit == 0 or abs(centre - end) < 1e-7 * unit:
        return (centre if unit == 0 else end), point

    near, far = (0.0, 0.0, centre), None  # (pull in units, root of the deviance, h), on either side
    pull, slack = root * (1 + _STIFFNESS**2), _STIFFNESS * unit
    first_slack = slack
    for attempt in range(60):
        found = _pulled(terrain, point, centre + side * pull * unit, slack)
        if found is None:
            if pull - near[0] < 1e-3 * max(pull, 1.0):
                return np.nan, point
            pull = (near[0] + pull) / 2
            continue
        reached, drop = found.h.value, np.sqrt(2 * max(top - found.likelihood[0], 0.0))
        if abs(drop - root) < (0.02 if terrain.is_rough else 1e-3):
            # On the curve, the strain is the slope of ℓ in h.
            strain = (centre + side * pull * unit - reached) / slack**2
            return reached + (root - drop) * drop / strain, found
        if drop < root:
            near = (pull, drop, reached)
        else:
            far = (pull, drop, reached)
        point = found if drop < 1.25 * root else point
        if far is None:
            if abs(reached - end) < 1e-7 * unit:
                return end, point
            if pull > _FAR:
                return (
                    reached if abs(reached - centre) < _FAR * unit / 2 else side * np.inf
                ), point
            pull *= min(4.0, 1.02 * root / max(drop, 1e-9))
            pull *= 2.0 if attempt > 3 else 1.0
            continue
        share = (root - near[1]) / (far[1] - near[1])
        if abs(far[2] - near[2]) > 2 * (far[0] - near[0]) * unit and slack > 1e-3 * first_slack:
            # Off a boundary the profile is convex, and h jumps unless the pull is stiff.
            unit, slack = unit / 4, slack / 4
            pull = abs(near[2] + share * (far[2] - near[2]) - centre) / unit
            near, far = (0.0, 0.0, centre), None
            continue
        if far[1] - near[1] < 1e-3 or far[0] - near[0] < 1e-9 * far[0]:
            return near[2] + share * (far[2] - near[2]), point
        pull = near[0] + (far[0] - near[0]) * (0.5 if attempt % 4 == 3 and attempt > 4 else share)
    return np.nan, point
