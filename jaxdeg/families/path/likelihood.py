"""The marginal likelihood, by adaptive Gauss–Hermite quadrature about each line's mode.

A fine rule follows a curved ridge too, by finding the later effects' mode anew at each node of an
earlier one. The nodes are scaled by the Gauss–Newton curvature there, which is always positive
definite. The effects are written as a root of their covariance times z, so that covariance may be
singular.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form
from jaxdeg.gauge import marks
from jaxdeg.numerics.describing import describe
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.linalg import inverse_root, invert, squared, times
from jaxdeg.numerics.quadrature import gauss_hermite
from jaxdeg.numerics.trees import host_take, select

BENDS_FROM = 6  # nodes
_WIDER = 8.0  # times the errors' scale, at which the modes of robust errors have mostly merged
_LONG = 500  # readings
_OPEN = 1e4  # standard deviations, which stand for the open side of a censored reading


class Line(NamedTuple):
    """One unit's or one batch's readings, as h(y).

    `cells` is None if all are numbers. Otherwise it holds which are intervals, the lower and upper
    ends of those, and the side on which each is censored. `guess`, if there is one, is the mode
    for parameters close by. With a `weight`, a reading counts as that many.
    """

    time: Any
    value: Any
    mask: Any
    jacobian: Any
    cells: Any
    guess: Any
    weight: Any = None


def lines(form: Form, arrays: Readings) -> Line:
    """Every line, stacked."""
    arrays = jax.tree.map(jnp.asarray, arrays)
    cells, jacobian = None, form.log_jacobian(arrays.value)
    if arrays.is_gauged:
        side, is_cell = marks.sides(arrays), marks.as_intervals(arrays)
        half = jnp.where(side == 0, arrays.marks.get("width", 0.0) / 2, 0.0)
        low, high = form.h(arrays.value - half), form.h(arrays.value + half)
        cells, jacobian = (is_cell, low, high, side), jnp.where(is_cell, 0.0, jacobian)
        middle = jnp.where(
            arrays.value > half, arrays.value, (jnp.maximum(arrays.value, 0) + half) / 2
        )
        value = form.h(arrays.value if form.response == "identity" else middle)
    else:
        value = form.h(arrays.value)
    guess = arrays.marks.get("mode")
    return Line(
        jnp.broadcast_to(arrays.time, value.shape),
        value,
        arrays.mask,
        jacobian,
        cells,
        guess,
        arrays.marks.get("weight"),
    )


def over_lines(function: Callable[[Line], Array], each: Line) -> Array:
    """Long lines take turns, so that each stays in the cache and none waits for another's mode."""
    return jax.lax.map(function, each) if each.mask.shape[1] > _LONG else jax.vmap(function)(each)


