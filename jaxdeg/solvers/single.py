"""The maximum for one data set, as NumPy, and other methods for a search that failed.

A model that is differenced takes the steps of `maximize` from a loop on the host. Each step far
outweighs a call, and the program is the one that its profiles need.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.declaration import declaration
from jaxdeg.core.objective import takes_differences
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.precision import to_numpy
from jaxdeg.numerics.threads import in_threads, interruptibly
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers.ascent import Settings, outcome
from jaxdeg.solvers.maximize import Solution, checked_status, solve
from jaxdeg.solvers.status import Status
from jaxdeg.solvers.visits import Visitor

HIGHER = 0.01  # in log-likelihood, which is more than the error of any rule that a fit accepts
_ROUNDS = 3


@compiling.quick()
def _judged(state: newton.Newton, theta: Array, value: Array, grad: Array, hessian: Array) -> Any:
    state = newton.judge(state, theta, value, grad, hessian, newton.DIFFERENCES_SCALE)
    return (
        state,
        newton.plan(state, newton.DIFFERENCES_SCALE),
        outcome(state, newton.DIFFERENCES_SCALE),
        state.done,
    )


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
        least = float(state.value) - 1e-3  # a step that falls so far is refused in any case
        found = visitor.derivatives(theta, np.asarray(state.hessian), is_close, least)
        state, (theta, is_close), (end, status), done = to_numpy(_judged(state, theta, *found))
        steps += 1
    end = host_take(visitor.params_at(end[None]), 0)
    placed = replace(visitor, params=end).placed
    loglik = replace(visitor, params=placed.settled).height()
    status = checked_status(status, state.value, placed.settled, loglik, placed.is_identified, np)
    counts, lowest = (np.int32(steps), np.int32(0)), np.array(-np.inf)
    return Solution._make(
        [placed.settled, loglik, status, *counts, placed.boundary, start, lowest, None]
    )


def solve_one(model: Model, arrays: Readings, init: Params | None, settings: Settings) -> Solution:
    if takes_differences(model) and settings.is_newton and not settings.trace:
        starts = _starts(model, arrays) if init is None else host_take(init, None)
        if len(next(iter(starts.values()))) == 1:
            return _stepwise(model, arrays, host_take(starts, 0), settings.limit("newton"))
    return to_numpy(solve(model, arrays, init, settings))


def higher_from(
    model: Model, arrays: Readings, starts: Iterable[Params], top: float
) -> Solution | None:
    """The highest checked maximum from these starts, if it lies above `top`."""
    found = in_threads(lambda start: solve_one(model, arrays, start, Settings()), starts)
    found = [x for x in found if x.converged and x.loglik > top + HIGHER]
    return max(found, key=lambda x: float(x.loglik), default=None)


def highest_near(model: Model, arrays: Readings, best: Solution) -> Solution:
    """From the starts that the model proposes about a maximum, for as long as they gain."""
    for _ in range(_ROUNDS if best.converged else 0):
        starts = model.other_starts(best.params)
        if (found := higher_from(model, arrays, starts, float(best.loglik))) is None:
            break
        best = found
    return best


def _solved(*given: Any) -> Solution:
    return to_numpy(solve(*given))


def rescue(
    model: Model, arrays: Readings, failed: Solution, settings: Settings, hint: Params | None = None
) -> tuple[Solution, str]:
    """Try Newton from `hint`, then EM, then L-BFGS; return the outcome and the method behind it.

    A flat likelihood is a fact about the data, so it gets the first of these alone.
    """
    attempts: list[tuple[str, Params | None]] = [] if hint is None else [("newton", hint)]
    if failed.status != Status.NOT_IDENTIFIED:
        methods = ["em", "lbfgs"] if model.provides("e_step") else ["lbfgs"]
        attempts += [(method, None) for method in methods]
    for method, init in attempts:
        other = interruptibly(
            partial(_solved, model, arrays, init, replace(settings, method=method))
        )
        if other.converged and not failed.loglik > other.loglik + 1e-6:
            return other, method
    return failed, settings.method


def solved_with_rescue(model: Model, arrays: Readings, near: Params | None = None) -> Solution:
    """For a replicate that failed in its batch."""
    first = _solved(model, arrays, None, Settings())
    return first if first.converged else rescue(model, arrays, first, Settings(), near)[0]
