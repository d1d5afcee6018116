"""Other methods for a search that failed. Each is compiled only if it is needed."""

from dataclasses import replace
from functools import partial
from typing import Any

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.precision import to_numpy
from jaxdeg.numerics.threads import interruptibly
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import Solution, solve
from jaxdeg.solvers.status import Status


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