def bounds(line: Line, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The ends of the intervals, in standard deviations from the mean; (0, 1) for a number."""
    is_cell, low, high, side = line.cells
    low, high = (
        jnp.where(is_cell, (low - mean) / sd, 0.0),
        jnp.where(is_cell, (high - mean) / sd, 1.0),
    )
    return jnp.where(side < 0, -jnp.abs(high) - _OPEN, low), jnp.where(
        side > 0, jnp.abs(low) + _OPEN, high
    )


def _counted(line: Line, each: Array) -> Array:
    return jnp.where(line.mask, each if line.weight is None else each * line.weight, 0.0)


def log_terms(error: Normal, line: Line, mean: Array, sd: Array) -> Array:
    """The log-likelihood of the readings, summed over the last axis."""
    each = error.log_density((line.value - mean) * (1 / sd)) + (line.jacobian - jnp.log(sd))
    if line.cells is not None:
        each = jnp.where(line.cells[0], error.log_between(*bounds(line, mean, sd)), each)
    return _counted(line, each).sum(-1)


def _lifted(error: Normal, line: Line, mean: Array, along: Array, sd: Array, lifts: Array) -> Array:
    """`log_terms` with `along`, times each of `lifts` on their last axis, added to the mean."""
    if line.cells is not None or line.weight is not None:
        moves = lifts[..., None] * along[..., None, :]
        return log_terms(error, line, mean[..., None, :] + moves, sd)
    off = _counted(line, line.value - mean) * (1 / sd)
    gains = error.gains(off, _counted(line, along), lifts / sd)
    return log_terms(error, line, mean, sd)[..., None] + gains


def _pulls(error: Normal, line: Line, mean: Array, sd: Array) -> tuple[Array, list[Array]]:
    """Each reading's slope, and its `bends`, in its mean over `sd`."""
    off = (line.value - mean) / sd
    slope, bends = off * error.weight(off), error.bends(off)
    if line.cells is not None:
        low, high = bounds(line, mean, sd)
        mass = error.log_between(low, high)
        near, far = (jnp.exp(error.log_density(x) - mass) for x in (low, high))
        bend = (near - far) ** 2 + high * error.weight(high) * far - low * error.weight(low) * near
        slope = jnp.where(line.cells[0], near - far, slope)
        bends = [jnp.where(line.cells[0], bend.clip(0, 1), x) for x in bends]
    return _counted(line, slope), [_counted(line, x) for x in bends]


def _with_prior(found: Array, z: Array) -> Array:
    return jnp.where(jnp.isnan(found), -1e200, found) - squared(z) / 2


def log_joint(form: Form, params: Params, root: Array, line: Line, z: Array) -> Array:
    """Of the readings and z, less a constant. z may have any leading axes."""
    effects = times(root, z)
    found = log_terms(
        form.error, line, form.mean(params, line.time, effects[..., None, :]), params["noise_sd"]
    )
    return _with_prior(found, z)


def linearised(
    form: Form, params: Params, root: Array, time: Array, z: Array
) -> tuple[Array, Array]:
    """The means at z, and their slopes in z, shaped (effect, reading)."""
    mean, along = jax.linearize(lambda x: form.mean(params, time, x), (z * root).sum(-1))
    return mean, jnp.stack([along(column) for column in root.T])


def _local(
    form: Form, params: Params, line: Line, z: Array, mean: Array, slopes: Array
) -> tuple[Array, list[Array]]:
    """The gradient of `log_joint`, and a root of the inverse of its curvature by each of `bends`;
    in those entries of z that are given with their `slopes`."""
    sd = params["noise_sd"]
    pull, bends = _pulls(form.error, line, mean, sd)
    sums = ((slopes[:, None] * slopes * bend).sum(-1) / sd**2 for bend in bends)
    return (slopes * pull).sum(-1) / sd - z, [inverse_root(np.eye(len(z)) + x) for x in sums]


def _local_at(form: Form, params: Params, root: Array, line: Line, z: Array) -> Any:
    return _local(form, params, line, z, *linearised(form, params, root, line.time, z))


def on_ridge(
    form: Form, params: Params, root: Array, line: Line, z: Array, held: int
) -> tuple[Array, Array]:
    """A few steps towards the mode given the first `held` entries, and the spread found there."""
    if is_lift := form.adds_level and held == len(z) - 1:  # so one curve serves every step
        curve, lift = form.mean(params, line.time, (z * root).sum(-1)), form.lift(root)

    def step(state: tuple[Array, Array], nothing: None) -> tuple[tuple[Array, Array], None]:
        at = state[0]
        if is_lift:
            mean, slopes = curve + lift * (at - z)[-1], jnp.full((len(z), 1), lift)
        else:
            mean, slopes = linearised(form, params, root, line.time, at)
        grad, (spread, *_) = _local(form, params, line, at[held:], mean, slopes[held:])
        move = jnp.nan_to_num((spread * (spread * grad[:, None]).sum(0)).sum(1))
        return (at.at[held:].add(move / jnp.sqrt(1 + move @ move / 9)), spread), None

    return jax.lax.scan(step, (z, jnp.eye(len(z) - held)), length=4)[0]


class _Search(NamedTuple):
    z: Array
    value: Array
    move: Array
    length: Array  # of the move, over the tolerance
    share: Array  # of Gauss and Newton's step that the move is
    slope: Array  # along the move

    @property
    def done(self) -> Array:
        return self.length < 1


def _ascend(form: Form, tolerance: Array, params: Params, root: Array, line: Line) -> Array:
    """Within a standard deviation of the mode it takes the errors' exact curvature. That is still
    rough for a poor curve, so there each step is also scaled by what the last one showed (Barzilai
    and Borwein, 1988)."""

    def step(state: _Search) -> _Search:
        z = state.z + state.move
        mean, slopes = linearised(form, params, root, line.time, z)
        value = log_terms(form.error, line, mean, params["noise_sd"]) - (z**2).sum() / 2
        grad, (spread, *exact) = _local(form, params, line, z, mean, slopes)
        for each in exact:
            spread = jnp.where(((each * grad[:, None]).sum(0) ** 2).sum() < 1, each, spread)
        whitened = (spread * grad[:, None]).sum(0)
        move, length = (spread * whitened).sum(1), jnp.abs(whitened).max() / tolerance
        shown = state.share / (1 - (grad * state.move).sum() / state.slope)
        is_near = (state.slope < state.share) & (shown > 0)
        cut = jnp.minimum(jnp.where(is_near, shown.clip(0.3, 4), 1.0), 2 / jnp.abs(move).max())
        is_better = jnp.isfinite(length) & (value > state.value - 1e-11 * (1 + jnp.abs(value)))
        onward = _Search(z, value, cut * move, cut * length, cut, cut * (whitened**2).sum())
        shorter = _Search._make([state.z, state.value, *(x / 3 for x in state[2:])])
        return select(is_better, onward, shorter)

    lowest, far, none = (jnp.full((), x, float) for x in (-jnp.inf, 1 / tolerance, 0.0))
    end = iterate(step, _Search(line.guess, lowest, 0 * line.guess, far, none, none + 1), 60).state
    return end.z + end.move


class _Effort(NamedTuple):
    """These are traced, so that one search is compiled for every use."""

    tolerance: Any
    has_guess: Any


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _likeliest(form: Form, effort: _Effort, params: Params, root: Array, line: Line) -> Array:
    """Robust errors give a mode for each set of readings that may be taken as wild. So with no
    guess, the search begins from a rough mode of wider errors: graduated non-convexity (Blake and
    Zisserman, 1987)."""
    if form.error == Normal():
        return _ascend(form, effort.tolerance, params, root, line)

    def stage(is_last: Array, z: Array) -> Array:
        wide = params | {"noise_sd": params["noise_sd"] * jnp.where(is_last, 1.0, _WIDER)}
        tolerance = jnp.where(is_last, effort.tolerance, 0.01)
        return _ascend(form, tolerance, wide, root, line._replace(guess=z))

    return jax.lax.fori_loop(jnp.where(effort.has_guess, 1, 0), 2, stage, line.guess)


@_likeliest.defjvp
def _likeliest_jvp(form: Form, given: tuple, moves: tuple) -> tuple[Array, Array]:
    """The gradient stays 0. `custom_root` would trace this even where nothing needs it."""
    z, given, moves = _likeliest(form, *given), given[1:], moves[1:]

    def grad(z: Array, params: Params, root: Array, line: Line) -> Array:
        return _local_at(form, params, root, line, z)[0]

    pushed = jax.jvp(functools.partial(grad, z), given, moves)[1]
    return z, invert(-jax.jacfwd(grad)(z, *given))[0] @ pushed


def _mode(form: Form, effort: _Effort, params: Params, root: Array, line: Line) -> Any:
    z = _likeliest(form, effort, params, root, line)
    return z, _local_at(form, params, root, line, z)[1][0]


_kept_mode = jax.jit(_mode, static_argnums=0)  # traced once for the several programs of a fit


def mode(
    form: Form, params: Params, root: Array, line: Line, tolerance: float = 1e-9
) -> tuple[Array, Array]:
    """The likeliest z, differentiable to every order; and a lower root of the covariance about it.

    The `tolerance` is in standard deviations given the readings.
    """
    effort = _Effort(np.float64(tolerance), np.bool_(line.guess is not None))
    guess = jnp.zeros(form.size) if line.guess is None else line.guess
    search = _mode if describe(form).foreign else _kept_mode  # a user's code may have changed
    return search(form, effort, params, root, line._replace(guess=guess))


def quadrature(
    form: Form, nodes: int, params: Params, root: Array, line: Line
) -> tuple[Array, Array]:
    """Points z, and the logs of their shares of the line's likelihood."""
    # A rule of several nodes hardly feels where its centre is, and differences need many.
    is_rough = nodes > 3 and line.guess is not None
    z, spread = mode(form, params, root, line, 1e-6 if is_rough else 1e-9)
    x, weights = gauss_hermite(nodes, 1)
    z, spread, logs = z[None], spread[None], jnp.zeros(1)
    for at in range(form.size):
        if at and nodes >= BENDS_FROM:
            z, spread = jax.vmap(lambda z, at=at: on_ridge(form, params, root, line, z, at))(z)
        elif at:
            spread = spread[:, 1:, 1:]
        centres, sd = z, spread[:, :1, 0]
        along = jnp.pad(spread[..., 0], [(0, 0), (at, 0)])
        z = (z[:, None] + x * along[:, None]).reshape(-1, form.size)
        logs = (logs[:, None] + jnp.log(sd) + np.log(weights) + x[:, 0] ** 2 / 2).ravel()
    if (last := form.last_if_linear) is None:
        return z, logs + log_joint(form, params, root, line, z)
    # The curve is therefore worked out once for all the nodes of the last axis.
    own = form.own(params, times(root, centres)[:, None])
    mean, along = jax.jvp(
        lambda x: form.curve(line.time, own | {last: x}, form.sign),
        (own[last],),
        (jnp.ones_like(own[last]),),
    )
    lifts = sd * x[:, 0] * root[form.random.index(last), -1]
    lifts = own[last] * jnp.expm1(lifts) if last in form.positive else lifts
    found = _lifted(form.error, line, mean, along, params["noise_sd"], lifts)
    return z, logs + _with_prior(found.ravel(), z)


def log_likelihoods(form: Form, nodes: int, params: Params, each: Line, *long: int) -> Array:
    """With `long`, only so many lines have more than so many readings, and they are taken apart."""
    if not form.size:
        return log_terms(form.error, each, form.mean(params, each.time), params["noise_sd"])
    if long and len(each.mask) > long[0] > 0:
        order = jnp.argsort(-each.mask.sum(1))
        few, rest = (host_take(each, x) for x in jnp.split(order, long[:1]))
        cut = host_take(rest._replace(guess=None), np.s_[:, : long[1]])._replace(guess=rest.guess)
        found = [log_likelihoods(form, nodes, params, part) for part in (few, cut)]
        return jnp.zeros(len(order)).at[order].set(jnp.concatenate(found))
    root = form.root(params)
    return over_lines(lambda line: logsumexp(quadrature(form, nodes, params, root, line)[1]), each)


def expected(form: Form, params: Params, each: Line, truth: Params, lived: Line) -> Array:
    """The mean log-likelihood of numbers from `truth`, less a constant.

    A curve is taken as linear in its random parameters, about the truth. That is exact without any.
    """

    def one(time: Array, true_time: Array, mask: Array) -> Array:
        true = form.mean(truth, true_time)
        off, sd, true_sd = (
            jnp.where(mask, form.mean(params, time) - true, 0.0),
            params["noise_sd"],
            truth["noise_sd"],
        )
        if not form.size:
            return -(mask.sum() * (2 * jnp.log(sd) + (true_sd / sd) ** 2) + off @ off / sd**2) / 2
        slopes = (
            mask * linearised(form, truth, jnp.eye(form.size), true_time, jnp.zeros(form.size))[1]
        )
        own, real = (
            slopes.T @ form.cov(x) @ slopes + jnp.diag(jnp.where(mask, x["noise_sd"] ** 2, 1.0))
            for x in (params, truth)
        )
        precision, log_det = invert(own)
        return -(log_det + (precision * real).sum() + off @ precision @ off) / 2

    return jax.vmap(one)(each.time, lived.time, each.mask).sum()
