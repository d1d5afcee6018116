"""Damped Newton ascent that ends with a check of gradient and curvature.

Coordinates are expected to be dimensionless and of order one; the tolerances rely on that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.linalg import eigh, invert
from jaxdeg.numerics.trees import all_finite, select

Function = Callable[[Array], Array]
Derivatives = Callable[..., tuple[Array, Array, Array]]

GAIN_TOLERANCE = 1e-9  # g'(-H)⁻¹g: twice the log-likelihood still to be had
STEP_TOLERANCE = 1e-3  # on a slope that levels off towards infinity the gain vanishes, not the step
FLAT = 1e-6  # less curvature than this means a standard error above 1,000
_FIRST_RADIUS = 0.25  # short first steps keep an ascent in the basin where it began
_MAX_RADIUS = 2.0
MAX_UNROLLED = 6  # coordinates; more take other steps where the objective is not concave
_CLEAR = 100 * FLAT
_STRIDE, _SHARE = 1e-3, 0.015  # of differences: in a coordinate, and of a standard error
DIFFERENCES_SCALE = (
    1e3  # differences resolve gains and curvatures this many times less finely than autodiff
)


class Newton(NamedTuple):
    """A point, the full step from it, and what its derivatives say about it.

    `progress` is the gain over that at the point before.
    """

    theta: Array
    value: Array
    hessian: Array
    direction: Array
    gain: Array
    curvature: Array
    radius: Array
    progress: Array

    @property
    def is_maximum(self) -> Array:
        is_still = jnp.abs(self.direction).max(initial=0.0) < STEP_TOLERANCE
        return (self.gain < GAIN_TOLERANCE) & (self.curvature > FLAT) & is_still

    @property
    def is_flat(self) -> Array:
        return (self.gain < 1e3 * GAIN_TOLERANCE) & (jnp.abs(self.curvature) <= FLAT)

    @property
    def is_stalled(self) -> Array:
        return self.radius < 1e-9

    @property
    def done(self) -> Array:
        return self.is_maximum | self.is_flat | self.is_stalled


def autodiff(objective: Function) -> Derivatives:
    """Value, gradient and Hessian in one forward-over-reverse pass."""

    def gradient(theta: Array) -> tuple[Array, tuple[Array, Array]]:
        value, grad = jax.value_and_grad(objective)(theta)
        return grad, (value, grad)

    def derivatives(theta: Array, *_: Array) -> tuple[Array, Array, Array]:
        hessian, (value, grad) = jax.jacfwd(gradient, has_aux=True)(theta)
        return value, grad, hessian

    return derivatives


class Stencil(NamedTuple):
    """The points of central differences: `strides` long, along `axes`, which are columns."""

    axes: Any
    strides: Any

    @classmethod
    def along(cls, near: Any, xp: Any = jnp, share: float = _SHARE) -> "Stencil":
        """Given a Hessian from nearby, the strides are a `share` of a standard error along its
        axes: long enough to step over a rule's own ripples, and short enough to be local."""
        solve = np.linalg.eigh if xp is np else eigh
        curvatures, axes = solve(xp.nan_to_num(near)) if len(near) else (xp.zeros(0), near)
        return cls(
            axes, xp.where(curvatures.any(), share / xp.sqrt(1 + xp.abs(curvatures)), _STRIDE)
        )

    @property
    def moves(self) -> Any:
        """None; one up and one down each axis; and last, those for the cross terms."""
        ones = np.eye(len(self.axes))
        crossed = ones[np.array(np.triu_indices(len(ones), 1))].sum(0)
        return np.vstack([0 * ones.sum(0), ones, -ones, crossed]) @ (self.axes * self.strides).T

    def derivatives(self, heights: Any, is_close: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
        """From the heights at `moves`. With `is_close` the cross terms are taken as 0."""
        size = len(self.axes)
        rows, columns = np.triu_indices(size, 1)
        up, down, both, _ = xp.split(
            heights[1:] - heights[0], [size, 2 * size, 2 * size + len(rows)]
        )
        cross = xp.where(is_close, 0.0, both - up[rows] - up[columns])
        across, back = (
            (np.eye(size)[rows].T * cross) @ np.eye(size)[columns],
            self.axes / self.strides,
        )
        return (
            heights[0],
            back @ (up - down) / 2,
            back @ (across + across.T + xp.diag(up + down)) @ back.T,
        )


def differences(objective: Function, together: int = 32) -> Derivatives:
    """The same by central differences, `together` points at a time.

    Through a quadrature this is several times faster than autodiff, and ten times quicker to
    compile. If the Hessian from `near` `is_close`, the points for the cross terms are spared.
    """

    def derivatives(
        theta: Array, near: Array | None = None, is_close: Array | bool = False
    ) -> tuple[Array, Array, Array]:
        size = len(theta)
        stencil = Stencil(np.eye(size), _STRIDE) if near is None else Stencil.along(near)
        batches = -(-len(moves := stencil.moves) // together)
        width = -(-len(moves) // batches)
        points = theta + moves[np.resize(np.arange(len(moves)), (batches, width))]
        needed = -(-(2 * size + 1) // width)
        is_close &= needed < batches
        found = jax.lax.fori_loop(
            0,
            jnp.where(is_close, needed, batches) if needed < batches else batches,
            lambda at, found: found.at[at].set(jax.vmap(objective)(points[at])),
            jnp.zeros((batches, width)),
        )
        return stencil.derivatives(found.ravel(), is_close)

    return derivatives


def _move(slope: Array, curvature: Array) -> Array:
    """The step along one conjugate direction: Newton's if concave, else on and away."""
    size = jnp.maximum(jnp.abs(curvature), FLAT / 10)
    step = slope / size
    escape = jnp.maximum(jnp.abs(step), 0.1 * jnp.minimum(1.0, jax.lax.rsqrt(size)))
    return jnp.where(curvature < -FLAT, jnp.where(slope < 0, -escape, escape), step)


def _by_elimination(grad: Array, information: Array) -> tuple[Array, Array, Array]:
    """An unrolled LDL' solve, far cheaper in a batch than a call to LAPACK."""
    size = len(grad)
    rows = [[information[i, j] for j in range(i + 1)] for i in range(size)]
    slopes = [grad[i] for i in range(size)]
    factors = {}
    for j in range(size):
        pivot = jnp.maximum(jnp.abs(rows[j][j]), FLAT / 10)
        for i in range(j + 1, size):
            factors[i, j] = rows[i][j] / pivot
            slopes[i] -= factors[i, j] * slopes[j]
            for k in range(j + 1, i + 1):
                rows[i][k] -= factors[i, j] * rows[k][j]
    pivots, slope = jnp.stack([rows[j][j] for j in range(size)]), jnp.stack(slopes)
    moves = _move(slope, pivots)
    steps = [moves[j] for j in range(size)]
    for i in reversed(range(size)):
        for j in range(i):
            steps[j] -= factors[i, j] * steps[i]
    return jnp.stack(steps), (moves * slope).sum(), pivots.min()


def _by_eigenvectors(grad: Array, information: Array) -> tuple[Array, Array, Array]:
    curvatures, vectors = eigh(information)
    slopes = grad @ vectors
    moves = _move(slopes, curvatures)
    return vectors @ moves, moves @ slopes, curvatures[0]


def _by_inverse(grad: Array, information: Array) -> tuple[Array, Array, Array]:
    """Where every curvature is clearly positive, the inverse gives the same step for a fraction of
    the work. None is below 1 over its trace."""
    grad, information = jax.lax.stop_gradient((grad, information))
    inverse = invert(information)[0]
    move, is_clear = (inverse * grad).sum(-1), jnp.trace(inverse) * _CLEAR < 1

    @jax.custom_batching.sequential_vmap
    def in_turn(is_clear: Array, found: tuple, *given: Array) -> tuple[Array, Array, Array]:
        return jax.lax.cond(is_clear, lambda *_: found, _by_eigenvectors, *given)

    def mend(state: tuple) -> tuple:
        """A CPU takes a batch in turn, so it can choose for each."""
        return True, jax.lax.platform_dependent(
            *state, grad, information, cpu=in_turn, default=lambda *x: _by_eigenvectors(*x[2:])
        )

    # Unlike a branch, a loop is skipped when no member of a batch needs it.
    found = move, (move * grad).sum(), jnp.full((), _CLEAR, move.dtype)
    return jax.lax.while_loop(lambda state: ~state[0], mend, (is_clear, found))[1]


def init(theta: Any, xp: Any = jnp) -> Newton:
    """A state whose first step evaluates `theta`, so the derivatives are compiled only once."""
    unknown, still = xp.full((), xp.inf, theta.dtype), xp.zeros_like(theta)
    radius, flat = xp.full_like(unknown, _FIRST_RADIUS), xp.outer(still, still)
    return Newton(theta, -unknown, flat, still, unknown, unknown, radius, unknown)


def _taken(state: Newton) -> tuple[Array, Array]:
    length = jnp.abs(state.direction).max(initial=0.0)
    return jnp.minimum(length, state.radius), length


def propose(state: Newton) -> Array:
    """The next point to try: the step in hand, cut to the trusted radius."""
    taken, length = _taken(state)
    return state.theta + state.direction * jnp.where(length > taken, taken / length, 1.0)


def plan(state: Newton, tolerance_scale: float) -> tuple[Array, Array]:
    """The next point, and whether the Hessian in hand is close enough for `differences` there.

    Old axes would crawl along a bent ridge, so they are kept only while the gain falls fast.
    """
    is_near = (
        (state.gain * tolerance_scale < 0.02) & (_taken(state)[1] < 0.05) & (state.curvature > 0)
    )
    return propose(state), is_near & (state.progress < 0.1)


def step(derivatives: Derivatives, state: Newton, tolerance_scale: float = 1.0) -> Newton:
    """A `tolerance_scale` above 1 is for a numerical integral."""
    theta, is_close = plan(state, tolerance_scale)
    value, grad, hessian = (
        derivatives(theta) if tolerance_scale == 1 else derivatives(theta, state.hessian, is_close)
    )
    return judge(state, theta, value, grad, hessian, tolerance_scale)


def judge(
    state: Newton,
    theta: Array,
    value: Array,
    grad: Array,
    hessian: Array,
    tolerance_scale: float = 1.0,
) -> Newton:
    """Keep the proposed point if it climbs, else shrink the radius.

    The tolerances on gain and curvature are in effect multiplied by `tolerance_scale`.
    """
    taken = _taken(state)[0]
    if len(theta) == 0:
        direction, gain, curvature = grad, jnp.zeros(()), jnp.ones(())
    else:
        solve = _by_elimination if len(theta) <= MAX_UNROLLED else _by_inverse
        direction, gain, curvature = solve(grad / tolerance_scale, -hessian / tolerance_scale)
    radius = jnp.minimum(jnp.maximum(state.radius, 2 * taken), _MAX_RADIUS)
    trial = Newton(theta, value, hessian, direction, gain, curvature, radius, gain / state.gain)
    # Next to the top, rounding hides the rise in value; a smaller gradient still shows progress.
    is_closer = (
        (state.gain < 1e-6)
        & (gain < state.gain)
        & (value > state.value - 1e-7 * tolerance_scale**0.5)
    )
    is_better = all_finite((value, gain, curvature)) & ((value > state.value) | is_closer)
    return select(is_better, trial, state._replace(radius=taken / 4))


def is_bound_for(state: Newton, theta: Array, value: Array, tolerance_scale: float = 1.0) -> Array:
    """Whether the ascent is on its last steps to a known maximum: below it, concave, within half a
    standard error, and with a short step in hand that lands ten times nearer."""
    miss, gain = state.theta + state.direction - theta, state.gain * tolerance_scale
    is_near = (gain < 0.25) & (jnp.abs(state.direction).max(initial=0.0) < 0.1)
    lands = -(state.hessian * miss * miss[:, None]).sum() < 0.01 * gain
    return is_near & lands & (state.curvature > _CLEAR / 2) & (state.value <= value)


def finish(state: Newton) -> Array:
    """The final point. At a maximum the step in hand is free, and squares the error."""
    return jnp.where(state.is_maximum, state.theta + state.direction, state.theta)


def implicit(objective: Function, theta: Array) -> Array:
    """The maximiser `theta`, made differentiable in whatever `objective` closes over."""
    if len(theta) == 0:
        return theta

    def solve_linear(linear: Function, right: Array) -> Array:
        return -invert(-jax.jacfwd(linear)(jnp.zeros_like(right)))[0] @ right

    return jax.lax.custom_root(jax.grad(objective), theta, lambda _, root: root, solve_linear)


def argmax(
    objective: Callable[..., Array],
    theta: Array,
    *args: object,
    max_steps: int,
    differentiate: Callable[[Function], Derivatives] = autodiff,
) -> Array:
    """Climb `objective(theta, *args)`, ending no lower than it began; differentiable in `args`."""
    theta, held = jax.lax.stop_gradient((theta, args))
    derivatives = differentiate(lambda theta: objective(theta, *held))
    run = iterate(lambda state: step(derivatives, state), init(theta), max_steps)
    return implicit(lambda theta: objective(theta, *args), finish(run.state))
