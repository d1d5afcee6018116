"""The maximum for one data set, as NumPy.

A costly model takes the steps of `maximize` from a loop on the host. Each step far outweighs a
call, and the program is the one that its profiles need.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from jaxdeg.core.capabilities import Nesting, capability
from jaxdeg.core.declaration import declaration
from jaxdeg.core.model import Model, call
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import bluntness
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.precision import to_numpy
from jaxdeg.numerics.threads import in_threads
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers.climb import Settings, outcome
from jaxdeg.solvers.maximize import Solution, solve, verdict
from jaxdeg.solvers.visits import Visitor


@compiling.quick()
def _judged(state: newton.Newton, theta: Array, value: Array, grad: Array, hessian: Array) -> Any:
    state = newton.judge(state, theta, value, grad, hessian, newton.BLUNT)
    return state, newton.plan(state, newton.BLUNT), outcome(state, newton.BLUNT), state.done


def _starts(model: Model, arrays: Readings) -> Params:
    """They are compiled beside the likelihood."""
    declared = declaration(model, arrays)
    ones = {name: np.ones(x.shape) for name, x in declared.declared.items()}
    jobs = (
        lambda: Visitor(model, arrays, ones).heights(np.full((1, declared.size), 0.3)),
        lambda: call(model, "starts", arrays),
    )
    return to_numpy(in_threads(lambda job: job(), jobs)[1])


def _stepwise(model: Model, arrays: Readings, start: Params, most: int) -> Solution:
    visitor = Visitor(model, arrays, start)
    theta, is_close, steps, done = visitor.placed.theta, False, 0, False
    state = newton.init(theta, np)
    while steps < most and not done:
        found = visitor.derivatives(theta, np.asarray(state.hessian), is_close)
        state, (theta, is_close), (end, status), done = to_numpy(_judged(state, theta, *found))
        steps += 1
    end = host_take(visitor.params_at(end[None]), 0)
    placed = replace(visitor, params=end).placed
    [loglik] = visitor.heights(replace(visitor, params=placed.settled).placed.theta[None])
    status = verdict(status, state.value, placed.settled, loglik, placed.is_identified, np)
    counts, lowest = (np.int32(steps), np.int32(0)), np.array(-np.inf)
    return Solution._make(
        [placed.settled, loglik, status, *counts, placed.boundary, start, lowest, None]
    )


def _within(wider: Model, model: Model, arrays: Readings) -> Solution:
    """The model's maximum, by the program of the `wider` one."""
    found = to_numpy(solve(wider, arrays, None, Settings(), True))
    own, wide = (list(declaration(x, arrays).declared) for x in (model, wider))

    def renamed(figures: dict[str, Any]) -> dict[str, Any]:
        return {name: figures[source] for name, source in zip(own, wide[:-1], strict=True)}

    return found._replace(
        params=renamed(found.params),
        boundary=renamed(found.boundary),
        rival_params=renamed(found.rival_params),
    )


def solve_one(model: Model, arrays: Readings, init: Params | None, settings: Settings) -> Solution:
    if bluntness(model) > 1 and settings.is_newton and not settings.trace:
        starts = _starts(model, arrays) if init is None else host_take(init, None)
        if len(next(iter(starts.values()))) == 1:
            return _stepwise(model, arrays, host_take(starts, 0), settings.limit("newton"))
    wider = capability(model, Nesting).with_spread() if init is None else None
    # Only where the held coordinate changes no step, so that a batch would find the same maximum.
    if wider and settings == Settings() and declaration(wider, arrays).size <= newton.MAX_UNROLLED:
        return _within(wider, model, arrays)
    return to_numpy(solve(model, arrays, init, settings, False))
