"""A path model's parameters: their sizes and starting values, from the data.

One curve is fitted to all the readings by least squares, from the best of some fixed candidates. A
few rounds of Laplace's approximation then share the scatter between the effects and the error.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Fixed, NonNegative, Parameter, Params, Positive, Real, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import em, likelihood
from jaxdeg.families.path.curves import Extent, Own
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.shapes import Spline
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.linalg import invert
from jaxdeg.numerics.trees import select

_BETWEEN = 0.3  # a typical standard deviation between units, as a share of a parameter's size
# Applies function(params, arrays) of the plain model to what each line sees under the stress.
ByLine = Callable[[Callable[[Params, Readings], Any], Params], Any]

_SPREADS = ("noise_sd", "cov", "block_sd")
_REACHES = (0.7, 1.4, 2.0)  # of the knots, over their present one
_CANDIDATES, _TRIED, _ROUNDS = 64, 3, 3


def tamed(form: Form, arrays: Readings) -> Readings:
    """For robust errors, each path's running median, so that wild readings set no size or start."""
    if form.error == Normal() or arrays.value.shape[1] < 5:
        return arrays
    count = arrays.mask.sum(1, keepdims=True)
    centre = jnp.clip(np.arange(arrays.value.shape[1]), 2, jnp.maximum(count - 3, 2))
    near = [jnp.take_along_axis(jnp.asarray(arrays.value), centre + at, 1) for at in range(-2, 3)]
    # The median of five is the last, held between the middle two of the others. Sorting is slower.
    one = jnp.maximum(jnp.minimum(*near[:2]), jnp.minimum(*near[2:4]))
    other = jnp.minimum(jnp.maximum(*near[:2]), jnp.maximum(*near[2:4]))
    median = near[4].clip(jnp.minimum(one, other), jnp.maximum(one, other))
    return replace(arrays, value=jnp.where(count < 10, arrays.value, median))


def _ends(arrays: Readings) -> Array:
    return jnp.max(
        jnp.broadcast_to(arrays.time, arrays.value.shape), 1, where=arrays.mask, initial=0.0
    )


def in_step(form: Form, arrays: Readings) -> Readings:
    """Paths that were run to failure, each stretched to the usual length; others as they are.

    The mean of such paths by age hides their shape, since the worn ones have left it. The sign is
    that the units which were read for longer did not wear more.
    """
    ends, change = _ends(arrays), form.sign * (arrays.value[:, -1] - arrays.value[:, 0])
    longer = jnp.log(jnp.where(ends > 0, ends / jnp.median(ends), 1.0))
    growth = (longer * (change - change.mean())).sum() / (longer @ longer + 1e-9) / change.mean()
    time = arrays.time * jnp.where(growth < 0.4, jnp.exp(-longer), 1.0)[:, None]
    return replace(arrays, scales={"time": time})


def extent(form: Form, arrays: Readings) -> Extent:
    arrays = tamed(form, arrays)
    time = jnp.broadcast_to(arrays.time, arrays.value.shape)
    value = likelihood.lines(form, arrays).value if form.curve.is_on_response else arrays.value
    first, last = jnp.min(time, where=arrays.mask, initial=jnp.inf), jnp.max(time)
    start = jnp.mean(value, where=arrays.mask & (time <= first + (last - first) / 100))
    change = 3 * jnp.std(value, where=arrays.mask)
    ends = _ends(arrays)
    usual = last if form.destructive else jnp.where(jnp.median(ends) > 0, jnp.median(ends), last)
    return jax.lax.stop_gradient(Extent(last, start, change, usual))


def misfits(form: Form, params: Params, arrays: Readings) -> Array:
    """From the population's own curve. A censored reading counts as its limit."""
    each = likelihood.lines(form, arrays)
    return jnp.where(each.mask, each.value - form.mean(params, each.time), 0.0)


def _within(form: Form, params: Params, arrays: Readings) -> Array:
    """`misfits`, less most of each line's mean if the lines begin at very different ages.

    Their random levels could then hide the trend, or reverse it.
    """
    off, count = misfits(form, params, arrays), jnp.maximum(arrays.mask.sum(-1, keepdims=True), 1)
    if "level" not in form.random:
        return off
    time = jax.lax.stop_gradient(arrays.time)
    is_staggered = time[:, 0].std() > (time[:, -1] - time[:, 0]).mean() / 4
    return off - 0.8 * is_staggered * arrays.mask * off.sum(-1, keepdims=True) / count


class _Descent(NamedTuple):
    theta: Array
    squares: Array
    move: Array

    @property
    def done(self) -> Array:
        return jnp.abs(self.move).max() < 1e-3


