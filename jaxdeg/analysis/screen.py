"""A quick look at one signal's paths, in NumPy: which shapes follow them, and how they scatter.

Each shape is fitted by least squares with a level for every unit, and a pace or a size. Those take
in any stress.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, nnls

from jaxdeg.data.crossings import smoothed
from jaxdeg.data.dataset import Dataset
from jaxdeg.numerics.splines import knots_for, rising_spline

_MOST_UNITS, _MOST_READINGS = 40, 40  # that are looked at; the second for each unit
_PACES = np.exp(np.sinh(np.linspace(-3.6, 3.6, 73)) / 4)  # closest together near 1
_ENDS = ("prepend", 0), ("append", -1)
_BUDGET, _PER_UNIT = 2400, (40, 240)  # readings that are fitted in full, if there are more


def _knee(u: np.ndarray, ratio: float) -> np.ndarray:
    return u + (ratio - 1) * 0.1 * np.logaddexp(0, (u - 1) / 0.1)


# By the name of its path: the curve, the values of its shape to try, and the paces to start from.
_SHAPES: dict[str, tuple[Callable[[np.ndarray, Any], np.ndarray], Any, Any]] = {
    "linear": (lambda u, _: u, [1], [1]),
    "power": (lambda u, a: u**a, np.geomspace(0.15, 8, 22), [1]),
    "saturating": (lambda u, _: -np.expm1(-u), [1], np.geomspace(0.7, 16, 10)),
    "growth": (lambda u, _: np.expm1(np.minimum(u, 40)), [1], np.geomspace(0.7, 12, 9)),
    "knee": (_knee, [0.05, 0.15, 0.4, 2.5, 5, 12, 40], [1.2, 1.5, 2, 3, 6]),
}


class Screened(NamedTuple):
    """`shapes` has those that follow the paths clearly better than a power of time, best first.

    With `has_tails`, a few readings lie far from any of them. With `is_straight`, no power beats a
    line. With `is_semilog`, lines in the logs of the readings suit them, as in first-order
    kinetics; with `is_log_log`, lines in the logs of both time and the readings.
    """

    shapes: tuple[str, ...] = ()
    has_tails: bool = False
    is_log_log: bool = False
    is_straight: bool = True
    is_semilog: bool = False


def spaced_rows(data: Dataset, most: int) -> np.ndarray:
    """At most so many rows of each path, evenly, with its first and its last."""
    path = np.cumsum(data.begins_path()) - 1
    size = np.bincount(path)[path]
    at = np.arange(len(data)) - np.flatnonzero(data.begins_path())[path]
    slot = at * (np.minimum(size, most) - 1) // np.maximum(size - 1, 1)
    return np.flatnonzero(data.begins_path() | (np.diff(slot, prepend=0) > 0))


def thinned(data: Dataset, most: int | None = None) -> tuple[Dataset, list[str]]:
    """Long, dense series say little more in full, and take far longer to fit."""
    most = most or int(np.clip(_BUDGET / data.begins_path().sum(), *_PER_UNIT))
    if 1.5 * len(rows := spaced_rows(data, most)) > len(data):
        return data, []
    if data.failures:  # the reading before a failure says when that came
        rows = np.union1d(rows, np.flatnonzero(data.time == data.endings().since[data.unit]))
    return data.thinned(rows), [
        f"The paths are long and dense, so the models were compared on {len(rows):,} of the "
        f"{len(data):,} readings, evenly spaced. The chosen one was then fitted to them all."
    ]


def _squares(misfits: np.ndarray) -> float:
    return float((misfits**2).sum())


class _Paths:
    """Rising paths on a padded grid, with time in lengths of a usual path."""

    def __init__(self, data: Dataset, value: np.ndarray) -> None:
        rows = spaced_rows(data, _MOST_READINGS)
        long = np.flatnonzero(np.bincount(data.unit) > 2)
        rows = rows[np.isin(data.unit[rows], long[:: -(-len(long) // _MOST_UNITS)])]
        table = pd.DataFrame({"unit": data.unit[rows], "row": rows})
        table["at"] = table.groupby("unit").cumcount()
        grid = table.pivot(index="unit", columns="at", values="row")
        self.mask, self.rows = grid.notna().to_numpy(), grid.ffill(axis=1).to_numpy(int)
        self.time = data.time[self.rows] / np.median(data.time[self.rows][:, -1])
        # Each point is the mean of the readings about it, which in a dense series has less noise.
        half = np.minimum(*(np.diff(self.rows, **{x: self.rows[:, [at]]}) for x, at in _ENDS)) // 2
        sums = np.append(0, np.cumsum(value - value.mean()))
        self.value = self.centred(
            (sums[self.rows + half + 1] - sums[self.rows - half]) / (2 * half + 1)
        )

    def centred(self, x: np.ndarray) -> np.ndarray:
        return (x - np.mean(x, -1, where=self.mask, keepdims=True)) * self.mask

    def paces(self, curves: np.ndarray) -> np.ndarray:
        """For each unit, the best of some centred curves, which a first axis runs over."""
        return ((curves - self.value) ** 2).sum(-1).argmin(0)

    def scaled(self, curve: np.ndarray) -> np.ndarray:
        """The misfits, if each unit has its own size of one curve."""
        sizes = (curve * self.value).sum(1) / np.maximum((curve**2).sum(1), 1e-300)
        return self.value - np.maximum(sizes, 0.0)[:, None] * curve

    def polished(
        self,
        fitted: Callable[[np.ndarray, np.ndarray], np.ndarray],
        paces: np.ndarray,
        shape: list[float],
    ) -> np.ndarray:
        """The misfits of `fitted(ages, shape)`, with the paces and the shape set free."""

        def misfits(logs: np.ndarray) -> np.ndarray:
            own, rest = np.split(np.exp(logs.clip(-30, 30)), [len(paces)])
            return (self.value - fitted(own[:, None] * self.time, rest)).ravel() / size

        size, start = np.abs(self.value).max() or 1.0, np.log([*paces, *shape])
        return size * least_squares(misfits, start, ftol=1e-3, max_nfev=8).fun.reshape(
            self.time.shape
        )

    def misfits(self, name: str) -> np.ndarray:
        (function, shapes, starts), units = _SHAPES[name], np.arange(len(self.time))

        def fitted(ages: np.ndarray, shape: Any) -> np.ndarray:
            curve = self.centred(function(ages, shape))
            curve /= np.abs(curve).max() or 1.0  # or a steep one would overflow
            return curve * max((curve * self.value).sum() / ((curve**2).sum() or 1.0), 0.0)

        sized, paced = [], []
        for shape, start in ((x, y) for x in shapes for y in starts):
            sized.append(self.scaled(own := self.centred(function(start * self.time, shape))))
            curves = self.centred(function(start * _PACES[:, None, None] * self.time, shape))
            for _ in range(3):
                size = max((own * self.value).sum() / ((own**2).sum() or 1.0), 0.0)
                own = curves[at := self.paces(size * curves), units]
            paced.append((_squares(self.value - size * own), start * _PACES[at], shape))
        _, paces, shape = min(paced, key=lambda x: x[0])
        return min([*sized, self.polished(fitted, paces, [shape])], key=_squares)

    def spline_misfits(self, knots: int) -> np.ndarray:
        def basis(ages: np.ndarray) -> np.ndarray:
            return np.stack([self.centred(rising_spline(ages, x, np)) for x in np.eye(knots)], -1)

        grid, units = basis(_PACES[:, None, None] * self.time), np.arange(len(self.time))
        at = np.full(len(self.time), len(_PACES) // 2)
        for _ in range(8):
            slopes = nnls(grid[at, units].reshape(-1, knots), self.value.ravel())[0]
            at = self.paces(grid @ slopes)
        slopes = list(np.maximum(slopes, 1e-4 * slopes.max() + 1e-12))
        return self.polished(lambda u, x: self.centred(rising_spline(u, x, np)), _PACES[at], slopes)


def _is_log_log(data: Dataset, paths: _Paths, squares: float) -> bool:
    """By the likelihood of lines with one slope, beside that of the best power."""
    if data.time.min() <= 0 or data.value.min() <= 0 or data.directions()[0] < 0:
        return False
    x, y = (paths.centred(np.log(z[paths.rows])) for z in (data.time, data.value))
    off = y - x * (x * y).sum() / (x**2).sum()
    size = np.exp(np.log(data.value[paths.rows][paths.mask]).mean())
    return bool(size**2 * (off**2).sum() < 1.5 * squares)


def _is_semilog(data: Dataset, level: np.ndarray, squares: dict[str, float]) -> bool:
    """By the likelihood of such lines, beside those of plain lines and of the best power. Over a
    narrow range the two kinds of line are one, so this needs a clear gain."""
    if min([data.value.min(), level.min(), *data.start]) <= 0:
        return False
    paths = _Paths(data, data.directions()[0] * np.log(level))
    size = np.exp(np.log(level[paths.rows][paths.mask]).mean())
    own = size**2 * _squares(paths.scaled(paths.centred(paths.time)))
    return bool(own < min(0.8 * squares["linear"], 1.2 * squares["power"]))


def screened(data: Dataset) -> Screened:
    if len(data.signals) > 1 or np.bincount(data.unit).max() < 4:
        return Screened()
    way = data.directions()[0]
    paths = _Paths(data, way * (level := smoothed(data, monotone=False)))
    found = {name: paths.misfits(name) for name in _SHAPES}
    knots = knots_for(paths.time[paths.mask], 1.0)
    found |= {"spline": paths.spline_misfits(knots)} if knots > 3 else {}
    sizes = {"linear": 1, "knee": 3, "spline": knots}
    squares = {
        name: max((x**2).sum(), 1e-12 * (paths.value**2).sum(), 1e-300) for name, x in found.items()
    }

    # Successive misfits go together, so they count for fewer than they are.
    best = found[min(squares, key=squares.__getitem__)]
    lasting = np.clip((best[:, 1:] * best[:, :-1]).sum() / min(squares.values()), 0, 0.8)
    count = (paths.mask.sum() - 2 * len(best)) * (1 - lasting) / (1 + lasting)
    scores = {x: count * np.log(squares[x]) + 4 * sizes.get(x, 2) for x in found}
    shapes = tuple(
        x
        for x in sorted(found, key=scores.__getitem__)
        if x != "linear" and scores[x] < scores["power"] - 6 and squares[x] < 0.8 * squares["power"]
    )

    bends = np.abs(np.diff(data.value, 2))[~data.begins_path()[2:] & ~data.begins_path()[1:-1]]
    far = np.abs(data.value - level) > max(3.5 * np.median(bends), 0.02 * np.ptp(paths.value))
    return Screened(
        shapes,
        has_tails=bool(far.mean() > 0.002),
        is_log_log=_is_log_log(data, paths, squares["power"]),
        is_straight=scores["linear"] <= scores["power"],
        is_semilog=_is_semilog(data, level, squares),
    )
