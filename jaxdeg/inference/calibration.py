"""How far the signed root of the likelihood ratio really strays, by a parametric bootstrap.

Data is drawn from the best parameters at a profile limit, where the root's law is all but free of
the other parameters. Each replicate is fitted freely, and then pulled back to the limit by a stiff
penalty, from which the root follows as in `profile`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Chart
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import bluntness, derivatives_of
from jaxdeg.inference.quantities import Quantity, Range
from jaxdeg.inference.terrain import Slope, Terrain, height
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.tails import straighten
from jaxdeg.solvers import batch

_STIFFNESS = 0.25  # in standard errors
_ENOUGH = 2e-4  # twice the log-likelihood still to be had


class _Limit(NamedTuple):
    """The point, the derivatives of h there, the penalty's width, and the log of any time."""

    theta: Any
    grad: Any
    bend: Any
    slack: Any
    last: Any


class _Ascent(NamedTuple):
    state: newton.Newton
    strain: Array

    @property
    def done(self) -> Array:
        return self.state.done | (self.state.gain < _ENOUGH)


def _distance(chart: Chart, quantity: Quantity | None, at: _Limit) -> Any:
    """A function of θ that is about h less its value at the limit, with its gradient."""
    if quantity is None:
        return jax.value_and_grad(
            lambda x: (x - at.theta) @ (at.grad + at.bend @ (x - at.theta) / 2)
        )

    @jax.jit  # traced once
    @jax.value_and_grad
    def own(theta: Array) -> Array:
        h = height(chart, quantity, jnp.append(theta, at.last))
        return jnp.where(quantity.ranges[0] == Range.LOG_ODDS, straighten(h), h)

    base, slope = own(at.theta)
    scale = jnp.nan_to_num(at.grad @ slope / (slope @ slope), nan=1.0)

    def distance(theta: Array) -> tuple[Array, Array]:
        value, grad = own(theta)
        return scale * (value - base), scale * grad

    return distance


@compiling.full(0)
def _roots(
    model: Model,
    arrays: Readings,
    quantity: Quantity | None,
    at: _Limit,
    key: Array,
    indices: Array,
) -> Array:
    """Positive where a replicate's estimate is above the limit, and NaN where a fit failed."""
    chart, blunt = Chart(model.parameters(arrays)), bluntness(model)
    distance, truth = _distance(chart, quantity, at), chart.params(at.theta)

    def one(index: Array) -> Array:
        data = batch.resample(model, truth, arrays, key, index)
        slopes = derivatives_of(model, data, lambda x: model.log_likelihood(chart.params(x), data))

        def climb(_: None, is_pulled: Array) -> tuple[None, tuple[Array, Array]]:
            def step(run: _Ascent) -> _Ascent:
                theta = newton.propose(run.state)
                value, grad, hessian = slopes(theta, *[run.state.hessian] * (blunt > 1))
                gap, lean = jax.lax.cond(is_pulled, distance, lambda x: (0 * x[0], 0 * x), theta)
                strain, lean = gap / at.slack, lean / at.slack
                hessian -= jnp.outer(lean, lean) + strain / at.slack * at.bend
                value -= strain**2 / 2
                state = newton.judge(run.state, theta, value, grad - strain * lean, hessian)
                return _Ascent(state, jnp.where(state.value == value, strain, run.strain))

            first = newton.init(at.theta)._replace(radius=jnp.array(1.0))
            state, strain = iterate(step, _Ascent(first, jnp.zeros(())), 80).state
            top = jnp.where(state.gain < 0.01, state.value + state.gain / 2, jnp.nan)
            return None, (top, strain)

        (free, pulled), (_, strain) = jax.lax.scan(climb, None, jnp.array([False, True]))[1]
        squares = 2 * jnp.maximum(free - pulled, 0.0)
        return (
            jnp.sign(strain)
            * squares
            / jnp.sqrt(jnp.maximum(squares - strain**2, squares / 4) + 1e-300)
        )

    return batch.batched(one, indices, batch.lanes(batch.work(arrays, model)))


class Calibration:
    """One request's replicates, and a count of those that failed."""

    def __init__(self, replications: int, seed: int, tail: float) -> None:
        self.replications, self.key, self.tail = replications, batch.root_key(seed), tail
        self.tried = self.failed = 0

    def root(self, terrain: Terrain, h: Slope, bend: np.ndarray, error: float, side: int) -> float:
        """The size of the root that leaves `tail` beyond the limit `h`, on a `side` that is ±1.

        A quantity that is costly to work out is replaced by its expansion to second order.
        """
        quantity, last = terrain.pinned(h.value)
        is_costly = terrain.is_sampled or quantity.source == "mean"
        at = _Limit(h.theta, h.grad, np.nan_to_num(bend), _STIFFNESS * error, last)
        given = terrain.model, terrain.arrays, None if is_costly else quantity, at, self.key
        roots = batch.in_threaded_chunks(lambda i: _roots(*given, i), self.replications, 80)
        found = np.sort(-side * roots[~np.isnan(roots)])
        self.tried, self.failed = self.tried + len(roots), self.failed + len(roots) - len(found)
        if 2 * len(found) < len(roots):
            return np.nan
        return max(np.quantile(found, 1 - self.tail, method="weibull"), 0.05)
