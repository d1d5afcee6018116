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
    pieces, total = len(slopes) - 1, slopes[-1] * xp.where(x > 1, x - 1, 0.0)
    for at in range(pieces):
        done = x * pieces - at
        done = xp.where(done > 1, 1.0, xp.where(done > 0, done, 0.0))
        total = total + done * (slopes[at] + done * (slopes[at + 1] - slopes[at]) / 2) / pieces
    return total


def knots_for(times: np.ndarray, end: float) -> int:
    """About the root of the number of distinct times, but with two of them between any knots."""
    times = np.unique(times[(times > 0) & (times <= end)])
    most = int(np.clip(np.sqrt(len(times)) + 1.5, 2, MOST_KNOTS))
    enough = (n for n in range(most, 2, -1) if np.histogram(times, n - 1, (0, end))[0].min() >= 2)
    return next(enough, 2)
