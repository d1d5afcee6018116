"""A likelihood for loops on the host: a costly fit, every profile, and the points of the axes.

They share a few programs. Of a costly likelihood only the value is compiled, and its differences
are taken here. Its transform is apart from that, so a finer rule compiles no more than its own sum.
"""

import functools
import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.objective import Objective, takes_differences
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.numerics import compiling
from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.iteration import AT_ONCE, filled
from jaxdeg.numerics.newton import Stencil
from jaxdeg.numerics.threads import in_threads
from jaxdeg.numerics.trees import host_take

_WORTH_A_THREAD = 1e-3  # seconds of work
_WORTH_A_LOOK = 20  # times that, from which it pays to try the first point alone


class Placed(NamedTuple):
    """Of some parameters: their coordinates; and for a costly model, what ends its fit."""

    theta: Any
    settled: Any = None
    boundary: Any = None
    is_identified: Any = None


@compiling.once(0)
def _transformed_at(
    model: Model, arrays: Readings, params: Params, thetas: Array, wants_hints: Array
) -> tuple[Placed, Params, dict[str, Array]]:
    if not takes_differences(model):
        transform = Transform(model.parameters(arrays))
        return Placed(transform.coordinates(params)), jax.vmap(transform.params)(thetas), {}
    objective = model.objective_on(arrays)
    transform, is_identified = objective.transform, model.is_identified(arrays)
    ending = transform.settle(params), transform.boundary(params), is_identified
    stacked = jax.vmap(transform.params)(thetas)
    # By `at`, or XLA would move the search out of the loop and run it when it is not wanted.
    hints = filled(lambda at: objective.hints(host_take(stacked, at)), wants_hints, 1)
    return Placed(transform.coordinates(params), *ending), stacked, host_take(hints, 0)


def _in_turn(model: Model, arrays: Readings, stacked: Params, count: Array) -> Array:
    room = len(next(iter(stacked.values())))
    return filled(lambda at: model.log_likelihood(host_take(stacked, at), arrays), count, room)


_cheap, _costly = compiling.quick(0)(_in_turn), compiling.full(0)(_in_turn)


@compiling.quick(0)
def _by_autodiff(model: Model, arrays: Readings, theta: Array) -> tuple[Array, Array, Array]:
    return Objective(model, arrays).derivatives(theta)


@dataclass(frozen=True)
class Visitor:
    """A likelihood in the coordinates of its transform, about some `params`."""

    model: Model
    arrays: Readings
    params: Params
    _seconds: list[float] = field(default_factory=lambda: [np.inf])  # that a point has taken

    @functools.cached_property
    def _size(self) -> int:
        return count_parameters(self.model.with_usual_rule(), self.arrays)

    @property
    def _room(self) -> int:
        """The most points in one call: those of a stencil, or of the axes."""
        whole = (self._size + 1) * (self._size + 2) // 2
        return max(whole if takes_differences(self.model) else 2 * self._size, AT_ONCE)

    def _transformed(
        self, thetas: np.ndarray, wants_hints: bool = False
    ) -> tuple[Placed, Params, Any]:
        params = {name: np.asarray(x, float) for name, x in self.params.items()}
        given = self.arrays, params, thetas[np.arange(self._room) % len(thetas)], int(wants_hints)
        return jax.tree.map(np.asarray, _transformed_at(self.model.with_usual_rule(), *given))

    @functools.cached_property
    def placed(self) -> Placed:
        return self._transformed(np.zeros((1, self._size)))[0]

    def params_at(self, thetas: np.ndarray) -> Params:
        """At up to `AT_ONCE` points, or two for each axis; repeated to at least `AT_ONCE`."""
        return host_take(self._transformed(thetas)[1], np.s_[: max(len(thetas), AT_ONCE)])

    def heights(self, thetas: np.ndarray, least: float = -np.inf) -> np.ndarray:
        """The log-likelihood at some points near each other. If the first is below `least`, the
        others may be left as NaN."""
        _, stacked, hints = self._transformed(thetas, True)
        arrays = replace(self.arrays, marks=self.arrays.marks | hints)
        program = _costly if self.model.is_costly else _cheap

        def part(rows: np.ndarray) -> np.ndarray:
            own, began = host_take(stacked, np.resize(rows, self._room)), time.perf_counter()
            found = np.asarray(program(self.model, arrays, own, len(rows)))[: len(rows)]
            self._seconds[0] = min(self._seconds[0], (time.perf_counter() - began) / len(rows))
            return found

        # Each point is worked out alone, so the sharing changes no result.
        worth = np.clip(len(thetas) * self._seconds[0] / _WORTH_A_THREAD, 1, len(thetas))
        rows, found = np.arange(len(thetas)), []
        if worth > _WORTH_A_LOOK and least > -np.inf:
            rows, found = rows[1:], [part(rows[:1])]
            if not found[0] > least:
                return np.append(found, np.full(len(rows), np.nan))
        parts = np.array_split(rows, min(int(worth), available_cores(), len(rows)))
        return np.concatenate([*found, *in_threads(part, parts)])

    def height(self) -> np.ndarray:
        """The log-likelihood at `params` themselves."""
        return self.heights(self.placed.theta[None])[0]

    def derivatives(
        self, theta: np.ndarray, near: np.ndarray, is_close: bool = False, least: float = -np.inf
    ) -> tuple[np.ndarray, ...]:
        """The value, gradient and Hessian. `newton.differences` explains the hints. Where the
        value is below `least`, the derivatives are of no use and may be NaN."""
        if not takes_differences(self.model):
            return tuple(map(np.asarray, _by_autodiff(self.model, self.arrays, theta)))
        stencil, is_close = Stencil.along(near, np), is_close and len(theta) > 1
        points = theta + stencil.moves
        found = self.heights(points[: 2 * len(theta) + 1] if is_close else points, least)
        with np.errstate(all="ignore"):
            return stencil.derivatives(np.resize(found, len(points)), is_close, np)
