"""Limits from a bootstrap: percentile, bias-corrected and bootstrap-t."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError
from jaxdeg.inference import information
from jaxdeg.inference import quantities as q
from jaxdeg.inference.bootstrap import Bootstrap
from jaxdeg.inference.quantities import Quantity
from jaxdeg.inference.request import Estimate, Request, normal_limits
from jaxdeg.numerics import compiling
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import batch

_FEWEST = 20  # refits, for an interval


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
