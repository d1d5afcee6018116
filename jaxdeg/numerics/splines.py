"""A rising curve of free shape: a sum of quadratic I-splines (Ramsay, 1988)."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

MOST_KNOTS = 9


def rising_spline(x: Any, slopes: Sequence[Any] | np.ndarray, xp: Any = jnp) -> Any:
    """From 0 at 0, with these slopes at even knots from 0 to 1, and straight beyond.

    The slope runs in a line from each knot to the next, so the curve rises if none is negative.
    """
    pieces, slope = len(slopes) - 1, xp.stack(xp.broadcast_arrays(*slopes), -1)
    turn = xp.diff(slope, append=slope[..., -1:]) / 2
    before = (slope + turn) @ np.triu(np.ones((pieces + 1, pieces + 1)), 1)
    place = xp.where(x > 0, x * pieces, 0.0)
    at = xp.minimum(place, pieces).astype(np.int32)

    def own(table: Any) -> Any:
        if table.ndim == 1:
            return table[at] if xp is np else table.at[at].get(mode="promise_in_bounds")
        return (table * (at[..., None] == np.arange(pieces + 1))).sum(-1)

    return (own(before) + (place - at) * (own(slope) + (place - at) * own(turn))) / pieces


def knots_for(times: np.ndarray, end: float) -> int:
    """About the root of the number of distinct times, but with two of them between any knots."""
    times = np.unique(times[(times > 0) & (times <= end)])
    most = int(np.clip(np.sqrt(len(times)) + 1.5, 2, MOST_KNOTS))
    enough = (n for n in range(most, 2, -1) if np.histogram(times, n - 1, (0, end))[0].min() >= 2)
    return next(enough, 2)
