"""Going on from a maximum to a higher one, for a likelihood that has several."""

from collections.abc import Iterable

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.climb import Settings
from jaxdeg.solvers.maximize import Solution
from jaxdeg.solvers.single import solve_one

HIGHER = 0.01  # in log-likelihood, which is more than the error of any rule that a fit accepts
_ROUNDS = 3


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
