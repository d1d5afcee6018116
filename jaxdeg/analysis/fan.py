"""The shapes that could carry a test's mean path on to the threshold, in NumPy.

Time is counted in lengths of the test, and wear in shares of the way to the threshold. Each shape
is a level plus rising terms, and is weighted by how well it forecast the test's own later readings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from jaxdeg.data.dataset import Dataset

FURTHEST = 1000.0  # lengths of the test; a longer life counts as this
_AHEAD = np.geomspace(1, FURTHEST, 1400)
_MOST_TIMES, _MOST_UNITS = 40, 200
_ORIGINS = (1 / 2, 2 / 3, 4 / 5)  # shares of the readings, from which the rest are forecast


def _growth(time: np.ndarray, rate: float) -> np.ndarray:
    return np.expm1(np.minimum(rate * time, 200))


def _levelling(time: np.ndarray, rate: float) -> np.ndarray:
    return -np.expm1(-rate * time)


class _Shape(NamedTuple):
    terms: Callable[[np.ndarray, Any], list[np.ndarray]]
    bends: Any  # the values to try
    parameters: int

    def through(self, time: np.ndarray, wear: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The curve with the least squares."""

        def fitted(bend: Any) -> tuple:
            terms = np.column_stack(self.terms(time, bend))
            sizes, misfit = nnls(terms - terms.mean(0), wear - wear.mean())
            return misfit, bend, sizes, wear.mean() - terms.mean(0) @ sizes

        _, bend, sizes, level = min(map(fitted, self.bends), key=lambda x: x[0])
        return lambda at: level + sizes @ self.terms(at, bend)


_SHAPES = {
    "line": _Shape(lambda t, _: [t], [None], 2),
    "power": _Shape(lambda t, x: [t**x], np.geomspace(0.15, 6, 25), 3),
    "growth": _Shape(lambda t, x: [_growth(t, x)], np.geomspace(0.1, 8, 15), 3),
    "levelling off": _Shape(lambda t, x: [_levelling(t, x)], np.geomspace(0.1, 10, 15), 3),
    "run-in, then a line": _Shape(lambda t, x: [t, _levelling(t, x)], np.geomspace(2, 40, 10), 4),
    "run-in, then growth": _Shape(
        lambda t, x: [_levelling(t, x[0]), _growth(t, x[1])],
        [(a, b) for a in np.geomspace(3, 30, 5) for b in np.geomspace(0.5, 6, 8)],
        5,
    ),
}


class Fan(NamedTuple):
    """For each shape by name: its curve, its weight, and the time at which it reaches 1."""

    curves: dict[str, Callable[[np.ndarray], np.ndarray]]
    weights: np.ndarray
    lives: np.ndarray


def fan_of(time: np.ndarray, wear: np.ndarray) -> Fan:
    """With too few readings for a forecast, the shapes of up to three parameters count alike."""
    count = len(time)
    origins = [x for x in sorted({int(count * share) for share in _ORIGINS}) if x >= 3]
    most = max(min(origins, default=0), count - 2, 3)
    shapes = {name: x for name, x in _SHAPES.items() if x.parameters <= most}

    def error(shape: _Shape) -> float:
        misses = (shape.through(time[:n], wear[:n])(time[n:]) - wear[n:] for n in origins)
        return np.sqrt(np.mean([np.mean(x**2) for x in misses] or [1.0]))

    weights = 1 / np.maximum([*map(error, shapes.values())], 1e-9)
    curves = {name: x.through(time, wear) for name, x in shapes.items()}
    lives = [_AHEAD[curve(_AHEAD) >= 1].min(initial=FURTHEST) for curve in curves.values()]
    return Fan(curves, weights / weights.sum(), np.array(lives))


def mean_path(data: Dataset, is_followed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times and levels, of one signal. Followed units go as far as half of them were read."""
    if not is_followed:
        table = pd.DataFrame({"time": data.time, "value": data.value})
        is_few = table["time"].nunique() <= _MOST_TIMES
        bins = data.time if is_few else pd.qcut(data.time, _MOST_TIMES // 2, duplicates="drop")
        return tuple(table.groupby(bins, observed=True).mean().to_numpy().T)  # type: ignore[return-value]
    paths = np.split(np.arange(len(data)), np.flatnonzero(data.begins_path())[1:])
    paths = paths[:: -(-len(paths) // _MOST_UNITS)]
    first, last = np.median([data.time[rows[[0, -1]]] for rows in paths], 0)
    time = np.unique(data.time[(first <= data.time) & (data.time <= last)])
    time = np.linspace(first, last, _MOST_TIMES) if len(time) > _MOST_TIMES else time
    return time, np.mean([np.interp(time, data.time[x], data.value[x]) for x in paths], 0)
