"""One ascent from one starting point, by any method, ending with Newton's check."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.objective import Objective, tolerance_scale
from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import one_of, whole_number
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate
from jaxdeg.solvers import em, lbfgs
from jaxdeg.solvers.status import Status

_MAX_STEPS = {"auto": 200, "newton": 200, "em": 300, "lbfgs": 500}
_MAX_PLAIN_EM_STEPS = 5000


@dataclass(frozen=True)
class Settings:
    """The static choices of a search; `maximize` documents them."""

    method: str = "newton"
    max_steps: int | None = None
    accelerate: bool = True
    polish: bool = True
    trace: bool = False
    differentiable: bool = False  # tracing the derivative costs as much as tracing the search

    def __post_init__(self) -> None:
        one_of("method", self.method, _MAX_STEPS)
        if self.max_steps is not None:
            whole_number("max_steps", self.max_steps)
        if self.method == "auto":  # the same program, so one compilation serves both
            object.__setattr__(self, "method", "newton")

    @property
    def is_newton(self) -> bool:
        return self.method == "newton"

    def limit(self, method: str) -> int:
        is_plain = method == "em" and not self.accelerate
        return self.max_steps or (_MAX_PLAIN_EM_STEPS if is_plain else _MAX_STEPS[method])


class Optimum(NamedTuple):
    """Where an ascent ended. `steps` are the method's own, `polish_steps` Newton's after it."""

    theta: Array
    value: Array
    hessian: Array
    status: Array
    steps: Array
    polish_steps: Array
    trace: Any


def _status(state: newton.Newton, tolerance: float | Array) -> Array:
    is_near = (state.gain < tolerance) & (state.curvature > newton.FLAT)
    cases = {
        Status.NOT_FINITE: ~jnp.isfinite(state.value),
        Status.CONVERGED: state.is_maximum | is_near,
        Status.NOT_IDENTIFIED: state.is_flat,
        Status.STALLED: state.is_stalled,
    }
    status = jnp.int32(Status.MAX_STEPS)
    for code, holds in reversed(cases.items()):
        status = jnp.where(holds, jnp.int32(code), status)
    return status


def outcome(state: newton.Newton, tolerance_scale: float) -> tuple[Array, Array]:
    """The final point and the status.

    A rule's ripples can stall an ascent that has less to gain than their own height.
    """
    return newton.finish(state), _status(state, 1e-7 * state.is_stalled * (tolerance_scale > 1))


def ascend(
    objective: Objective, theta: Array, params: Params, settings: Settings, known: Any = None
) -> Optimum:
    """Climb from `theta`; EM starts from `params`, which is the same point in full.

    `known` is the place and the height of a checked maximum. An ascent that would only find that
    again is cut short, and ends as stalled. EM is slow to learn that, so where Newton's steps are
    to finish it they also go ahead, and EM is spared unless they lead higher.
    """

    def newton_step(state: newton.Newton) -> newton.Newton:
        state = newton.step(objective.derivatives, state, tolerance_scale(objective.model))
        if known is None:
            return state
        is_over = newton.is_bound_for(state, known[0], known[1], tolerance_scale(objective.model))
        return state._replace(radius=jnp.where(is_over, 0, state.radius))

    def record(state: Any) -> Params:
        at = state.params if isinstance(state, em.Em) else objective.params(state.theta)
        return {"loglik": state.value, **at}

    recorder = record if settings.trace else None
    first, scout, trace = None, None, {}
    if not settings.is_newton:
        step: Any
        if settings.method == "em":
            step, state = em.solver(objective, params, settings.accelerate, settings.polish)
            if known is not None and settings.polish:
                begin = newton.init(theta)
                begin = begin._replace(radius=begin.radius * jnp.isfinite(known[1]))
                scout = iterate(newton_step, begin, settings.limit("newton")).state
                has_ended = (scout.is_maximum | (scout.radius == 0)) & jnp.isfinite(scout.value)
                state = state._replace(done=has_ended & (scout.value <= known[1]))
        else:
            step, state = lbfgs.solver(objective, theta)  # type: ignore[assignment]
        first = iterate(step, state, settings.limit(settings.method), recorder)
        is_em = settings.method == "em"
        theta = objective.coordinates(first.state.params) if is_em else first.state.theta
        theta = theta if scout is None else jnp.where(state.done, scout.theta, theta)
        trace[settings.method] = first.history

    moves = first is None or settings.polish
    run = iterate(
        newton_step, newton.init(theta), settings.limit("newton") if moves else 1, recorder
    )
    value, hessian = run.state.value, run.state.hessian
    if moves:
        theta, status = outcome(run.state, tolerance_scale(objective.model))
        trace["newton"] = run.history
    else:
        status = _status(run.state, 1e-6)
    if first is None:
        return Optimum(theta, value, hessian, status, run.steps, jnp.int32(0), trace)
    if not moves:
        gave_up = (status == Status.MAX_STEPS) & first.state.done
        status = jnp.where(gave_up, jnp.int32(Status.STALLED), status)
        # The point itself, since coordinates may leave out parameters with a closed form.
        trace["point"] = first.state.params if settings.method == "em" else objective.params(theta)
    return Optimum(theta, value, hessian, status, first.steps, run.steps - 1, trace)