def _least_squares(residuals: Callable[[Array], Array], candidates: Array, tried: int) -> Array:
    """Gauss–Newton with short steps, from the best few candidates."""

    def squares(theta: Array) -> Array:
        return jnp.nan_to_num((residuals(theta) ** 2).sum(), nan=jnp.inf, posinf=jnp.inf)

    def step(state: _Descent) -> _Descent:
        theta = state.theta + state.move
        slopes, off = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(theta)
        total, curvature = off @ off, slopes.T @ slopes
        ridge = 1e-3 * total / len(off) + 1e-12 * jnp.trace(curvature) + 1e-300
        move = -invert(curvature + ridge * np.eye(len(theta)))[0] @ (off @ slopes)
        trial = _Descent(theta, total, move / jnp.maximum(jnp.abs(move).max(), 1.0))
        is_better = (total < state.squares) & jnp.isfinite(move).all()
        return select(is_better, trial, state._replace(move=state.move / 3))

    def descend(theta: Array) -> _Descent:
        return iterate(
            step, _Descent(theta, jnp.array(jnp.inf), jnp.full_like(theta, 2e-3)), 60
        ).state

    best = jnp.argsort(jax.lax.map(squares, candidates, batch_size=min(len(candidates), 64)))[
        :tried
    ]
    ends = jax.vmap(descend)(candidates[best])
    return ends.theta[ends.squares.argmin()]


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often it is asked for
def magnitudes(form: Form, arrays: Readings) -> Params:
    """For a user's curve: its defaults, or else a search over the data's own units of measure."""
    assert isinstance(form.curve, Own)
    arrays, defaults = jax.lax.stop_gradient(arrays), form.curve.defaults | dict(form.fixed)
    (span, start, change, _), names = (
        extent(form, arrays),
        [n for n, x in defaults.items() if x is None],
    )
    if not names:
        return {name: jnp.asarray(x) for name, x in defaults.items()}
    rng, shape = np.random.default_rng(0), (4096, len(names))
    level = jnp.abs(start) + 1e-3 * change
    units = jnp.log(
        jnp.stack(
            [
                1.0,
                span,
                1 / span,
                change,
                change / span,
                level,
                change / span**0.5,
                change / span**2,
            ]
        )
    )
    logs = units[rng.integers(len(units), size=shape)] + 0.7 * rng.normal(size=shape)
    is_real = np.array([name not in form.positive for name in names])
    signed = jnp.exp(logs) * np.where(rng.random(shape) < 0.3, -1, 1)
    signed = jnp.where(np.array([name == "level" for name in names]), start, signed)

    def params(theta: Array) -> Params:
        values = jnp.where(is_real, change * jnp.sinh(theta) / 1e9, jnp.exp(theta))
        return defaults | dict(zip(names, values, strict=True))

    candidates = jnp.where(is_real, jnp.arcsinh(1e9 * signed / change), logs)
    best = _least_squares(lambda x: misfits(form, params(x), arrays).ravel(), candidates, 1)
    return {name: jnp.asarray(x) for name, x in params(best).items()}


def _shared_out(form: Form, params: Params, arrays: Readings) -> tuple[em.Moments, Array]:
    """Points that have each line's mode and covariance, and its expected sum of squares."""
    root, size = form.root(params), form.size

    def one(line: likelihood.Line) -> tuple[em.Moments, Array]:
        z, spread = likelihood.mode(form, params, root, line)
        points = z + size**0.5 * jnp.concatenate([spread.T, -spread.T])
        off = jnp.where(line.mask, line.value - form.mean(params, line.time, root @ z), 0.0)
        doubt = params["noise_sd"] ** 2 * (size - (spread**2).sum())
        return em.Moments(points @ root.T, jnp.ones(2 * size)), off @ off + doubt

    return jax.vmap(one)(likelihood.lines(form, arrays)._replace(cells=None))


def others(form: Form, params: Params) -> list[Params]:
    """A spline has a maximum for each good placing of its knots, so these are the same curve on
    other knots. Robust errors have one for each set of readings that may be taken as wild."""
    found = []
    if isinstance(form.curve, Spline) and "rate" in params.keys() - dict(form.fixed):
        names = [x for x in form.curve.slopes if x in params]
        slopes, knots = np.array([params[x] for x in names]), np.linspace(0, 1, len(names))
        for reach in _REACHES if len(names) == form.curve.knots else ():
            moved = reach * np.maximum(np.interp(reach * knots, knots, slopes), slopes.mean() / 20)
            found.append(
                params | dict(zip(names, moved, strict=True)) | {"rate": params["rate"] / reach}
            )
    if form.error != Normal() and "cov" in params:
        wide = np.diag(4 * np.diag(params["cov"]))
        found.append(params | {"noise_sd": 2 * params["noise_sd"], "cov": wide})
    return found


