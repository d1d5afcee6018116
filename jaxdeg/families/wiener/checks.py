"""Data on which a variant has no maximum."""

import numpy as np

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.wording import argument


def require_steps(name: str, data: Dataset, arrays: Readings) -> None:
    readings = arrays.mask.sum(-1)
    for signal, counts in zip(data.signals, readings.T, strict=True):
        if counts.max() < 3:
            raise DataError(
                f"Too few readings: {name} needs a unit with at least three readings of {signal} "
                "to tell its rate from its noise. Add readings, or give the level at 0 with "
                f"{argument('start')}."
            )


def require_units(name: str, data: Dataset, width: int) -> None:
    """A covariance of `width` quantities needs more units than that."""
    units, signals = len(data.units), len(data.signals)
    if units > width:
        return
    options = {"wiener.M1": signals, "wiener.M2": signals, "wiener.M3": 2, "wiener.M4": 2}
    smaller = [other for other, needs in options.items() if units > needs]
    remedy = (
        f"Choose a smaller variant: {', '.join(smaller)}."
        if smaller
        else 'Add units, or drop the random effect: covariance="none" (--random-effect none).'
    )
    raise DataError(
        f"Too few units: {name} estimates a {width} × {width} covariance between units, which "
        f"needs at least {width + 1}, and the data has {counted(units, 'unit')}. {remedy}"
    )


def require_levels_to_vary(name: str, data: Dataset, arrays: Readings, jointly: bool) -> None:
    """Readings at time 0 have no noise, so the likelihood is unbounded if they do not vary."""
    at_zero, first = arrays.mask[..., 0] & (arrays.time[..., 0] == 0), arrays.value[..., 0]
    for j, signal in enumerate(data.signals):
        levels = first[at_zero[:, j], j]
        if len(levels) > 1 and np.ptp(levels) == 0:
            raise DataError(
                f"The initial readings of {signal} are all equal ({levels[0]:g}), but {name} takes "
                "them as random. Use wiener.M2, which takes them as given."
            )
    complete = first[at_zero.all(1)]
    can_tell = jointly and len(complete) > len(data.signals) > 1 and np.ptp(complete, 0).all()
    if can_tell and np.linalg.eigvalsh(np.corrcoef(complete.T))[0] < 1e-12:
        raise DataError(
            f"The initial readings of one signal follow exactly from the others', so {name} has no "
            "maximum. Use wiener.M4 or wiener.M2."
        )
