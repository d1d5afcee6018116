"""Limits for thousands of quantities, from a few parameter values that serve them all.

Along each axis of the normal approximation, a point is found on either side where the likelihood
has dropped as far as at a profile limit. A quantity's largest fall along each axis is added in
quadrature, and so is its largest rise. For a quadratic likelihood that is Wald's interval, and
unlike Wald's it holds on a boundary. It is the asymmetric Hessian method of Nadolsky and Sullivan
(2001).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from jaxdeg.core.parameters import Params
from jaxdeg.inference import information
from jaxdeg.inference.request import Estimate
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers.visits import Visitor

_REACH, _TRIES = 16.0, 14  # a point is sought within this factor of the normal one
_STRIDE = 1e-3  # of Wald's differences, in standard errors


def _lengths(
    visitor: Visitor, top: float, theta: np.ndarray, axes: np.ndarray, root: float
) -> np.ndarray:
    """To each point. The root of the drop is nearly in proportion to the length, so a few steps
    that take it to be so are enough; where they are not, a bracket is halved."""
    lengths, left = np.full(len(axes), root), np.arange(len(axes))
    low, high = lengths / _REACH, lengths * _REACH
    for tries in range(_TRIES):
        own = lengths[left]
        drops = top - visitor.heights(theta + own[:, None] * axes[left])
        reached = np.sqrt(2 * np.nan_to_num(drops, nan=1e30).clip(1e-30, 1e30)) / root
        low, high = np.where(reached < 1, own, low), np.where(reached < 1, high, own)
        is_close, aim = np.abs(reached - 1) < 3e-3, own / reached
        is_safe = is_close | ((low < aim) & (aim < high) & (tries < 5))
        lengths[left] = np.where(is_safe, aim, np.sqrt(low * high))
        if is_close.all():
            break
        left, low, high = (x[~is_close] for x in (left, low, high))
    return lengths


def _pairs(fit: Estimate, root: float, is_wald: bool = False) -> list[list[Params]]:
    """The two points of each axis."""

    def find() -> list[list[Params]]:
        visitor = Visitor(fit.model, fit.arrays, fit.params)
        theta, axes = map(np.asarray, information.of_one_fit(fit)[:2])
        axes = np.concatenate([axes, -axes])
        lengths = _STRIDE if is_wald else _lengths(visitor, fit.loglik, theta, axes, root)[:, None]
        points = visitor.params_at(theta + lengths * axes)
        return [[host_take(points, k) for k in (at, at + len(theta))] for at in range(len(theta))]

    return fit.recall((root, is_wald), find)


def chances(
    fit: Estimate,
    freedom: int,
    count: int,
    of: Callable[[Params], np.ndarray],
    rng: Any,
    ends: Sequence[np.ndarray],
) -> Iterator[np.ndarray]:
    """Some probabilities, under `count` draws of the estimates' error from Student's t.

    Their probits are taken to be straight from the estimate to each point, and to add up. `ends`
    has the probabilities at the two 95% limits of any further doubt, which is drawn as normal.
    """
    root = 1.645
    points = [of(x) for pair in _pairs(fit, root) for x in pair]
    centre, *others = ndtri([of(fit.params), *points, *ends]).clip(-7, 7)
    moves = np.array(others) - centre
    for _ in range(count):
        z = rng.normal(size=len(points) // 2) / np.sqrt(rng.chisquare(freedom) / freedom) / root
        z = np.append(z, rng.normal(size=len(ends) // 2) / 1.96)
        yield ndtr(centre + np.column_stack([z, -z]).clip(0).ravel() @ moves)


def log_limits(
    fit: Estimate,
    logs: Callable[[Params], np.ndarray],
    centre: np.ndarray,
    root: float,
    is_wald: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of `logs`, which at the estimate is `centre`."""
    squares, lowest, highest = np.zeros((2, *centre.shape)), centre, centre
    with np.errstate(invalid="ignore"):  # a life may be endless
        for points in _pairs(fit, root, is_wald):
            pair = np.array([logs(x) for x in points])
            moves = np.where(pair == centre, 0.0, pair - centre)
            if is_wald:
                squares += (root * (moves[0] - moves[1]) / (2 * _STRIDE)) ** 2
            else:
                squares += np.maximum([-moves.min(0), moves.max(0)], 0.0) ** 2
            lowest, highest = np.minimum(lowest, pair.min(0)), np.maximum(highest, pair.max(0))
        lower, upper = centre - np.sqrt(squares[0]), centre + np.sqrt(squares[1])
    # From an infinite estimate the furthest point is the limit. An endless life may have none.
    lower = np.where(centre == np.inf, np.where(lowest < np.inf, lowest, np.nan), lower)
    return lower, np.where(centre == -np.inf, highest, upper)
