"""The spread of curves and readings, for tables: weighted Sobol points about the mode."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.life import Subject
from jaxdeg.life.exposure import CALENDAR
from jaxdeg.numerics import compiling, sampling
from jaxdeg.numerics.linalg import outer
from jaxdeg.numerics.quadrature import sobol_normals


def points(form: Form, count: int) -> np.ndarray:
    """For the effects, and two more rows for a reading's error and its rounding."""
    return sobol_normals(form.size + 2, count).reshape(form.size + 2, -1)


def _curves(subject: Subject, params: Params, ages: Array, points: Array) -> tuple[Array, Array]:
    """h of the true level by age and point, and the points' weights."""
    form = subject.form
    if not form.size:
        return form.mean(params, ages)[:, None] + 0 * points[0], jnp.full(
            points.shape[1], 1 / points.shape[1]
        )
    (effects, log_density), u = subject.belief(params), points[: form.size].T
    wide = u if subject.history is None else 1.25 * u
    return form.mean(params, ages[:, None], effects(wide)), jax.nn.softmax(
        log_density(wide) + (u**2).sum(1) / 2
    )


def _summed(values: Array, weights: Array, level: Array) -> Array:
    """The mean, sd, median and band, along a first axis."""
    mean, order = values @ weights, jnp.argsort(values)
    shares = jnp.cumsum(weights[order], 1) - weights[order] / 2
    p = 0.5 + jnp.array([0.0, -0.5, 0.5]) * level
    ends = jax.vmap(jnp.interp, (None, 0, 0))(p, shares, jnp.take_along_axis(values, order, 1))
    return jnp.vstack([mean, jnp.sqrt((values - mean[:, None]) ** 2 @ weights), ends.T])


@compiling.quick(5)
def ahead(
    subject: Subject,
    params: Params,
    elapsed: Array,
    level: Array,
    points: Array,
    has_error: bool,
    width: Array,
) -> Array:
    """Of the readings if `has_error`, else of the true levels."""
    curves, weights = _curves(subject, params, subject.ages(params, elapsed), points)
    values = subject.form.h_inverse(
        curves + has_error * params["noise_sd"] * subject.form.error.from_normal(points[-1])
    )
    return _summed(values + has_error * width * (ndtr(points[-2]) - 0.5), weights, level)


@compiling.full(0)
def behind(form: Form, params: Params, arrays: Readings, level: Array, points: Array) -> Array:
    """Of the true level behind every reading, shaped (figure, line, reading)."""

    def one(line: Readings) -> Array:
        history = jax.tree.map(lambda x: x[None], line)
        curves, weights = _curves(Subject(history, 0.0, CALENDAR, form), params, line.time, points)
        return _summed(form.h_inverse(curves), weights, level)

    each = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(arrays.value), *x.shape[1:])), arrays)
    return jax.lax.map(one, each).swapaxes(0, 1)


@compiling.quick(0)
def innovations(form: Form, params: Params, arrays: Readings) -> Array:
    """Each reading standardised given earlier ones, with the curve linear about the mode.

    An interval is replaced by a point that is drawn from it, always alike.
    """
    sd, root = params["noise_sd"], form.root(params)

    def one(line: likelihood.Line, share: Array) -> Array:
        z, slopes = jnp.zeros(0), jnp.zeros((0, len(line.time)))
        if form.size:
            z = likelihood.mode(form, params, root, line)[0]
            mean, slopes = likelihood.linearised(form, params, root, line.time, z)
        else:
            mean = form.mean(params, line.time)
        off = form.error.to_normal((line.value - mean) / sd)
        if line.cells is not None:
            low, high = map(form.error.to_normal, likelihood.bounds(line, mean, sd))
            flip = jnp.where(low + high > 0, -1.0, 1.0)
            inside = flip * ndtri(share * ndtr(flip * low) + (1 - share) * ndtr(flip * high))
            off = jnp.where(line.cells[0], jnp.clip(inside, low, high).clip(-40, 40), off)

        def learn(belief: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], Array]:
            (centre, cov), (lever, seen) = belief, inputs
            link, misfit = cov @ lever, seen - centre @ lever
            variance = 1 + lever @ link
            return (
                centre + link * misfit / variance,
                cov - outer(link, link) / variance,
            ), misfit / jnp.sqrt(variance)

        return jax.lax.scan(
            learn, (0 * z, jnp.eye(len(z))), (slopes.T / sd, off + z @ slopes / sd)
        )[1]

    shares = ndtr(sampling.normal(jax.random.key(0), arrays.value.shape))
    return jax.vmap(one)(likelihood.lines(form, arrays), shares)
