"""The padded, masked pytree that `prepare` returns, and the host code that lays it out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxdeg.data import limits
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.numerics.linalg import running_total

F = TypeVar("F", bound=Callable)
IGNORING_SCALES: set[Callable] = set()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Readings:
    """A data set as arrays. The first axis runs over independent units, the last over readings.

    Padding repeats the last real reading, so a padded step has length 0. To put new numbers in,
    use `model.refill`, which keeps `summary` in step.

    Attributes:
        value: The readings, in the user's units.
        scales: Time, and usage where the model has it. An axis along which nothing differs may
            have length 1.
        mask: True for real readings.
        row: The row of the `Dataset` that each entry came from.
        summary: The model's sufficient statistics, if it has any.
        conditions: What a wrapper knows of the design, such as each unit's stress.
        marks: What is known of the gauge, as in `gauge.marks`. They are shaped like the scales.
    """

    value: Any
    scales: dict[str, Any]
    mask: Any
    row: Any
    summary: Any = None
    conditions: Any = None
    marks: dict[str, Any] = field(default_factory=dict)

    @property
    def time(self) -> Any:
        return self.scales["time"]

    @property
    def is_gauged(self) -> bool:
        """As for a `Dataset`."""
        return "width" in self.marks or "floor" in self.marks

    @property
    def step_mask(self) -> Any:
        """True for real steps from one reading to the next."""
        return self.mask[..., 1:]

    def steps(self, of: Any, fill: float = 1.0) -> jax.Array:
        """Differences between successive readings, with a harmless `fill` in the padding."""
        return jnp.where(self.step_mask, jnp.diff(of), fill)

    def totals(self, steps: Any) -> jax.Array:
        """The inverse of `steps`: the running sum, from 0 at the first reading."""
        return running_total(jnp.where(self.step_mask, steps, 0.0))

    def to_rows(self, entries: Any, size: int) -> jax.Array:
        """One number per row of the `Dataset`, from one per entry; NaN for rows not used."""
        target = jnp.where(self.mask, self.row, size)
        return jnp.full(size, jnp.nan).at[target].set(entries, mode="drop")


def unread(scales: dict[str, Any], count: int) -> Readings:
    """A design for `count` units on one schedule. Its placeholders rise from 0."""
    lines = {name: x[None] for name, x in scales.items()}
    shape = count, len(next(iter(scales.values())))
    value = jnp.broadcast_to(jnp.arange(shape[1], dtype=float), shape)
    return Readings(value, lines, np.ones(shape, bool), np.zeros(shape, int))


def ignores_scales(summarize: F) -> F:
    """Marks a `summarize` that reads no time or usage, and so need not be run again on ages."""
    IGNORING_SCALES.add(summarize)
    return summarize


def planned(scale: str) -> str:
    """The mark that holds a scale at every inspection planned, those after a failure included."""
    return f"planned {scale}"


def bucket(size: int) -> int:
    """The next of 1, 8, 12, 16, 24, 32, 48, 64, 80, 96, 112, 128, 160 and so on."""
    step = 2 ** ((size - 1).bit_length() - (2 if size <= 64 else 3))
    return size if size == 1 else max(8, int(-(-size // step) * step))


def padded(arrays: Readings, axes: Sequence[int]) -> Readings:
    """Round `axes` up to standard lengths, so that data of a similar size shares compiled code."""
    shape = arrays.value.shape
    spare = {axis % len(shape): bucket(shape[axis]) - shape[axis] for axis in axes}

    def grow(array: np.ndarray, mode: Any = "edge") -> np.ndarray:
        return np.pad(
            array, [(0, spare.get(i, 0) * (n > 1)) for i, n in enumerate(array.shape)], mode
        )

    scales = {name: grow(scale) for name, scale in arrays.scales.items()}
    value, mask, row = grow(arrays.value), grow(arrays.mask, "constant"), grow(arrays.row)
    marks = {name: grow(mark) for name, mark in arrays.marks.items()}
    return Readings(value, scales, mask, row, conditions=arrays.conditions, marks=marks)


def collapse(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Cut each of `axes` to length 1 if nothing differs along it."""
    for axis in axes:
        first = array.take([0], axis)
        array = first if (array == first).all() else array
    return array


def tabulate(
    data: Dataset, group: np.ndarray, rows: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """A table with the `rows` of each group on one line, and its mask. `group` must be sorted."""
    counts = np.bincount(group, minlength=groups)
    if groups * counts.max() > max(limits.PADDING_RATIO * len(rows), limits.PADDED_ENTRIES):
        longest = data.units[data.unit[rows[group == counts.argmax()][0]]]
        raise DataError(
            f"Unit {longest} has {counts.max():,} readings and a typical unit "
            f"{np.median(counts):,.0f}. "
            "Padding all to its length is beyond the limit. Thin its readings, or fit it apart."
        )
    columns = np.arange(max(counts.max(), 2))
    last = np.maximum(counts - 1, 0)[:, None]
    position = (np.cumsum(counts) - counts)[:, None] + np.minimum(columns, last)
    return rows[np.minimum(position, len(rows) - 1)], columns < counts[:, None]


def require_paths(data: Dataset, name: str) -> None:
    """Refuse data in which a unit's label does not pick out one path over time."""
    if data.blocks and len(np.unique(data.unit * len(data.blocks) + data.block)) > len(data.units):
        raise DataError(
            f"{name} follows each unit over time, but the same unit labels appear in several "
            "blocks. Give each unit a label of its own."
        )


def require_one_signal(data: Dataset, name: str) -> None:
    if len(data.signals) > 1:
        raise DataError(
            f"{name} models one signal, but the data has {listing(data.signals)}. Keep one of "
            "them, or use a Wiener model such as wiener.M0, which takes several."
        )


def paths(
    data: Dataset, rows: np.ndarray, scales: Sequence[str], name: str, *, share: bool
) -> Readings:
    """Lay out some rows of one signal with a line per unit."""
    for scale in scales:
        if scale not in data.scales:
            raise DataError(
                f"{name} needs a {scale} column, and the data has none. Name it with "
                f"{argument('usage')}, or choose a model of time alone, such as ig.M3."
            )
        gaps = rows[np.isnan(data.scales[scale][rows])]
        if len(gaps):
            raise DataError(
                f"{name} needs the {scale} at every reading, but it is missing for "
                f"{data.places(gaps)}. Fill it in, or remove those rows."
            )
    rows = rows[np.argsort(data.unit[rows], kind="stable")]
    row, mask = tabulate(data, data.unit[rows], rows, len(data.units))
    axes = [0] if share and mask.all() else []
    return Readings(
        data.value[row], {s: collapse(data.scales[s][row], axes) for s in scales}, mask, row
    )
