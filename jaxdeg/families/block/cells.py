"""Lay specimens out by rig, time, pattern of observed signals, signal and specimen.

The pattern axis has length 1 exactly when no specimen lacks a signal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.readings import Readings, collapse
from jaxdeg.data import limits
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import outer


class Cells(NamedTuple):
    """For each rig, time and pattern: the specimens' number, signals, mean and scatter."""

    count: Array  # type: ignore[assignment]
    observed: Array
    mean: Array
    scatter: Array


def summarize(arrays: Readings) -> Cells:
    count = arrays.mask.any(-2).sum(-1).astype(float)
    mean = jnp.where(arrays.mask, arrays.value, 0.0).sum(-1) / jnp.maximum(count, 1.0)[..., None]
    off = jnp.where(arrays.mask, arrays.value - mean[..., None], 0.0)
    scatter = outer(off.mT, off.mT).sum(-3)
    return Cells(count, arrays.mask[..., 0], mean, scatter)


def draw(key: Array, centre: Array, root: Array, like: Cells) -> Cells:
    """Normal means and a Wishart scatter, for rigs on one schedule with no gaps.

    `root` is of a specimen's covariance at each time. Only the scatter's sum over the rigs matters,
    so the first has it all.
    """
    keys, count = jax.random.split(key), jnp.asarray(like.count)
    noise = (root * sampling.normal(keys[0], centre.shape)[:, :, None]).sum(-1)
    mean = (count > 0) * (centre + noise / jnp.sqrt(jnp.maximum(count, 1.0)))
    scatter = sampling.wishart(keys[1], jnp.maximum(count - 1, 0.0).sum((0, 2)), root)
    scatter = jnp.zeros_like(like.scatter).at[0, :, 0].set(scatter)
    return like._replace(mean=mean[:, :, None], scatter=scatter)


def _number(*keys: np.ndarray) -> np.ndarray:
    """A dense, sorted code for each combination of keys."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _rank(child: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """The position of each child code among those of its parent."""
    first = np.full(parent.max() + 1, child.max())
    np.minimum.at(first, parent, child)
    return child - first[parent]


def _after_time_zero(data: Dataset, name: str) -> tuple[np.ndarray, list[str]]:
    at_zero = data.time == 0
    later = np.bincount(data.signal[~at_zero], minlength=len(data.signals))
    for signal in np.array(data.signals)[later == 0]:
        raise DataError(f"Too few readings: {name} needs readings of {signal} after time 0.")
    if not at_zero.any():
        return np.arange(len(data)), []
    for j in np.unique(data.signal[at_zero]):
        level = data.value[at_zero & (data.signal == j)].mean()
        if abs(level) > 0.5 * np.abs(data.value[data.signal == j] - level).max():
            raise DataError(
                f"{name} starts every signal from 0, but {data.signals[j]} averages {level:g} at "
                "time 0. Subtract the initial level from all its readings."
            )
    return np.flatnonzero(~at_zero), [
        f"Left out {counted(int(at_zero.sum()), 'reading')} at time 0 (mean "
        f"{data.value[at_zero].mean():.3g}), where this model has no variance: it starts every "
        "signal from exactly 0."
    ]


def layout(data: Dataset, name: str, per_specimen: bool) -> tuple[Readings, list[str]]:
    rows, notes = _after_time_zero(data, name)
    time, signal, size = data.time[rows], data.signal[rows], len(data.signals)
    specimen = _number(data.block[rows], time, data.unit[rows])
    rig = specimen if per_specimen else _number(data.block[rows])
    seen = np.zeros((specimen.max() + 1, size), bool)
    seen[specimen, signal] = True
    cell = _number(rig, time)
    group = _number(cell, _number(*seen.T)[specimen])
    place = (
        rig,
        _rank(cell, rig),
        _rank(group, cell),
        signal,
        _rank(_number(group, specimen), group),
    )
    shape = [int(index.max()) + 1 for index in place]
    shape[2] = max(shape[2], 1 if seen.all() else 2)
    if np.prod(shape, dtype=float) > max(limits.PADDING_RATIO * len(rows), limits.PADDED_ENTRIES):
        raise DataError(
            f"The design is too uneven for {name}: up to {listing(shape)} rigs, times, patterns of "
            f"gaps, signals and specimens, for {len(rows)} readings. Round the times of each "
            "measuring occasion to one value, or use block.unblocked."
        )
    row, mask = np.full(shape, rows[0]), np.zeros(shape, bool)
    row[place], mask[place] = rows, True
    row = np.where(mask, row, row.max((2, 3, 4), keepdims=True, where=mask, initial=rows[0]))
    times = collapse(data.time[row[:, :, :1, :1, :1]], [0] if (mask == mask[0]).all() else [])
    return Readings(data.value[row], {"time": times}, mask, row), notes
