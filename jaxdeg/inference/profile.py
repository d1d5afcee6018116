"""Profile-likelihood limits for any smooth function h of the parameters.

Maximising ℓ - (h - c)²/(2s²) lands exactly on the profile curve, whatever c and s are, and needs
no constrained solver. The pull c is then moved until the likelihood has dropped far enough.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Chart, Params
from jaxdeg.core.readings import Readings
from jaxdeg.inference.quantities import Quantity, Range, evaluate_at
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate

_STIFFNESS = 0.5  # s, in standard errors
_NUDGE = 1e-6
_FAR = 1e4  # standard errors, beyond which a limit counts as absent
_ENDS = {Range.VARIANCE: (0.0, np.inf), Range.SD: (0.0, np.inf), Range.CORRELATION: (-1.0, 1.0)}


def _working(value: Array, where: Array) -> Array:
    """h: smooth in the coordinates, and finite on a boundary that can be reached."""
    log = jnp.log(jnp.where(where == Range.POSITIVE, value, 1.0))
    return jnp.where(where == Range.POSITIVE, log, jnp.where(where == Range.SD, value**2, value))


def _host_working(value: np.ndarray, where: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        if where == Range.POSITIVE:
            return np.log(value)
        return value**2 if where == Range.SD else value


def _natural(h: float, where: int) -> float:
    if where == Range.POSITIVE:
        with np.errstate(over="ignore"):
            return np.exp(h)
    return np.sqrt(max(h, 0.0)) if where == Range.SD else h


@functools.partial(jax.jit, static_argnums=0)
def _pulled(
    model: Model, arrays: Readings, quantity: Quantity, theta: Array, pull: Array, slack: Array
) -> tuple[Array, Array, Params, Array]:
    chart = Chart(model.parameters(arrays))

    def h(theta: Array) -> Array:
        return _working(quantity(chart.params(theta)), quantity.ranges)[0]

    likelihood = newton.autodiff(lambda theta: model.log_likelihood(chart.params(theta), arrays))

    def derivatives(theta: Array) -> tuple[Array, Array, Array]:
        # The curvature of h only steers the search. Differences of its gradient serve as well as
        # autodiff, and for a quantile they compile in a tenth of the time.
        nudges = _NUDGE * jnp.eye(len(theta) + 1, len(theta), -1)
        values, slopes = jax.vmap(jax.value_and_grad(h))(theta + nudges)
        bend, strain = (slopes[1:] - slopes[0]) / _NUDGE, (values[0] - pull) / slack**2
        value, grad, hessian = likelihood(theta)
        hessian -= jnp.outer(slopes[0], slopes[0]) / slack**2 + strain * (bend + bend.T) / 2
        return value - (strain * slack) ** 2 / 2, grad - strain * slopes[0], hessian

    state = iterate(functools.partial(newton.step, derivatives), newton.init(theta), 200).state
    point = chart.params(state.theta)
    return state.theta, model.log_likelihood(point, arrays), point, state.gain < 1e-4


def limit(
    model: Model,
    arrays: Readings,
    quantity: Quantity,
    theta: np.ndarray,
    values: np.ndarray,
    top: float,
    root: float,
    side: int,
) -> float:
    """The limit on one `side` (±1) of the maximum at `theta`, whose log-likelihood is `top`.

    There √(2·drop) equals `root`. `values` is the quantity at the maximum, then at points about one
    standard error away. The result is NaN if the search fails.
    """
    where = int(quantity.ranges[0])
    h = _host_working(values, where)
    if not np.isfinite(h[0]):
        return values[0]
    moves = np.abs(h[1:] - h[0])
    unit = np.sqrt((moves[np.isfinite(moves)] ** 2).sum() / 2)
    end = _ENDS.get(Range(where), (-np.inf, np.inf))[side > 0]
    if unit == 0 or abs(h[0] - end) < 1e-7 * unit:
        return values[0]

    near, far = (0.0, 0.0, h[0]), None  # (pull in units, root of the deviance, h), on either side
    pull = root * (1 + _STIFFNESS**2)
    for attempt in range(60):
        found = _pulled(
            model, arrays, quantity, theta, h[0] + side * pull * unit, _STIFFNESS * unit
        )
        point, loglik, params, is_sound = jax.device_get(found)
        reached = _host_working(evaluate_at(quantity, params), where).item()
        if not is_sound:
            if pull - near[0] < 1e-3 * max(pull, 1.0):
                return np.nan
            pull = (near[0] + pull) / 2
            continue
        drop = np.sqrt(2 * max(top - loglik, 0.0))
        if abs(drop - root) < 1e-6:
            return _natural(reached, where)
        if drop < root:
            near, theta = (pull, drop, reached), point
        else:
            far = (pull, drop, reached)
        if far is None:
            if abs(reached - end) < 1e-7 * unit:
                return end
            if pull > _FAR:
                has_stopped = abs(reached - h[0]) < 0.5 * _FAR * unit
                return _natural(reached if has_stopped else side * np.inf, where)
            pull *= min(4.0, 1.02 * root / max(drop, 1e-9))
            pull *= 2.0 if attempt > 3 else 1.0
            continue
        share = (root - near[1]) / (far[1] - near[1])
        if far[1] - near[1] < 1e-3 or far[0] - near[0] < 1e-9 * far[0]:
            return _natural(near[2] + share * (far[2] - near[2]), where)
        pull = near[0] + (far[0] - near[0]) * (0.5 if attempt % 4 == 3 and attempt > 4 else share)
    return np.nan
