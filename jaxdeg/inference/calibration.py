"""How far the signed root of the likelihood ratio really strays, by a parametric bootstrap.

Data is drawn from the best parameters at a point on the profile. Each replicate is fitted freely,
and then pulled back towards the limit by a stiff penalty, as in `profile`. The penalty is on the
quantity's expansion to second order, so one program serves every quantity of a model. The quantity
itself is then worked out for the replicates in the tail, and corrects their roots.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Chart
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import bluntness, derivatives_of
from jaxdeg.inference.terrain import Slope, Terrain
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.solvers import batch, replicates

_STIFFNESS = 0.25  # the penalty's width, in standard errors
_ENOUGH = 2e-3  # twice the log-likelihood still to be had, which is then added


class _Limit(NamedTuple):
    """The point, and the derivatives of h there in units of the penalty's width."""

    theta: Any
    grad: Any
    bend: Any

    def strain(self, theta: Any) -> tuple[Any, Any]:
        """How far h is from the limit, and the gradient of that."""
        move = theta - self.theta
        turn = (move[..., None, :] * self.bend).sum(-1)
        return (move * (self.grad + turn / 2)).sum(-1), self.grad + turn


class _Ascent(NamedTuple):
    state: newton.Newton

    @property
    def done(self) -> Array:
        return self.state.done | (self.state.gain < _ENOUGH)


class _Refits(batch.Resampling):
    is_brief = True

    def __call__(self, inputs: tuple[Readings, _Limit, Array], index: Array) -> Array:
        """Twice what the penalty costs, or NaN if a fit failed; then the pulled point."""
        model, (arrays, at, key) = self.model, inputs
        chart, is_blunt = Chart(model.parameters(arrays)), bluntness(model) > 1
        truth = chart.params(at.theta)
        data = batch.resample(model, truth, arrays, key, index)
        slopes = derivatives_of(model, data, lambda x: model.log_likelihood(chart.params(x), data))

        def climb(_: Array, weight: Array) -> tuple[Array, Array]:
            def step(run: _Ascent) -> _Ascent:
                theta = newton.propose(run.state)
                value, grad, hessian = slopes(theta, *[run.state.hessian] * is_blunt)
                strain, lean = (weight * x for x in at.strain(theta))
                hessian -= jnp.outer(lean, lean) + strain * at.bend
                value, grad = value - strain**2 / 2, grad - strain * lean
                return _Ascent(newton.judge(run.state, theta, value, grad, hessian))

            first = newton.init(at.theta)._replace(radius=jnp.ones(()))
            state = iterate(step, _Ascent(first), 100).state.state
            end = jnp.where(state.gain < _ENOUGH, newton.propose(state), state.theta)
            return end, jnp.where(state.gain < 0.02, 2 * state.value + state.gain, jnp.nan)

        theta, tops = jax.lax.scan(climb, at.theta, jnp.array([0.0, 1.0]))
        return jnp.append(jnp.maximum(tops[0] - tops[1], 0.0), theta)


class Calibration:
    """One request's replicates, and a count of those that failed."""

    def __init__(self, replications: int, seed: int, tail: float) -> None:
        self.replications, self.key, self.tail = replications, batch.root_key(seed), tail
        self.tried = self.failed = 0

    def root(self, terrain: Terrain, h: Slope, bend: np.ndarray, error: float, side: int) -> float:
        """The size of the root that leaves `tail` beyond the limit `h`, on a `side` that is ±1."""
        width = _STIFFNESS * error
        at = _Limit(h.theta, h.grad / width, np.nan_to_num(bend) / width)
        inputs = terrain.arrays, at, self.key
        rows = replicates.run(_Refits(terrain.model), inputs, 0, self.replications)
        rows = rows[np.isfinite(rows).all(1)]
        self.tried += self.replications
        self.failed += self.replications - len(rows)
        if 2 * len(rows) < self.replications:
            return np.nan
        # At the pulled point the root is `reached`, and the strain gives its slope in h.
        cost, thetas, strain = rows[:, 0], rows[:, 1:], at.strain(rows[:, 1:])[0]
        reached = np.sqrt(np.maximum(cost - strain**2, cost / 4) + 1e-300)
        roots = -side * np.sign(strain) * cost / reached
        for row in np.argsort(-roots)[: int(3 * self.tail * len(rows)) + 2]:
            guess = h.value + strain[row] * width
            off = np.nan_to_num(terrain.slope(thetas[row], guess).value - guess) / width
            roots[row] -= side * np.clip(off * abs(strain[row]) / reached[row], -1.0, 1.0)
        return max(np.quantile(roots, 1 - self.tail, method="weibull"), 0.05)
