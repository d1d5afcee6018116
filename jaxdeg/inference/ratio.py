"""Likelihood-ratio tests of nested models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from scipy.special import chdtrc

from jaxdeg.contract.model import Model
from jaxdeg.contract.rows import relaid
from jaxdeg.core.declaration import count_parameters, declaration
from jaxdeg.core.parameters import NonNegative, Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, one_of, whole_number
from jaxdeg.inference.bootstrap import warn_of_failures
from jaxdeg.inference.request import Estimate
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import to_numpy
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import batch, replicates
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import Solution, solve
from jaxdeg.solvers.single import rescue
from jaxdeg.solvers.status import Status

_METHODS = ("auto", "chi2", "mixture", "bootstrap")
_TIE = 1e-6


@dataclass(frozen=True)
class RatioTest:
    """The outcome of `jaxdeg.lr_test`.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        df: The number of parameters added.
        p_value: The chance of a gain this large if the smaller model is true.
        method: "chi2", "mixture" or "bootstrap".
        failed: Bootstrap refits that failed and were left out.
    """

    statistic: float
    df: int
    p_value: float
    method: str
    failed: int = 0


def _choose(null: Estimate, full: Estimate) -> str:
    kinds = full.model.restrictions(null.model)
    if kinds is None:
        raise DataError(
            f"{null.model.name} is not known to be a special case of {full.model.name}. Compare "
            "them by AIC with jaxdeg.compare or, if they are nested, name the method."
        )
    edges = kinds.count("boundary")
    if edges:  # such a parameter may be a variance for each of several signals
        declared = declaration(full.model, full.arrays).declared
        added = (x for name, x in declared.items() if name not in null.params)
        edges = max(edges, sum(x.size for x in added if isinstance(x, NonNegative)))
    # The χ² laws need the remaining parameters to be inside their ranges.
    if "other" in kinds or edges > 1 or null.at_boundary or (full.at_boundary and not edges):
        return "bootstrap"
    return "mixture" if edges else "chi2"


@compiling.quick(0, 1, 2)
def _pair(
    null: Model, full: Model, rows: int, truth: Params, layouts: tuple, key: Array, index: Array
) -> tuple[Readings, Readings]:
    drawn = batch.resample(null, truth, layouts[0], key, index)
    return drawn, relaid(null, drawn, full, layouts[1], rows)


@dataclass(frozen=True)
class _RefitBoth(batch.Resampling):
    """Its inputs are the two layouts, the null's parameters and the key."""

    null: Model
    rows: int

    def pair(self, inputs: Any, index: Any) -> tuple[Readings, Readings]:
        *layouts, truth, key = inputs
        return _pair(self.null, self.model, self.rows, truth, tuple(layouts), key, index)

    def __call__(self, inputs: Any, index: Array) -> list[Solution]:
        each = zip((self.null, self.model), self.pair(inputs, index), strict=True)
        return [solve(model, arrays, None, Settings()) for model, arrays in each]


def _simulated(
    null: Estimate, full: Estimate, rows: int, count: int, seed: int
) -> tuple[np.ndarray, int]:
    """Statistics under the null. A flat limit counts: only the height of the likelihood matters."""
    job = _RefitBoth(full.model, null.model, rows)
    inputs = null.design(), full.design(), null.params, batch.root_key(seed)
    with progress_bar("Bootstrap test", count) as advance:
        fits = replicates.run(job, inputs, 0, count, progress=advance)
    for side, (model, each) in enumerate(zip((null.model, full.model), fits, strict=True)):
        for index in np.flatnonzero(each.status > Status.NOT_IDENTIFIED):
            arrays = to_numpy(job.pair(inputs, index)[side])
            again, _ = rescue(model, arrays, host_take(each, index), Settings())
            each.status[index], each.loglik[index] = again.status, again.loglik
    status = np.maximum(fits[0].status, fits[1].status)
    status = np.where(status == Status.NOT_IDENTIFIED, Status.CONVERGED, status)
    warn_of_failures(status)
    statistics = np.maximum(2 * (fits[1].loglik - fits[0].loglik), 0.0)
    return statistics[status == 0], int((status != 0).sum())


def ratio_test(
    null: Estimate, full: Estimate, rows: int, method: str, replications: int, seed: int
) -> RatioTest:
    one_of("method", method, _METHODS)
    df = count_parameters(full.model, full.arrays) - count_parameters(null.model, null.arrays)
    if df < 1:
        raise DataError(
            f"{full.model.name} has no more parameters than {null.model.name}; give the smaller "
            "model first."
        )
    method = _choose(null, full) if method == "auto" else method
    statistic = 2 * (full.loglik - null.loglik)
    if statistic < -1e-3:
        raise DataError(
            f"{full.model.name} fits worse than {null.model.name}: either they are not nested, or "
            "its fit missed the maximum. Refit it with init= near the smaller model's estimates."
        )
    statistic = statistic if statistic > _TIE else 0.0
    if method == "bootstrap":
        draws, failed = _simulated(
            null, full, rows, whole_number("replications", replications, 19), seed
        )
        return RatioTest(
            statistic,
            df,
            float((1 + (draws >= statistic - _TIE).sum()) / (1 + len(draws))),
            method,
            failed,
        )
    p_value = chdtrc(df, statistic)
    if method == "mixture":
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return RatioTest(statistic, df, float(p_value), method)
