"""The numerical error of a likelihood that is an integral, and what to do about it."""

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.objective import takes_differences
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.solvers.visits import Visitor

WANTED, TOLERATED = 0.01, 0.05  # in log-likelihood, for up to `_READINGS`
_READINGS = 400  # beyond this many, an error for each reading is what counts


def _log_likelihood(model: Model, params: Params, arrays: Readings) -> float:
    """By the program that a fit under this rule would use, where that is the value alone."""
    if not takes_differences(model):
        return float(call(model, "log_likelihood", params, arrays))
    return float(Visitor(model, arrays, params).height())


def excess(model: Model, params: Params, arrays: Readings, loglik: float | None = None) -> float:
    """How far a finer rule moves the log-likelihood, for each `_READINGS`; 0 if it is exact."""
    if (finer := model.refined(arrays)) is None:
        return 0.0
    own = _log_likelihood(model, params, arrays) if loglik is None else loglik
    gap = abs(_log_likelihood(finer, params, arrays) - own)
    return np.nan_to_num(gap, nan=np.inf) / max(int(arrays.mask.sum()) / _READINGS, 1.0)


def alarms(model: Model, arrays: Readings, error: float) -> list[str]:
    if error <= TOLERATED:
        return []
    finer = model.refined(arrays)
    return [
        f"The log-likelihood of {model.name} has a numerical error of about {error:.2g} in "
        f"{_READINGS} readings, so the estimates may be off. Look for a wild reading, or try a "
        f"finer rule: {(finer or model).rule}."
    ]
