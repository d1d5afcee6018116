"""Which signals count towards a failure, and at what thresholds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.data.wording import argument


def choose_signals(
    data: Dataset, threshold: PerSignal, signal: Any
) -> tuple[tuple[int, ...], np.ndarray, str]:
    """The signals that count, their thresholds, and a note."""
    names = data.signals if signal is None else tuple(map(str, np.atleast_1d(signal)))
    for name in set(names) - set(data.signals):
        raise DataError(f"The data has no signal {name!r}. {suggest(name, data.signals)}")
    if not names or len(set(names)) < len(names):
        raise DataError("signal must name one signal, or list different ones.")
    chosen = tuple(data.signals.index(name) for name in names)
    count = (
        len(threshold) if isinstance(threshold, Mapping) else np.size(np.asarray(threshold, object))
    )
    if count == len(data.signals) and (count > len(names) or signal is None):
        limits = data.per_signal("threshold", threshold)[list(chosen)]
    elif signal is None:
        raise DataError(
            f"Give a threshold for each signal ({listing(data.signals, 20)}), in that order or as "
            "a dict by name. For the life of some of them alone, name those with "
            f"{argument('signal')}."
        )
    else:
        limits = replace(data, signals=names).per_signal("threshold", threshold)
    what = names[0] if len(names) == 1 else f"any of {listing(names, 20)}"
    return chosen, limits, f"Failure is the first time that {what} reaches its threshold."
