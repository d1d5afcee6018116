"""Straight lines for batches by least squares: the tests for pooling, and bounds on the mean."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.wording import argument

ALPHA = 0.25  # of the tests for pooling
_ENDLESS = 1e6  # lengths of the study


class Line(NamedTuple):
    """A batch's mean is `centre` at the time `middle`, and has a variance of
    `variance`·(1/`size` + (t - `middle`)²/`spread`), with `freedom` degrees of freedom."""

    centre: float
    slope: float
    middle: float
    size: float
    spread: float
    variance: float
    freedom: float

    def mean(self, time: np.ndarray) -> np.ndarray:
        return self.centre + self.slope * (time - self.middle)

    def bound(self, time: np.ndarray, way: float, share: float) -> np.ndarray:
        """The upper one if `way` is 1, and the lower if it is -1."""
        variance = self.variance * (1 / self.size + (time - self.middle) ** 2 / self.spread)
        return self.mean(time) + way * stdtrit(self.freedom, share) * np.sqrt(variance)

    def meets(self, limit: float, way: float, share: float) -> float:
        """The bound bends towards the limit, so from inside it they meet once at most."""
        low, high = 0.0, _ENDLESS * self.middle
        is_past = way * (self.bound(np.array([low, high]), way, share) - limit) >= 0
        if is_past[0] or not is_past[1]:
            return 0.0 if is_past[0] else np.inf
        for _ in range(100):
            half = (low + high) / 2
            is_out = way * (self.bound(np.array(half), way, share) - limit) >= 0
            low, high = (low, half) if is_out else (half, high)
        return low


def _sums(batch: np.ndarray, time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
    """By batch: the count, the two means, and the sums of tt and ty about them."""
    count = np.bincount(batch)
    middle, centre = (np.bincount(batch, x) / count for x in (time, value))
    t, y = time - middle[batch], value - centre[batch]
    return count, middle, centre, np.bincount(batch, t * t), np.bincount(batch, t * y)


def fitted(
    batch: np.ndarray, time: np.ndarray, value: np.ndarray, names: Sequence[Hashable], pool: bool
) -> tuple[str, pd.DataFrame, list[Line]]:
    """The pooling, its tests, and each batch's line. With `pool`, separate ones share an error."""
    (count, middle, centre, tt, ty), size = _sums(batch, time, value), len(names)
    for at in np.flatnonzero(pd.Series(time).groupby(batch).nunique() < 2).tolist():
        raise DataError(
            f"Batch {names[at]} was tested at one time only, so it has no slope. Add results, or "
            "leave it out."
        )
    if len(time) <= 2 * size:
        raise DataError(
            f"{counted(len(time), 'result')} cannot give both a line for each batch and the "
            "scatter about it. Add a third result for a batch."
        )
    whole = [x.repeat(size) for x in _sums(0 * batch, time, value)]
    shapes = {
        "separate": (centre, ty / tt, middle, count, tt),
        "common slope": (centre, tt * 0 + ty.sum() / tt.sum(), middle, count, tt * 0 + tt.sum()),
        "pooled": (whole[2], whole[4] / whole[3], whole[1], whole[0], whole[3]),
    }
    squares = [
        np.bincount(batch, (value - y[batch] - slope[batch] * (time - t[batch])) ** 2)
        for y, slope, t, _, _ in shapes.values()
    ]
    totals, freedom = np.sum(squares, 1), len(time) - np.array([2 * size, size + 1, 2])
    rounding = 1e-20 * (value @ value) + 1e-300
    ratio = np.diff(totals).clip(0) / max(size - 1, 1) / max(totals[0] / freedom[0], rounding)
    columns = {"F": ratio, "df": size - 1, "df_error": freedom[0]}
    tests = pd.DataFrame(columns, pd.Index(["equal slopes", "equal levels"], name="test"))
    tests = tests.assign(p_value=fdtrc(size - 1, freedom[0], ratio))[: 2 * (size > 1)]
    kind = int(np.cumprod(tests["p_value"] >= ALPHA).sum()) if size > 1 else 2
    error, own = np.full(size, totals[kind]), np.full(size, freedom[kind])
    if kind == 0 and not pool:
        error, own = squares[0], count - 2
        for at in np.flatnonzero(own < 1).tolist():
            raise DataError(
                f"The slopes differ, and batch {names[at]} has two results, which show no scatter. "
                f"Add a third, or let the batches share one error: {argument('pool_error', True)}."
            )
    pooling = list(shapes)[kind]
    return pooling, tests, [*map(Line, *shapes[pooling], error / own, own)]


def bends(batch: np.ndarray, time: np.ndarray, misfits: np.ndarray) -> bool:
    """Whether a common square of time, beside separate lines, is significant at 0.1%."""

    def off_line(y: np.ndarray) -> np.ndarray:
        _, middle, centre, tt, ty = _sums(batch, time, y)
        return y - centre[batch] - (ty / tt)[batch] * (time - middle[batch])

    x, y = off_line((time / time.max()) ** 2), off_line(misfits)
    freedom = len(time) - 2 * batch.max() - 3
    if freedom < 1 or x @ x < 1e-12 or y @ y < 1e-24:
        return False
    explained = (x @ y) ** 2 / (x @ x)
    return bool(fdtrc(1, freedom, freedom * explained / max(y @ y - explained, 1e-300)) < 1e-3)
