"""Choose the readings that a monotone process can explain."""

import numpy as np
import pandas as pd

from jaxdeg.core.readings import Readings
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.quality.screening import screen
from jaxdeg.data.wording import argument


def records(data: Dataset, direction: float) -> np.ndarray:
    """Whether each reading is its unit's first, or beyond all before it.

    A wild one that would hide several of those after it does not count.
    """
    value, begins = direction * data.value, data.begins_path()

    def beyond(value: np.ndarray) -> np.ndarray:
        best = pd.Series(value).groupby(data.unit).cummax().to_numpy()
        return begins | (np.diff(best, prepend=np.nan) > 0)

    keep = beyond(value)
    hides = keep & ~begins & ~np.roll(keep, -1) & ~np.roll(keep, -2)
    if not hides.any():
        return keep
    hides &= np.isin(np.arange(len(data)), screen(data).wild)
    return beyond(np.where(hides, np.roll(value, 1), value))


def rising_rows(data: Dataset, direction: float, name: str) -> tuple[np.ndarray, list[str]]:
    """The rows to keep, and a note on the others. A skipped interval joins the next."""
    keep = records(data, direction)
    skipped, steps = np.flatnonzero(~keep), len(data) - len(data.units)
    verb = "rise above" if direction > 0 else "fall below"
    if steps == 0:
        raise DataError(
            f"Too few readings: {name} needs the change between readings, and no unit has two. "
            f"Add readings, or give the level at time 0 with {argument('start')}."
        )
    if 2 * len(skipped) >= steps:
        raise DataError(
            f"The data mostly does not move one way: {len(skipped)} of {steps} readings do not "
            f"{verb} the unit's earlier ones ({data.places(skipped, 3)}). {name} is for monotone "
            "paths; use a Wiener model such as wiener.M2, which allows ups and downs."
        )
    if not len(skipped):
        return np.flatnonzero(keep), []
    return np.flatnonzero(keep), [
        f"{len(skipped)} of {len(data)} readings did not {verb} the unit's earlier ones and were "
        f"skipped, each interval joining the next: {data.places(skipped, 10)}."
    ]


def anchored_rows(data: Dataset) -> tuple[np.ndarray, list[str]]:
    """A path needs a level to count from, so censored readings before one are left out."""
    is_kept = pd.Series(data.sides == 0).groupby(data.unit).cummax().to_numpy()
    if is_kept.all():
        return np.arange(len(data)), []
    lost = np.flatnonzero(~is_kept)
    return np.flatnonzero(is_kept), [
        f"{counted(len(lost), 'censored reading')} came before the unit's first level and could "
        f"not be used ({data.places(lost, 3)}). To use them, give the level at time 0 with "
        f"{argument('start')}."
    ]


def require_no_falls(data: Dataset, direction: float, name: str) -> None:
    if len(rows := gauge.falls(data, direction)):
        raise DataError(
            f"{name} is for paths that only {'rise' if direction > 0 else 'fall'}, and "
            f"{counted(len(rows), 'reading')} cannot lie on one, whatever the rounding or the "
            f"limits ({data.places(rows, 3)}). Let the gauge have an error too, with "
            f"{argument('noise', True)}."
        )


def require_wear_to_have_a_cause(data: Dataset, arrays: Readings, name: str) -> None:
    """A step in the signal while every scale stands still has likelihood 0."""
    moved = sum(np.diff(scale) > 0 for scale in arrays.scales.values())
    stuck = arrays.row[:, 1:][arrays.step_mask & (moved == 0)]
    if len(stuck):
        scales = " and ".join(arrays.scales)
        raise DataError(
            f"The signal changes while the {scales} does not, up to {data.places(stuck)}. {name} "
            f"puts all wear down to {scales}; choose a model with time as well, such as ig.M0."
        )
