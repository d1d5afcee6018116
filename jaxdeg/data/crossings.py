"""When each unit was seen to cross a threshold."""

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError


def smoothed(data: Dataset, monotone: bool = True) -> np.ndarray:
    """Each path's running median, and then its nearest monotone path. One that only rises stays.

    The window is a twentieth of the path, and narrows towards the ends.
    """
    from scipy.optimize import isotonic_regression

    found, ways = data.value.copy(), data.directions()[data.signal]
    begins = data.begins_path()
    path, edges = np.cumsum(begins) - 1, np.append(np.flatnonzero(begins), len(data))
    is_back = ~begins & (ways * np.diff(data.value, prepend=0.0) < 0)
    for at in np.unique(path[is_back]):
        rows = slice(edges[at], edges[at + 1])
        own, half = data.value[rows], max((edges[at + 1] - edges[at]) // 40, 1)
        middle = pd.Series(own).rolling(2 * half + 1, center=True).median().to_numpy(copy=True)
        middle[[0, -1]] = own[[0, -1]]
        for way in (1, -1) if half > 1 else ():
            narrower = pd.Series(own[::way][: 2 * half]).expanding().median()
            middle[::way][:half] = narrower.to_numpy()[::2]
        for end, k in ((0, 1), (-1, -1)) if len(own) > 20 else ():  # Tukey's rule for an end
            near, far = middle[end + k], middle[end + 2 * k]
            middle[end] = np.median([own[end], near, 3 * near - 2 * far])
        is_up = ways[edges[at]] > 0
        found[rows] = isotonic_regression(middle, increasing=is_up).x if monotone else middle
    return found


def crossings(data: Dataset, threshold: PerSignal) -> pd.DataFrame:
    """A row per path: the crossing `time` by linear interpolation, or else its last reading's."""
    begins = data.begins_path()
    if begins.all():
        raise DataError("Crossing times need units that were read more than once, and none was.")
    limits = data.per_signal("threshold", threshold)
    excess = data.directions()[data.signal] * (data.value - limits[data.signal])
    first, rows = np.flatnonzero(begins), np.arange(len(data))
    last = np.append(first[1:], len(data)) - 1
    at = np.minimum(np.minimum.reduceat(np.where(excess >= 0, rows, len(data)), first), last)
    crossed, between = excess[at] >= 0, (excess[at] >= 0) & (at > first)
    back = np.divide(excess[at], excess[at] - excess[at - 1], out=np.zeros(len(at)), where=between)
    table = (
        data.take(at)
        .by_reading()
        .drop(columns=["value", "censored", *data.usages], errors="ignore")
    )
    return table.assign(
        time=data.time[at] - back * (data.time[at] - data.time[at - 1]), crossed=crossed
    )
