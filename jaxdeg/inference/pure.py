"""The covariance and the intervals of a maximum, as pure functions for `jit` and `vmap`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, one_of, probability
from jaxdeg.inference import information, probing, profile
from jaxdeg.inference.quantities import Quantity, Range
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import require_float64
from jaxdeg.solvers.maximize import Solution
from jaxdeg.solvers.status import Status


class Interval(NamedTuple):
    """The limits are NaN unless `status` is 0. It is the fit's own, if that failed."""

    lower: Array
    upper: Array
    status: Array


@compiling.quick(0)
def _covariance(model: Model, arrays: Readings, best: Solution) -> Array:
    directions = information.ellipsoid(model, best.params, arrays).directions
    columns = [
        jnp.where(best.boundary[name] | ~best.converged, jnp.nan, directions[name][:, *position])
        for name, parameter in model.parameters(arrays).items()
        for position in parameter.entries()
    ]
    return jnp.stack(columns) @ jnp.stack(columns).T


def covariance(model: Model, arrays: Readings, best: Solution) -> Array:
    """The inverse of the observed information, for the result of `maximize`.

    It has a row for each scalar, in the order of `fit.cov_params()`. Those of a parameter on its
    boundary are NaN, and so is all of it if the fit failed.
    """
    require_float64()
    return _covariance(adapted(model, arrays), arrays, best)


@compiling.quick(0, 3, 4, 5)
def _interval(
    model: Model, arrays: Readings, best: Solution, of: Callable, method: str, root: float
) -> Interval:
    value, sides = jnp.asarray(of(best.params), float), np.array([-1.0, 1.0])
    if value.size != 1:
        raise DataError(f"interval takes a function that gives one number, not {value.shape}.")
    quantity = Quantity(np.zeros(1, int), np.array([Range.REAL]), None, of)
    if method == "wald":
        directions = information.ellipsoid(model, best.params, arrays).directions
        error = jnp.linalg.norm(information.slopes(quantity, best.params, directions))
        away = information.off_boundary(model, best.params, arrays)
        moved = {k: jnp.where(best.boundary[k], away[k], x) for k, x in best.params.items()}
        before, after = jax.lax.map(
            quantity, jax.tree.map(lambda *x: jnp.stack(x), best.params, moved)
        )
        limits = jnp.where(before == after, value.ravel() + sides * root * error, jnp.nan)
    else:

        def limit(side: Array) -> Array:
            goal = profile.Goal(best.loglik, root, side, Range.REAL, model.is_costly)
            return probing.searched(model, arrays, quantity, best.params, value.sum(), goal).limit

        limits = jax.lax.map(limit, sides)
    status = jnp.where(best.converged & jnp.isnan(limits).any(), Status.NOT_FINITE, best.status)
    lower, upper = jnp.where(status == 0, limits, jnp.nan)
    return Interval(lower, upper, status)


def interval(
    model: Model,
    arrays: Readings,
    best: Solution,
    of: Callable[[Params], Array],
    method: str = "profile",
    level: float = 0.95,
) -> Interval:
    """A confidence interval for a scalar function `of` the parameters, about `best`.

    `method` is "profile" or "wald". Wald's is symmetric on the function's own scale, and fails
    where the function depends on a parameter that is on its boundary.
    """
    require_float64()
    one_of("method", method, ("profile", "wald"))
    if not callable(of):
        raise DataError(f"of must be a function of params, such as lambda p: p[{of!r}].")
    root = float(ndtri(0.5 + probability("level", level) / 2))
    return _interval(adapted(model, arrays), arrays, best, of, method, root)
