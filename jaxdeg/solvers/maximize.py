"""The search for the highest maximum: every starting point in turn, inside one compiled loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted
from jaxdeg.core.objective import Objective
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.precision import require_float64
from jaxdeg.numerics.trees import packed, select
from jaxdeg.solvers.ascent import Optimum, Settings, ascend
from jaxdeg.solvers.status import Status

_SAME_VALUE = 1e-6
_SAME_POINT = 1e-2


class Solution(NamedTuple):
    """The outcome of `maximize`.

    Attributes:
        params: The estimates.
        loglik: The log-likelihood there.
        status: A `Status` code; 0 is a checked maximum.
        steps: The method's iterations, from the starting point that won.
        polish_steps: The Newton steps that followed EM or L-BFGS.
        boundary: For each parameter, whether it is on the edge of its range.
        rival_params: The best other place where an ascent ended, if `rival_loglik` is finite.
        rival_loglik: The log-likelihood there, or -inf.
        trace: If asked for, a history for each method used, padded with NaN.
    """

    params: Params
    loglik: Array
    status: Array
    steps: Array
    polish_steps: Array
    boundary: dict[str, Array]
    rival_params: Params
    rival_loglik: Array
    trace: Any

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED


class _Search(NamedTuple):
    best: Optimum
    rival_theta: Array
    rival_value: Array
    tried: Array
    done: Array


def _beats(new: Optimum, old: Optimum, tie: float) -> Array:
    """A checked maximum yields to a higher one, or to a higher ascent that was cut short.

    It does not yield to a flat limit such as α → 0, which is no estimate however high it lies.
    """

    def holds(optimum: Optimum, against: Optimum) -> Array:
        is_limit = (against.status == Status.NOT_IDENTIFIED) | (against.status == Status.STALLED)
        is_top = optimum.value > against.value - max(tie, _SAME_VALUE)
        return (optimum.status == Status.CONVERGED) & (is_top | is_limit)

    return ~holds(old, new) & (holds(new, old) | (new.value > old.value))


def _search(objective: Objective, init: Params | None, settings: Settings) -> _Search:
    starts = objective.starts() if init is None else objective.coordinates(init)[None]

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def from_start(theta: Array, known: Any = None) -> Optimum:
        params = objective.params(theta) if init is None else init
        return ascend(objective, theta, params, settings, known)

    if len(starts) == 1:
        return _Search(
            from_start(starts[0]), starts[0], jnp.array(-jnp.inf), jnp.int32(1), jnp.array(True)
        )

    def step(search: _Search) -> _Search:
        start = objective.restart(starts[search.tried], search.tried, search.best.theta)
        top = jnp.where(search.best.status == Status.CONVERGED, search.best.value, lowest)
        new = from_start(start, (search.best.theta, top))
        tried = search.tried + 1
        wins = (search.tried == 0) | _beats(new, search.best, objective.tie)
        best, other = select(wins, (new, search.best), (search.best, new))
        is_elsewhere = (jnp.abs(other.value - best.value) > _SAME_VALUE) | (
            jnp.abs(jnp.abs(other.theta) - jnp.abs(best.theta)).max() > _SAME_POINT
        )
        is_elsewhere &= ~(jnp.abs(other.value - best.value) < objective.tie)
        has_ended = (other.status == Status.CONVERGED) | (other.value > best.value)
        is_rival = is_elsewhere & has_ended & (other.value > search.rival_value)
        rival = select(is_rival, (other.theta, other.value), search[1:3])
        done = (best.status == Status.CONVERGED) & objective.is_settled(best.hessian, tried)
        return _Search(best, rival[0], rival[1], tried, done)

    lowest = jnp.full((), -jnp.inf, float)
    shapes = jax.eval_shape(from_start, starts[0], (starts[0], lowest))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    blank = blank._replace(value=lowest, status=jnp.int32(Status.NOT_FINITE))
    first = _Search(blank, starts[0], lowest, jnp.int32(0), jnp.array(False))
    return iterate(step, first, len(starts)).state


def checked_status(
    status: Any, top: Any, params: Params, loglik: Any, is_identified: Any, xp: Any
) -> Any:
    """The estimates in the user's units must bear out the `top` that the search saw in its own."""
    is_borne_out = loglik > top - 1e-5 - 1e-10 * xp.abs(top)
    status = xp.where((status == 0) & ~is_borne_out, Status.STALLED, status)
    status = xp.where(xp.isfinite(packed((params, loglik), xp)).all(), status, Status.NOT_FINITE)
    return xp.where(is_identified, status, Status.NOT_IDENTIFIED).astype(xp.int32)


@compiling.quick(0, 3)
def solve(model: Model, arrays: Readings, init: Params | None, settings: Settings) -> Solution:
    """`maximize`, with its options gathered."""
    fixed, init = jax.lax.stop_gradient((arrays, init))
    objective = model.objective_on(fixed)
    search = _search(objective, init, settings)
    best, theta = search.best, search.best.theta
    if settings.differentiable:
        objective = model.objective_on(arrays)
        theta = newton.implicit(objective.value, theta)
    trace = dict(best.trace)
    params = trace.pop("point", None) or objective.params(theta)
    params = objective.transform.settle(params)
    loglik = model.log_likelihood(params, arrays)
    is_identified = model.is_identified(fixed)
    return Solution(
        params=params,
        loglik=loglik,
        status=checked_status(best.status, best.value, params, loglik, is_identified, jnp),
        steps=best.steps,
        polish_steps=best.polish_steps,
        boundary=objective.transform.boundary(params),
        rival_params=jax.lax.stop_gradient(objective.params(search.rival_theta)),
        rival_loglik=search.rival_value,
        trace=trace if settings.trace else None,
    )


def maximize(
    model: Model,
    arrays: Readings,
    *,
    method: str = "auto",
    init: Params | None = None,
    max_steps: int | None = None,
    accelerate: bool = True,
    polish: bool = True,
    trace: bool = False,
) -> Solution:
    """Maximise the likelihood. Works under `jit`, `vmap` and `grad`; failure is a status code.

    Args:
        model: From `jaxdeg.model`.
        arrays: From `model.prepare` or `model.simulate`.
        method: "auto" (Newton, here), "newton", "em" or "lbfgs".
        init: Climb from these parameters alone, in place of the model's own starting points.
        max_steps: The most iterations of a method from each starting point.
        accelerate: Whether EM uses SQUAREM.
        polish: Whether Newton steps finish what EM or L-BFGS began. Without them the point is
            only checked, and it is not differentiable.
        trace: Whether to keep the iterations.
    """
    require_float64()
    if not (isinstance(model, Model) and isinstance(arrays, Readings)):
        raise DataError(
            "maximize takes jaxdeg.model(name) and its prepare(data). Or use jaxdeg.fit."
        )
    if init is not None:
        init = {name: jnp.asarray(value, float) for name, value in init.items()}
    is_traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((arrays, init)))
    settings = Settings(method, max_steps, accelerate, polish, trace, differentiable=is_traced)
    return solve(adapted(model, arrays), arrays, init, settings)
