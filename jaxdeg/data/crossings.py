"""When each unit was seen to cross a threshold."""

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError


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
        data.take(at).to_frame().drop(columns=["value", "censored", *data.usages], errors="ignore")
    )
    return table.assign(
        time=data.time[at] - back * (data.time[at] - data.time[at - 1]), crossed=crossed
    )
