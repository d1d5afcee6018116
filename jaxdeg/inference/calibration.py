"""How far the signed root of the likelihood ratio really strays, by a parametric bootstrap.

Data is drawn from the best parameters at a point on the profile. Each replicate is fitted freely,
and then pulled back towards the limit by a stiff penalty, as in `profile`. The penalty is on the
quantity's expansion to second order, so one program serves every quantity of a model. The quantity
itself is then worked out for the replicates in the tail, and corrects their roots.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Transform
from jaxdeg.core.readings import Readings
from jaxdeg.inference.information import derivatives_over
from jaxdeg.inference.profile import Probe
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.solvers import batch

_STIFFNESS = 0.25  # the penalty's width, in standard errors
_ENOUGH = 2e-3  # twice the log-likelihood still to be had, which is then added


class Penalty(NamedTuple):
    """A point, and the derivatives of h there in units of the penalty's width."""

    theta: Any
    grad: Any
    curvature: Any

    def strain(self, theta: Any) -> tuple[Any, Any]:
        """How far h is from the limit, and the gradient of that."""
        move = theta - self.theta
        turn = (move[..., None, :] * self.curvature).sum(-1)
        return (move * (self.grad + turn / 2)).sum(-1), self.grad + turn


class _Ascent(NamedTuple):
    state: newton.Newton

    @property
    def done(self) -> Array:
        return self.state.done | (self.state.gain < _ENOUGH)


def refit(model: Model, arrays: Readings, at: Penalty, key: Array, index: Array) -> Array:
    """For one replicate: twice what the penalty costs, or NaN if a fit failed; then its point."""
    transform = Transform(model.parameters(arrays))
    data = batch.for_refit(model, transform.params(at.theta), arrays, key, index)
    slopes = derivatives_over(model, transform, data)

    def ascend(_: Array, weight: Array) -> tuple[Array, Array]:
        def step(run: _Ascent) -> _Ascent:
            theta = newton.propose(run.state)
            value, grad, hessian = slopes(theta, run.state.hessian)
            strain, lean = (weight * x for x in at.strain(theta))
            hessian -= jnp.outer(lean, lean) + strain * at.curvature
            value, grad = value - strain**2 / 2, grad - strain * lean
            return _Ascent(newton.judge(run.state, theta, value, grad, hessian))

        first = newton.init(at.theta)._replace(radius=jnp.ones(()))
        state = iterate(step, _Ascent(first), 100).state.state
        end = jnp.where(state.gain < _ENOUGH, newton.propose(state), state.theta)
        return end, jnp.where(state.gain < 0.02, 2 * state.value + state.gain, jnp.nan)

    theta, tops = jax.lax.scan(ascend, at.theta, jnp.array([0.0, 1.0]))
    return jnp.append(jnp.maximum(tops[0] - tops[1], 0.0), theta)


class Calibration:
    """The share that each limit should leave beyond it, and a count of the refits that failed."""

    def __init__(self, tail: float) -> None:
        self.tail, self.tried, self.failed = tail, 0, 0

    def roots(
        self,
        at: Probe,
        errors: np.ndarray,
        sides: np.ndarray,
        refits: Callable[[Penalty], np.ndarray],
        heights: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """For each of some limits, the size of the root that leaves `tail` beyond it.

        `refits` gives `refit` by limit and replicate. `heights` gives h at points, from guesses.
        """
        width, sides = _STIFFNESS * errors[:, None], sides[:, None]
        penalty = Penalty(
            at.theta, at.slope / width, np.nan_to_num(at.curvature) / width[..., None]
        )
        rows = refits(penalty)
        is_good = np.isfinite(rows).all(2)
        self.tried, self.failed = self.tried + is_good.size, self.failed + int((~is_good).sum())
        cost, thetas = np.where(is_good, rows[..., 0], np.nan), rows[..., 1:]
        strain = Penalty(*(x[:, None] for x in penalty)).strain(thetas)[0]
        # At the pulled point the root is `reached`, and the strain gives its slope in h.
        reached = np.sqrt(np.maximum(cost - strain**2, cost / 4) + 1e-300)
        roots, count = -sides * np.sign(strain) * cost / reached, is_good.sum(1)
        each = np.arange(len(roots))[:, None]
        far = each, np.argsort(-roots, 1)[:, : int(3 * self.tail * roots.shape[1]) + 2]
        guesses = at.h[:, None] + strain[far] * width
        off = np.nan_to_num(heights(thetas[far], guesses) - guesses) / width
        roots[far] -= sides * np.clip(off * np.abs(strain[far]) / reached[far], -1.0, 1.0)
        place = np.clip((1 - self.tail) * (count + 1) - 1, 0, np.maximum(count - 1, 0))[:, None]
        low, high = np.sort(roots, 1)[each, np.hstack([place // 1, -(-place // 1)]).astype(int)].T
        found = np.maximum(low + (high - low) * (place[:, 0] % 1), 0.05)
        return np.where(2 * count < roots.shape[1], np.nan, found)
