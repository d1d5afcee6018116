"""How each unit's record ended: still running, or failed and of what."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data.errors import DataError

RUNNING, EITHER, WEAR, SUDDEN = range(4)
WORDS = ("no", "yes", "wear", "sudden")
BEFORE = -1.0  # `since`, for a unit that had failed by its first row
OWN = "own"  # stands for a threshold, where only a unit's own failure counts


class Ending(NamedTuple):
    """A failure came after `since` and by `end`. They are equal for an exact time, and for a unit
    that was still running at `end`."""

    since: Any
    end: Any
    cause: Any

    def moved(self, origin: float = 0.0, factor: float = 1.0) -> "Ending":
        since = BEFORE if self.since < max(origin, 0) else (self.since - origin) * factor
        return Ending(since, (self.end - origin) * factor, self.cause)


def is_own(threshold: Any) -> bool:
    return isinstance(threshold, str) and threshold == OWN


def from_rows(
    unit: np.ndarray,
    time: np.ndarray,
    cause: np.ndarray,
    is_read: np.ndarray,
    place: Callable[[int], str],
) -> dict[str, Ending]:
    """By the unit's label as text, for those that failed or outlasted their last reading."""
    found = {}
    for label, rows in pd.Series(time).groupby(unit, sort=False).indices.items():
        failed, read = rows[cause[rows] > 0], time[rows[is_read[rows]]]
        if not len(failed):
            if len(read) and time[rows].max() > read.max():
                found[str(label)] = Ending(last := float(time[rows].max()), last, RUNNING)
            continue
        first = failed[time[failed].argmin()]
        end, kinds = float(time[first]), set(cause[failed].tolist())
        for row in failed[time[failed] > end][:1] if len(kinds - {EITHER}) < 2 else failed[-1:]:
            raise DataError(
                f"Unit {label} fails twice, at {place(first)} and at {place(row)}. Mark only the "
                "row of its failure, and give a unit that was repaired a new label from there on."
            )
        for row in rows[is_read[rows] & (time[rows] > end)][:1]:
            raise DataError(
                f"Unit {label} fails at {place(first)}, but has a later reading at {place(row)}. "
                "Remove what follows the failure, or give it a label of its own."
            )
        since = time[rows][time[rows] < end].max(initial=BEFORE) if end in read else end
        found[str(label)] = Ending(float(since), end, max(kinds))
    return found
