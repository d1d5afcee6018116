"""A gauge as `Readings.marks`, and its readings of a true path.

| Mark | Holds |
| --- | --- |
| loose | Whether a path's first reading has an error. It is absent if none has |
| width, grid | The resolution, and one of the values that readings are rounded to |
| floor, ceiling | The limits. A reading at or beyond one is censored |

So the readings themselves say which are censored, and simulated ones need no new marks.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.readings import Readings, collapse
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset, any_censored
from jaxdeg.numerics import sampling
from jaxdeg.numerics.sampling import without_slope


def _limit(data: Dataset, side: int) -> np.ndarray:
    """By row. One limit that all the censored readings share is the gauge's, and holds for all."""
    is_cut, value = data.sides == side, side * data.value
    seen = np.unique(value[is_cut])
    if data.limits:
        common = np.full(len(data), side * data.limits[side > 0])
    else:
        common = np.where(len(seen) == 1 and value <= seen[0], seen[:1].sum(), np.inf)
    common = np.where(value == common, common + 1e-12 * np.ptp(value), common)
    return side * np.where(is_cut, value, np.where(gauge.is_exact(data), np.inf, common))


def _grid(data: Dataset, signal: int) -> float:
    values = data.value[(data.signal == signal) & (data.sides == 0) & (data.time > 0)]
    width = data.resolution[signal]
    return float(values[0]) if width and len(values) and gauge.is_on_grid(values, width) else 0.0


def marked(arrays: Readings, data: Dataset) -> Readings:
    """`arrays`, with what `data` says of its gauge."""
    first, marks = arrays.row[..., :1], {}
    loose = ~gauge.is_exact(data)[first] & arrays.mask[..., :1]
    if loose.any():
        marks["loose"] = loose
    if data.resolution:
        grids = [_grid(data, j) for j in range(len(data.signals))]
        shape = (1,) * (arrays.value.ndim - 2) + (-1, 1)
        marks |= {"width": np.reshape(data.resolution, shape), "grid": np.reshape(grids, shape)}
    if data.limits or data.censored is not None:
        marks |= {"floor": _limit(data, -1)[arrays.row], "ceiling": _limit(data, 1)[arrays.row]}
    return replace(arrays, marks={name: collapse(x, [0]) for name, x in marks.items()})


def sides(arrays: Readings, value: Any = None) -> Any:
    """-1 for a reading at the floor, 1 at the ceiling, else 0."""
    value = arrays.value if value is None else value
    floor, ceiling = arrays.marks.get("floor", -np.inf), arrays.marks.get("ceiling", np.inf)
    return 1 * (value >= ceiling) - 1 * (value <= floor)


def as_intervals(arrays: Readings) -> Any:
    return arrays.mask & ((sides(arrays) != 0) | ("width" in arrays.marks))


def shown(arrays: Readings, level: Array, grid: Any = None) -> Array:
    """What the display makes of a level that already has its error."""
    marks, value = arrays.marks, level
    if "width" in marks:
        width = jnp.where(marks["width"] > 0, marks["width"], 1.0)
        grid = marks["grid"] if grid is None else grid
        steps = jnp.round(without_slope((level - grid) / width, "its readings are rounded"))
        value = jnp.where(marks["width"] > 0, grid + width * steps, level)
    if "floor" not in marks:
        return value
    side, hair = sides(arrays, level), 1e-12 * jnp.ptp(level)
    inside = jnp.clip(value, marks["floor"] + hair, marks["ceiling"] - hair)
    return jnp.where(side < 0, marks["floor"], jnp.where(side > 0, marks["ceiling"], inside))


def read(key: Array, arrays: Readings, true: Array, sd: Any, keeps_first: bool) -> Array:
    """Readings of true paths. Where the first are kept, a loose one's error moves its path."""
    error_key, cell_key = jax.random.split(key)
    error, first = sd * sampling.normal(error_key, true.shape), arrays.value[..., :1]
    if not keeps_first:
        value = shown(arrays, true + error)
    else:
        loose, width = arrays.marks.get("loose", False), arrays.marks.get("width", 0.0)
        within = width * (jax.random.uniform(cell_key, first.shape) - 0.5)
        level = true + error + jnp.where(loose, within - error[..., :1], 0.0)
        value = shown(arrays, level, jnp.where(loose, first, arrays.marks.get("grid", 0.0)))
        value = jnp.concatenate([first, value[..., 1:]], -1)
    last = jnp.maximum(arrays.mask.sum(-1, keepdims=True) - 1, 0)
    return jnp.where(arrays.mask, value, jnp.take_along_axis(value, last, -1))


def recorded(data: Dataset, drawn: Readings) -> Dataset:
    """A table of simulated readings, told which of them are censored."""
    found = np.zeros(len(data), int)
    found[drawn.row[drawn.mask]] = sides(drawn)[drawn.mask]
    return replace(data, censored=any_censored(found))
