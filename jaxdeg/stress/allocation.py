"""For a plan: the levels of stress, within limits, and the share of the units at each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, whole_number
from jaxdeg.stress.profiles import profiles_of
from jaxdeg.stress.scheme import Scheme


def stress_limits(scheme: Scheme, given: Any, pilot: Dataset | None) -> dict[str, np.ndarray]:
    """The lowest and highest value of each stress; by default the pilot's."""
    tested = {} if pilot is None else profiles_of(pilot, scheme.columns).values()
    given, limits = scheme.matched(given or {}, "stress"), {}
    for name in scheme.columns:
        pair = given.get(name, np.unique(tested[name])[[0, -1]] if tested else ())
        if scheme.law_of(name).form == "factor" or any(isinstance(x, str) for x in np.ravel(pair)):
            raise DataError(
                f"A plan chooses numbers, and {name} is a factor. Plan for a model without it."
            )
        limits[name] = np.asarray(pair, float)
        if limits[name].shape != (2,) or not -np.inf < limits[name][0] < limits[name][1] < np.inf:
            raise DataError(
                "Give stress={name: (lowest, highest)} (--test-stress on the command line): the "
                f"range that the test can run at, for each of {listing(scheme.columns)}."
            )
    return limits


def first_levels(scheme: Scheme, count: int | None) -> np.ndarray:
    """As shares of each range, shaped (level, stress): all low, then each high in turn, then more
    in between. By default there are as few as the laws need."""
    least, size = len(scheme.laws) + 1, len(scheme.columns)
    count = least if count is None else whole_number("levels", count, least)
    corners = np.vstack([np.zeros(size), np.eye(size), np.ones((int(size > 1), size))])
    spare = max(count - len(corners), 0)
    between = np.repeat(np.arange(1, spare + 1)[:, None] / (spare + 1), size, 1)
    return np.clip(np.vstack([corners, between])[:count], 1e-6, 1 - 1e-6)


def starting_levels(first: np.ndarray) -> dict[str, np.ndarray]:
    """Free numbers for three starts: at the limits, and two further in, in equal shares."""
    shares = np.stack([first, 0.2 + 0.78 * first, 0.5 + 0.48 * first])
    return {"places": np.arcsin(np.sqrt(shares)), "shares": np.zeros(shares.shape[:2])}


def placed(limits: Mapping[str, Any], scheme: Scheme, shares: Any) -> dict[str, Any]:
    """Each stress at these shares of its range."""
    pairs = ((name, limits[name], shares[:, at]) for at, name in enumerate(scheme.columns))
    return {name: pair[0] + (pair[1] - pair[0]) * x for name, pair, x in pairs}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Levels:
    """Puts each line of the layout, a unit or a rig, at a level.

    Attributes:
        level: Of each line.
        line: Of each row of the layout's table.
        is_whole: Whether a line counts as one unit. Until then, the lines at a level share
            whatever part of the units the search gives it.
    """

    limits: dict[str, Any]
    level: Any
    line: Any
    is_whole: Any
    scheme: Scheme = field(metadata={"static": True})

    def apply(self, free: dict[str, Any], arrays: Readings) -> Readings:
        values = placed(self.limits, self.scheme, jnp.sin(free["places"]) ** 2)
        features, count = self.scheme.features(values, jnp)[:, None], len(free["shares"])
        begins = jnp.zeros((count, 1))
        lines = jnp.bincount(self.level, length=count)
        weights = (len(self.level) * jax.nn.softmax(free["shares"]) / lines)[self.level]
        conditions = arrays.conditions._replace(
            segments=replace(arrays.conditions.segments, begins=begins, features=features),
            by_row=self.level[self.line],
            groups=None,
            weights=jnp.where(self.is_whole, 1.0, weights),
        )
        return replace(arrays, conditions=conditions)

    def rounded(self, free: dict[str, Any]) -> Levels:
        """Whole units as near to the shares found as can be, with at least one at each level."""
        weights = np.exp(free["shares"] - free["shares"].max())
        wanted, counts = len(self.level) * weights / weights.sum(), np.ones(len(weights), int)
        for _ in range(len(self.level) - len(counts)):
            counts[(wanted - counts).argmax()] += 1
        return replace(self, level=np.repeat(np.arange(len(counts)), counts), is_whole=True)

    def by_line(self, free: dict[str, Any]) -> dict[str, np.ndarray]:
        """Each line's stress, put exactly on a limit where it is all but there."""
        shares = np.sin(free["places"]) ** 2
        shares = np.where(np.abs(shares - shares.round()) < 1e-4, shares.round(), shares)
        return placed(self.limits, self.scheme, shares[self.level])
