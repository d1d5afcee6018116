"""The parametric bootstrap on the data's own design, and the limits that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.alerts import issue
from jaxdeg.data.errors import DataError, FitWarning, whole_number
from jaxdeg.inference import information
from jaxdeg.inference import quantities as q
from jaxdeg.inference.quantities import Quantity
from jaxdeg.inference.request import Estimate, Request, normal_limits
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import batch, replicates
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.single import rescue
from jaxdeg.solvers.status import Status

_FEWEST = 20  # refits, for an interval
TOLERATED_FAILURES = 0.01


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits of data simulated from a fit.

    Attributes:
        params: The estimates of the refits that converged, stacked along a first axis.
        loglik: Their log-likelihoods.
        status: A `Status` code for every replicate, failed ones included.
        seed: The seed that reproduces them.
    """

    params: Params = field(repr=False)
    loglik: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)
    seed: int

    @property
    def replications(self) -> int:
        return len(self.status)

    @property
    def failed(self) -> int:
        """How many refits did not converge, even when retried."""
        return int((self.status != Status.CONVERGED).sum())

    def __repr__(self) -> str:
        return (
            f"Bootstrap({self.replications} replications, {self.failed} failed, seed {self.seed})"
        )


def warn_of_failures(status: np.ndarray) -> None:
    codes, counts = np.unique(status[status != Status.CONVERGED], return_counts=True)
    if counts.sum() > TOLERATED_FAILURES * len(status):
        kinds = ", ".join(
            f"{n} {Status(code).label}" for code, n in zip(codes, counts, strict=True)
        )
        issue(
            FitWarning(
                f"{counts.sum()} of {len(status)} refits failed ({kinds}) and are left out, so the "
                "rest may understate the uncertainty. A smaller model would be more stable."
            )
        )


@in_float64
def bootstrap(
    model: Model,
    params: Params,
    arrays: Readings,
    replications: int,
    seed: int,
    width: int | None = None,
) -> Bootstrap:
    count, key = whole_number("replications", replications), batch.root_key(seed)
    issue(*map(FitWarning, model.simulation_notes(params)))
    with progress_bar("Bootstrap", count) as advance:
        fits = replicates.run(batch.Refit(model), (arrays, params, key), 0, count, width, advance)
    for index in np.flatnonzero(~fits.converged):
        data = batch.for_refit(model, params, arrays, key, index)
        again, _ = rescue(model, data, host_take(fits, index), Settings(), params)
        fits.status[index], fits.loglik[index] = again.status, again.loglik
        for name, value in again.params.items():
            fits.params[name][index] = value
    warn_of_failures(fits.status)
    good = host_take(fits, fits.converged)
    return Bootstrap({name: good.params[name] for name in params}, good.loglik, fits.status, seed)


def _per_replicate(function: Callable[[np.ndarray], Array], boot: Bootstrap) -> np.ndarray:
    count = len(boot.loglik)
    if count < _FEWEST:
        raise DataError(
            f"Only {count} refits converged: too few for an interval. Use a smaller model."
        )
    return batch.in_chunks(function, count, 64)


@compiling.full(0)
def _replicate_errors(
    model: Model,
    params: Params,
    arrays: Readings,
    quantity: Quantity,
    key: Array,
    numbers: Array,
    estimates: Params,
) -> Array:
    def one(replicate: tuple[Array, Params]) -> Array:
        data = batch.for_refit(model, params, arrays, key, replicate[0])
        return information.figures(model, "observed", (quantity,), data, replicate[1])[1]

    return jax.lax.map(one, (numbers, estimates))


def _order_statistics(draws: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """Quantiles by column, without interpolation. NaN sorts last, and is left out."""
    count = (~np.isnan(draws)).sum(0)
    ranks = np.clip(np.round(tails * (count + 1)) - 1, 0, np.maximum(count - 1, 0))
    return np.take_along_axis(np.sort(draws, 0), ranks.astype(int), 0)


def _studentized(
    value: np.ndarray,
    error: np.ndarray,
    draws: np.ndarray,
    errors: np.ndarray,
    ranges: np.ndarray,
    tails: np.ndarray,
) -> np.ndarray:
    """Bootstrap-t limits; NaN where too many refits are on a boundary.

    A variance is studentized as it is, not in logs. Its estimate plus the noise is a scale family,
    so that ratio is pivotal.
    """
    power = np.where(ranges == q.Range.SD, 2, 1)
    is_variance = np.isin(ranges, (q.Range.VARIANCE, q.Range.SD))
    ranges = np.where(is_variance, q.Range.REAL, ranges)
    with np.errstate(all="ignore"):
        error, errors = error * power * value ** (power - 1), errors * power * draws ** (power - 1)
        value, draws = value**power, draws**power
        gap = q.unbounded(draws, ranges) - q.unbounded(value, ranges)
        pivots = gap / (errors * q.stretch(draws, ranges))
        # A refit on a boundary is infinitely far away, whatever rounding left of its error.
        is_edge = (np.abs(pivots) > 1e3) | np.isinf(gap) | (is_variance & (draws == 0))
        is_edge |= (ranges == q.Range.CORRELATION) & (np.abs(draws) > 1 - 1e-9)
        z = -_order_statistics(np.where(is_edge, gap * np.inf, pivots), tails)[::-1]
        limits = normal_limits(value, error, ranges, np.where(np.isfinite(z), z, np.nan))
        return np.where(is_variance, np.maximum(limits, 0.0) ** (1 / power), limits)


def limits(
    value: np.ndarray,
    error: Any,
    draws: np.ndarray,
    errors: Any,
    ranges: np.ndarray,
    request: Request,
) -> np.ndarray:
    """For each column of `draws`, where a failed refit is NaN. Only "t" needs standard errors."""
    tails, count = (
        np.broadcast_to(request.tails[:, None], (2, len(value))),
        (~np.isnan(draws)).sum(0),
    )
    if request.method == "bc":
        below = ((draws < value).sum(0) + (draws == value).sum(0) / 2 + 0.5) / (count + 1)
        tails = ndtr(2 * ndtri(below) + ndtri(tails))
    if request.method == "t":
        found = _studentized(value, error, draws, errors, ranges, tails)
    else:
        found = _order_statistics(draws, tails)
    return np.where(count < _FEWEST, np.nan, found)


def from_bootstrap(
    fit: Estimate,
    quantity: Quantity,
    value: np.ndarray,
    error: np.ndarray,
    boot: Bootstrap,
    request: Request,
) -> np.ndarray:
    draws = _per_replicate(lambda i: q.evaluate(quantity, host_take(boot.params, i)), boot)
    errors = None
    if request.method == "t":
        numbers, key = np.flatnonzero(boot.status == 0), batch.root_key(boot.seed)
        given = fit.model, fit.params, fit.design(), quantity, key
        errors = _per_replicate(
            lambda i: _replicate_errors(*given, numbers[i], host_take(boot.params, i)), boot
        )
    return limits(value, error, draws, errors, quantity.ranges, request)
