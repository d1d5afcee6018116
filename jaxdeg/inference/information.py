"""Fisher information, and the standard errors that follow by the delta method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.objective import Objective, takes_differences
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.inference.quantities import Quantity
from jaxdeg.inference.request import Estimate
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.linalg import cholesky, eigh, invert
from jaxdeg.solvers.visits import Visitor

SIMULATIONS = 1000  # data sets behind the expected information, for models with no formula
_RIDGE = 1e-9  # a boundary coordinate carries no expected information, and moves nothing


def derivatives_over(model: Model, transform: Transform, arrays: Readings) -> newton.Derivatives:
    """Of the log-likelihood, in coordinates that may have come from other readings.

    A model that is differenced keeps its own objective's way to do that.
    """
    objective = model.objective_on(arrays) if takes_differences(model) else Objective(model, arrays)
    objective.transform = transform
    return objective.derivatives


def observed(model: Model, transform: Transform, theta: Array, arrays: Readings) -> Array:
    both = derivatives_over(model, transform, arrays)
    if not takes_differences(model):
        return -both(theta)[2]
    return -jax.lax.fori_loop(
        0, 2, lambda _, near: both(theta, near)[2], jnp.outer(0 * theta, theta)
    )


def expected(model: Model, transform: Transform, theta: Array, arrays: Readings) -> Array:
    truth = transform.params(theta)
    if model.provides("expected_log_likelihood") and not arrays.is_gauged:
        exact = jax.hessian(
            lambda t: model.expected_log_likelihood(transform.params(t), truth, arrays)
        )
        return _RIDGE * jnp.eye(len(theta)) - exact(theta)

    def add(index: Array, total: Array) -> Array:
        key = jax.random.fold_in(jax.random.key(0), index)
        return total + observed(model, transform, theta, model.simulate(key, truth, arrays))

    mean = jax.lax.fori_loop(0, SIMULATIONS, add, jnp.zeros((len(theta), len(theta)))) / SIMULATIONS
    values, vectors = eigh(mean)  # noise can turn a boundary's 0 negative
    return (vectors * (jnp.abs(values) + _RIDGE)) @ vectors.T


class Ellipsoid(NamedTuple):
    """The normal approximation about an estimate, by axes one standard error long.

    Attributes:
        theta: The estimate's coordinates.
        axes: The axes in coordinates, a row each.
        directions: The same as changes in `params`, stacked.
    """

    theta: Array
    axes: Array
    directions: Params


@compiling.once(0)
def _ellipsoid_of(model: Model, arrays: Readings, theta: Array, matrix: Array) -> Ellipsoid:
    transform, axes = Transform(model.parameters(arrays)), cholesky(invert(matrix)[0]).T
    directions = jax.vmap(lambda axis: jax.jvp(transform.params, (theta,), (axis,))[1])(axes)
    return Ellipsoid(theta, axes, directions)


@compiling.quick(0, 3)
def ellipsoid(
    model: Model, params: Params, arrays: Readings, information: str = "observed"
) -> Ellipsoid:
    transform = Transform(model.parameters(arrays))
    theta = transform.coordinates(params)
    matrix = (observed if information == "observed" else expected)(model, transform, theta, arrays)
    return _ellipsoid_of(model, arrays, theta, matrix)


def of_one_fit(fit: Estimate, information: str = "observed") -> Ellipsoid:
    """`ellipsoid`, found once. A costly model's comes from the program that fitted it."""

    def find() -> Ellipsoid:
        if information != "observed" or not takes_differences(fit.model):
            return ellipsoid(fit.model, fit.params, fit.arrays, information)
        theta = (visitor := Visitor(fit.model, fit.arrays, fit.params)).placed.theta
        first = visitor.derivatives(theta, np.outer(0 * theta, theta))[2]
        return _ellipsoid_of(fit.model, fit.arrays, theta, -visitor.derivatives(theta, first)[2])

    return fit.recall(information, lambda: jax.device_get(find()))


@compiling.once(0)
def off_boundary(model: Model, params: Params, arrays: Readings) -> Params:
    """Parameters nearby, with every coordinate moved by a different amount."""
    transform = Transform(model.parameters(arrays))
    return transform.params(transform.coordinates(params) + jnp.linspace(0.2, 0.3, transform.size))


@compiling.quick()
def slopes(quantity: Quantity, params: Params, directions: Params) -> Array:
    """How the quantity changes along each direction."""
    return jax.vmap(lambda direction: jax.jvp(quantity, (params,), (direction,))[1])(directions)


@compiling.quick(0, 1)
def figures(
    model: Model,
    kind: str | None,
    quantities: tuple[Quantity, ...],
    arrays: Readings,
    params: Params,
) -> tuple[Array, Array | None]:
    """The quantities of one fit; and given a `kind` of information, their standard errors."""

    def values(params: Params) -> Array:
        return jnp.concatenate([quantity(params) for quantity in quantities])

    if kind is None:
        return values(params), None
    along = jax.vmap(lambda x: jax.jvp(values, (params,), (x,)), out_axes=(None, 0))
    found, slopes = along(ellipsoid(model, params, arrays, kind).directions)
    return found, jnp.sqrt((slopes**2).sum(0))
