"""A base model's arrays, with the stress of each entry beside them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.stress import groups
from jaxdeg.stress.profiles import Profiles
from jaxdeg.stress.scheme import Scheme, in_words
from jaxdeg.stress.segments import Segments


class Conditions(NamedTuple):
    """`Readings.conditions` under stress.

    Attributes:
        profiles: The different profiles.
        by_row: The profile of each row of the `Dataset`.
        lengths: The last time on each profile.
        centre: The mean of each feature over the test.
        spread: Its standard deviation.
        groups: The units that are alike, if there are enough of them.
        weights: In a plan, how many units each line stands for.
    """

    segments: Segments
    by_row: Any
    lengths: Any
    centre: Any
    spread: Any
    groups: groups.Groups | None
    weights: Any = None


def signals(arrays: Readings) -> int:
    """Where there is more than a line of readings per unit, signals are the second-last axis."""
    return arrays.value.shape[-2] if arrays.value.ndim > 2 else 1


def profile_id_of(arrays: Readings, scale: str, follows_units: bool) -> Array:
    """Shaped to go with the scale, but with a line for each unit."""
    each = jnp.where(arrays.mask, jnp.asarray(arrays.conditions.by_row)[arrays.row], 0)
    sizes = enumerate(arrays.scales[scale].shape)
    return each.max(
        [at for at, size in sizes if at and (follows_units or size == 1)], keepdims=True
    )


def mixed_lines(arrays: Readings, by_row: np.ndarray) -> np.ndarray:
    """The first row of each independent unit whose readings are not all under one stress."""
    profile_id, rows = by_row[arrays.row], np.where(arrays.mask, arrays.row, 0)
    axes = tuple(range(1, profile_id.ndim))
    low = profile_id.min(axes, where=arrays.mask, initial=profile_id.max())
    return rows.max(axes)[low < profile_id.max(axes, where=arrays.mask, initial=0)]


def regrouped(base: Model, data: Dataset, profiles: Profiles) -> Dataset:
    """Destructive data, in which specimens under different stresses never share a cell.

    With no rigs, each level stands in for one. Within rigs, their times are moved apart by far less
    than is ever printed.
    """
    if base.follows_units or not len(mixed_lines(base.layout(data)[0], profiles.by_row)):
        return data
    if data.blocks:
        return replace(data, time=data.time * (1 + 2.0**-50 * profiles.by_row))
    names = [f"{at + 1}: {in_words(c.level(0))}" for at, c in enumerate(profiles.each)]
    return replace(data, block=profiles.by_row, blocks=tuple(names))


def under_stress(
    base: Model, scheme: Scheme, data: Dataset, profiles: Profiles, scale: str
) -> tuple[Readings, list[str]]:
    """The base's layout with its conditions, and the base's notes."""
    (arrays, notes), segments = (
        base.layout(regrouped(base, data, profiles)),
        scheme.segments(profiles.each),
    )
    lengths = np.zeros(len(profiles.each))
    np.fmax.at(lengths, profiles.by_row, data.scales[scale])
    # Each reading counts once, shared between the segments of its profile by their lengths.
    ends = np.minimum(np.column_stack([segments.begins[:, 1:], lengths]), lengths[:, None])
    spans = np.diff(ends, prepend=0) + 1e-300
    weight = np.bincount(profiles.by_row)[:, None] * spans / spans.sum(1, keepdims=True) / len(data)
    centre = np.tensordot(weight, segments.features, 2)
    spread = np.sqrt(np.tensordot(weight, (segments.features - centre) ** 2, 2))
    spread, alike = np.where(spread > 1e-12 * np.abs(centre), spread, 1.0), None
    if 0 in base.padded_axes:
        profile_id = np.where(arrays.mask, profiles.by_row[arrays.row], 0)
        distance = ((segments.features[:, 0] - centre) ** 2 / spread**2).sum(1)
        alike = groups.alike(arrays, profile_id, distance, base.follows_units)
    by_row = np.resize(profiles.by_row, 2 ** len(data).bit_length())
    return replace(
        arrays, conditions=Conditions(segments, by_row, lengths, centre, spread, alike)
    ), notes