def search(
    form: Form, transform: Transform, by_line: ByLine, pooled: ByLine, count: Array
) -> Params:
    """`pooled` gives the lines that one curve is fitted to. `count` is the number of readings."""
    sizes = [parameter.size for parameter in transform.declared.values()]
    names = np.repeat(list(transform.declared), sizes)
    free = np.flatnonzero(~np.isin(names, _SPREADS + form.curve.pinned))
    scatter = np.where(names[free] == "level", 0.1, 1.2) * np.random.default_rng(0).normal(
        size=(_CANDIDATES, len(free))
    )
    scatter[0] = 0.0
    is_root = [isinstance(transform.declared[name], NonNegative) for name in names[free]]
    scatter = np.where(is_root, 0.8 + scatter / 6, scatter)  # at 0 a square has no slope

    def params(theta: Array) -> Params:
        return transform.params(jnp.zeros(transform.size).at[free].set(theta))

    def residuals(theta: Array) -> Array:
        return pooled(functools.partial(_within, form), params(theta)).ravel()

    theta = _least_squares(residuals, jnp.asarray(scatter), _TRIED) if len(free) else jnp.zeros(0)
    found = params(theta)
    sd = jnp.sqrt((pooled(functools.partial(misfits, form), found) ** 2).sum() / count)
    found["noise_sd"] = sd / (2 if form.size else 1)
    if form.batch:
        found["block_sd"] = sd
    elif form.random:
        found["cov"] = jnp.diag(transform.declared["cov"].scale_given(found) ** 2)

    def share(_: int, found: Params) -> Params:
        moments, squares = by_line(functools.partial(_shared_out, form), found)
        noise = {"noise_sd": jnp.sqrt(squares.sum() / count)}
        return found | em.population(form, found, *moments) | noise

    found = jax.lax.fori_loop(0, _ROUNDS, share, found) if form.size else found
    return {name: jnp.asarray(x)[None] for name, x in found.items()}


def _in_range(parameter: Parameter, is_positive: bool) -> Parameter:
    """The same size, where the user has put a parameter on the other scale."""
    if is_positive == isinstance(parameter, Positive) or isinstance(parameter, Fixed | NonNegative):
        return parameter
    if isinstance(parameter, Real):
        return Positive(
            scale=lambda earlier: (
                jnp.abs(parameter.center_given(earlier)) + parameter.scale_given(earlier) / 4
            ),
            about=parameter.about,
        )
    return Real(center=parameter.scale, scale=parameter.scale, about=parameter.about)


def _of_curve(form: Form, arrays: Readings) -> dict[str, Parameter]:
    seen = extent(form, arrays)
    declared = form.curve.declare(seen)
    if isinstance(form.curve, Own):
        for name, size in magnitudes(form, arrays).items():
            scale = jnp.where(size == 0, 1.0, jnp.abs(size))
            if name in form.positive:
                declared[name] = replace(declared[name], scale=scale)
            else:
                declared[name] = Real(
                    center=size, scale=seen.change / 4 if name == "level" else scale
                )
    declared = {name: _in_range(x, name in form.positive) for name, x in declared.items()}
    for name in form.random:
        middle = "median" if name in form.positive else "mean"
        declared[name] = replace(
            declared[name], about=f"{declared[name].about or name}; its {middle} over the units"
        )
    return declared | {name: Fixed(scale=x) for name, x in form.fixed}


def parameters(form: Form, arrays: Readings) -> dict[str, Parameter]:
    declared = _of_curve(form, arrays)
    each = likelihood.lines(form, tamed(form, arrays))
    spread = jnp.std(each.value, where=each.mask)
    of = "a reading" if form.response == "identity" else f"a reading's {form.response}"
    more: dict[str, Any] = {}
    if form.random:

        def sizes(earlier: Params) -> Any:
            found = [
                1.0 if x in form.positive else declared[x].scale_given(earlier) for x in form.random
            ]
            return _BETWEEN * jnp.array(found)

        about = "covariance between units; of the logs, for positive parameters"
        more["cov"] = Covariance(
            scale=sizes, shape=(len(form.random),) * 2, symmetric=len(form.random) > 1, about=about
        )
    if form.batch:
        more["block_sd"] = NonNegative(
            scale=spread / 4, is_sd=True, about=f"standard deviation of {of} between batches"
        )
    size = "standard deviation" if form.error == Normal() else "scale of the error"
    about = f"{size} of {of} about " + ("the curve" if form.destructive else "its own curve")
    return declared | more | {"noise_sd": Positive(scale=spread / 4, about=about)}
