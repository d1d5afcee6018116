"""Units that share a stress and a schedule, stacked so that they share sufficient statistics."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.readings import Readings


class Groups(NamedTuple):
    """The lines in each group, shaped (group, member), and which entries are not padding."""

    lines: Any
    live: Any


def alike(
    arrays: Readings, profile_id: np.ndarray, distance: np.ndarray, needs_steps: bool
) -> Groups | None:
    """None where too few units are alike for it to pay. `profile_id` has an entry per reading.

    The first group is the largest, and of those the one whose profile has the least `distance`.
    """
    count = len(arrays.value)
    if needs_steps and not arrays.mask[..., 1].all():
        return None
    design = (*arrays.scales.values(), *arrays.marks.values())
    parts = [arrays.mask, profile_id, *(x for x in design if len(x) > 1)]
    seen: dict[bytes, list[int]] = {}
    for line in range(count):
        seen.setdefault(b"".join(x[line].tobytes() for x in parts), []).append(line)
    size = max(map(len, seen.values()))
    if 2 * len(seen) > count or len(seen) * size > 2 * count:
        return None
    ranked = sorted(
        seen.values(), key=lambda each: (-len(each), distance[profile_id[each[0]].max()])
    )
    lines = np.array([np.resize(members, size) for members in ranked])
    return Groups(lines, np.arange(size) < np.array([[len(x)] for x in ranked]))


def singly(count: int) -> Groups:
    return Groups(np.arange(count)[:, None], np.ones((count, 1), bool))


def stacked(model: Model, arrays: Readings, groups: Groups) -> Readings:
    """`arrays` with a new first axis for the groups, each on one schedule and with its summary."""

    def one(lines: Array, live: Array) -> Readings:
        value, mask, row = (jnp.asarray(x)[lines] for x in (arrays.value, arrays.mask, arrays.row))
        scales, marks = jax.tree.map(
            lambda x: x if len(x) == 1 else jnp.asarray(x)[lines[:1]], (arrays.scales, arrays.marks)
        )
        mask &= jnp.expand_dims(live, tuple(range(1, mask.ndim)))
        return model.refill(Readings(value, scales, mask, row, marks=marks))

    return jax.vmap(one)(*groups)


def unstacked(values: Array, groups: Groups, into: Array) -> Array:
    """From (group, member, ...) back to a line per unit. Lines in no group stay as in `into`."""
    lines = jnp.where(groups.live, groups.lines, len(into))
    return jnp.asarray(into).at[lines].set(values, mode="drop")
