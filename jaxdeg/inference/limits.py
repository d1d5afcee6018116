"""Profile and calibrated limits for some tasks, each one quantity of one fit."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from jaxdeg.inference.calibration import Calibration, Penalty
from jaxdeg.inference.probing import natural
from jaxdeg.inference.profile import NEGLIGIBLE, Reached
from jaxdeg.inference.quantities import Quantity, Range
from jaxdeg.numerics.trees import host_take

# A limit is best calibrated at itself. In the small tests where that matters, it lies about this
# far past the profile's limit, in units of the root.
_BEYOND = 0.4


class Searcher(Protocol):
    """What does the work: small programs for one fit, or batches for many.

    Every argument and result has a first axis that goes with `tasks`, which is never empty.
    """

    def reach(
        self, tasks: np.ndarray, guesses: np.ndarray, sides: np.ndarray, roots: np.ndarray
    ) -> Reached:
        """The profile's search. A guess is h at the maximum, at least roughly."""

    def refits(self, tasks: np.ndarray, at: Penalty) -> np.ndarray:
        """`calibration.refit` for every replicate."""

    def heights(self, tasks: np.ndarray, thetas: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """h at several points for each task."""


def _calibrated(
    searcher: Searcher,
    searches: tuple[np.ndarray, np.ndarray, np.ndarray],
    root: float,
    calibration: Calibration,
) -> tuple[np.ndarray, np.ndarray]:
    tasks, _, sides = searches
    centres, limits, roots = np.full((3, len(tasks)), np.nan)
    left = np.arange(len(tasks))
    for size in (root + _BEYOND, root, root / 2):  # the first that has a limit at all
        found = searcher.reach(*host_take(searches, left), np.full(len(left), size))
        centres[left], limits[left] = found.centre, found.limit
        errors = np.minimum(found.error, np.abs(found.limit - found.centre) / size)
        if (moves := np.isfinite(found.limit) & (found.limit != found.centre)).any():
            own = left[moves]
            limits[own], roots[own] = (
                np.nan,
                calibration.roots(
                    host_take(found.at, moves),
                    errors[moves],
                    sides[own],
                    functools.partial(searcher.refits, tasks[own]),
                    functools.partial(searcher.heights, tasks[own]),
                ),
            )
        if not len(left := left[~np.isfinite(found.limit)]):
            break
    if len(own := np.flatnonzero(np.isfinite(roots))):
        limits[own] = searcher.reach(*host_take(searches, own), roots[own]).limit
    return centres, limits


def profile_limits(
    searcher: Searcher,
    quantity: Quantity,
    entries: np.ndarray,
    estimates: np.ndarray,
    root: float,
    sides: Sequence[int],
    calibration: Calibration | None,
) -> np.ndarray:
    """The quantity at the maximum, and then its two limits, with a column for each task.

    A limit is NaN if the search fails, or has nowhere to begin because a life is 0 or endless, or
    a chance 0 or 1. On a side that is not among `sides` it is the estimate.
    """
    ranges, found = quantity.ranges[entries], np.tile(estimates, (3, 1))
    found[1, (estimates == np.inf) & (quantity.source in ("quantile", "reliability"))] = np.nan
    found[2, estimates == (-np.inf if quantity.source == "reliability" else 0)] = np.nan
    with np.errstate(all="ignore"):
        guesses = np.where(ranges == Range.POSITIVE, np.log(estimates), estimates)
        if not len(live := np.flatnonzero(np.isfinite(guesses))):
            return found
        tasks, each_side = np.tile(live, len(sides)), np.repeat(sides, len(live))
        searches = tasks, guesses[tasks], each_side
        if calibration is None:
            centres, limits = searcher.reach(*searches, np.full(len(tasks), root))[:2]
        else:
            centres, limits = _calibrated(searcher, searches, root, calibration)
        centres = natural(centres, ranges[tasks])
        found[:, tasks] = np.where(np.isnan(centres), estimates[tasks], centres)
        found[np.where(each_side < 0, 1, 2), tasks] = natural(limits, ranges[tasks])
    return found


def by_quantiles(chance: Quantity, side: int, limit: Callable[[float, int], float]) -> float:
    """A limit of the log-odds of R(t), given the `limit` on a side of the quantile for any share.

    R's limit is 1 - p where the p-quantile's limit is t. That holds even where life has next to no
    spread, so that R is a step and its own profile cannot be followed.
    """
    assert chance.passage is not None
    if (time := chance.args[0]) <= chance.passage.delay:
        return np.inf

    def excess(z: float) -> float:
        return 0.5 - time / (time + limit(ndtr(z), side))

    # Outwards from the median, since the search for a far quantile is the likeliest to fail.
    way = -1.0 if excess(0.0) > 0 else 1.0
    for near, far in itertools.pairwise(way * np.linspace(0, -ndtri(NEGLIGIBLE), 4)):
        if not (way * excess(near) <= 0 and way * excess(far) < 0):
            try:
                z = brentq(excess, near, far, xtol=2e-3, maxiter=40)
            except (ValueError, RuntimeError):  # a search failed
                return np.nan
            return log_ndtr(-z) - log_ndtr(z)
    return -way * np.inf
