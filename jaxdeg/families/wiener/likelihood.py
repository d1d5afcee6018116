"""The likelihood, through each signal's first reading and total rise.

Those 2p numbers are normal with mean Zμ and covariance ZΣZ' + diag(σ²τ₀, σ²T), where τ₀ is the
clock at the first reading, T its gain up to the last, and Z = [[I, diag τ₀], [0, diag T]]. What is
left of the steps is noise that is independent of them. Σ is never inverted, so it may be singular.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.linalg import diagonal_matrix, invert, outer, restrict
from jaxdeg.numerics.normal import LOG_2PI


class Pooled(NamedTuple):
    """What a shared schedule leaves of the readings, whatever the number of units.

    `mean` and `scatter` are those of `ends`. Each step is regressed on its path's total rise,
    which leaves `step_mean`, `step_slope` and the residual `step_scatter`.
    """

    units: Array
    mean: Array
    scatter: Array
    step_mean: Array
    step_slope: Array
    step_scatter: Array


class Frame(NamedTuple):
    """The clocks on the design, with one line for all units if they share a schedule."""

    first: Array
    steps: Array
    total: Array
    real: Array
    observed: Array
    noise: Array | None = None  # the variances of `ends` given the effects, where not σ²·clock

    def map(self, x: Array) -> Array:
        """Z x, along the second-last axis of x."""
        level, rate = jnp.split(x, 2, -2)
        return jnp.concatenate(
            [level + self.first[..., None] * rate, self.total[..., None] * rate], -2
        )

    def line(self, ends: Array) -> Array:
        """The levels and rates that Z takes to `ends`, which lie along the last axis."""
        first, rise = jnp.split(ends, 2, -1)
        return jnp.concatenate([first - rise / self.total * self.first, rise / self.total], -1)


def ends(arrays: Readings) -> Array:
    """Each unit's first readings, then its total rises."""
    first = arrays.value[..., 0]
    return jnp.concatenate([first, arrays.value[..., -1] - first], -1)


def observed(arrays: Readings, has_levels: bool) -> Array:
    """Which of `ends` exist and are modelled."""
    return jnp.concatenate([arrays.mask[..., 0] & has_levels, arrays.mask[..., 1]], -1)


def pool(arrays: Readings) -> Pooled:
    live = arrays.mask[:, 0, 0]
    units = live.sum().astype(float)

    def centre(x: Array) -> tuple[Array, Array]:
        weight = jnp.expand_dims(live, tuple(range(1, x.ndim)))
        mean = jnp.where(weight, x, 0.0).sum(0) / units
        return mean, jnp.where(weight, x - mean, 0.0)

    (mean, off), (step_mean, step_off) = centre(ends(arrays)), centre(jnp.diff(arrays.value))
    rise = jnp.split(off, 2, -1)[1][..., None]
    spread = (rise**2).sum(0)
    slope = (rise * step_off).sum(0) / jnp.where(spread > 0, spread, 1.0)
    return Pooled(
        units, mean, off.T @ off, step_mean, slope, ((step_off - slope * rise) ** 2).sum(0)
    )


def frame(clocks: Array, arrays: Readings, has_levels: bool) -> Frame:
    lines = len(clocks)
    real = arrays.step_mask[:lines]
    total = jnp.where(real[..., 0], clocks[..., -1] - clocks[..., 0], 1.0)
    steps = jnp.where(real, jnp.diff(clocks), 1.0)
    return Frame(clocks[..., 0], steps, total, real, observed(arrays, has_levels)[:lines])


def joint(params: Params) -> tuple[Array, Array]:
    """The mean and covariance of a unit's levels and rates."""
    mu_a, mu_b, cov = (jnp.asarray(params[name]) for name in ("mu_a", "mu_b", "cov"))
    return jnp.concatenate([mu_a, mu_b]), cov


def law_of_ends(params: Params, at: Frame) -> tuple[Array, Array]:
    """The mean and covariance of `ends`."""
    mean, cov = joint(params)
    lines = (len(at.first), len(mean))
    noise = at.noise
    if noise is None:
        noise = jnp.concatenate([params["sigma2"] * at.first, params["sigma2"] * at.total], -1)
    spread = at.map(at.map(jnp.broadcast_to(cov, (*lines, len(mean)))).mT) + diagonal_matrix(noise)
    return at.map(jnp.broadcast_to(mean, lines)[..., None])[..., 0], restrict(spread, at.observed)


def residual_squares(at: Frame, arrays: Readings) -> Array:
    """Σ (Δy - b̂Δτ)²/Δτ by unit and signal, where b̂ is the path's own overall rate."""
    rate = (arrays.value[..., -1] - arrays.value[..., 0]) / at.total
    misfit = jnp.diff(arrays.value) - rate[..., None] * at.steps
    return jnp.where(arrays.step_mask, misfit**2 / at.steps, 0.0).sum(-1)


def pooled_squares(at: Frame, pooled: Pooled) -> Array:
    """`residual_squares` summed over units, as one line."""
    share = at.steps / at.total[..., None]
    rise, spread = (jnp.split(x, 2)[1][:, None] for x in (pooled.mean, jnp.diag(pooled.scatter)))
    squares = pooled.step_scatter + spread * (pooled.step_slope - share) ** 2
    squares += pooled.units * (pooled.step_mean - rise * share) ** 2
    return jnp.where(at.real, squares / at.steps, 0.0).sum(-1)


def freedom(at: Frame) -> Array:
    """The steps that are left over once each path's rate is known."""
    return jnp.maximum(at.real.sum(-1) - 1, 0)


def deviance_of_ends(params: Params, at: Frame, mean: Array, scatter: Array | None) -> Array:
    """Minus twice the log-density of `ends` of this mean, and this covariance about it."""
    centre, spread = law_of_ends(params, at)
    precision, log_det = invert(spread)
    off = jnp.where(at.observed, mean - centre, 0.0)
    second = outer(off, off)
    if scatter is not None:
        second += jnp.where(outer(at.observed, at.observed), scatter, 0.0)
    return at.observed.sum(-1) * LOG_2PI + log_det + (precision * second).sum((-2, -1))


def log_density(
    params: Params, at: Frame, mean: Array, scatter: Array | None, squares: Array
) -> Array:
    """Per unit, for `ends` of this mean and covariance about it, and these residual squares."""
    between = deviance_of_ends(params, at, mean, scatter)
    within = freedom(at) * (LOG_2PI + jnp.log(params["sigma2"])) + squares / params["sigma2"]
    within += jnp.log(at.steps).sum(-1) - jnp.log(at.total)
    return -0.5 * (between + within.sum(-1))


def expected_log_density(params: Params, at: Frame, truth: Params, true: Frame) -> Array:
    """The mean of `log_density` over units drawn from `truth`."""
    rate_square = truth["mu_b"] ** 2 + jnp.split(jnp.diag(truth["cov"]), 2)[1]
    bend = true.steps - at.steps * (true.total / at.total)[..., None]
    each = (rate_square[:, None] * bend**2 + truth["sigma2"][:, None] * true.steps) / at.steps
    squares = jnp.where(at.real, each, 0.0).sum(-1)
    squares -= jnp.where(at.real[..., 0], truth["sigma2"] * true.total / at.total, 0.0)
    return log_density(params, at, *law_of_ends(truth, true), squares)


def update(
    params: Params, at: Frame, seen: Array, mean: Array, cov: Array, cross: Array
) -> tuple[Array, Array]:
    """Condition a normal vector on each unit's `ends`; `cross` is Cov((levels, rates), it)."""
    centre, spread = law_of_ends(params, at)
    link = at.map(jnp.broadcast_to(cross, (len(at.first), *cross.shape)))
    link = jnp.where(at.observed[..., None], link, 0.0)
    gain = invert(spread)[0] @ link
    off = jnp.where(at.observed, seen - centre, 0.0)
    return mean + (off[..., None] * gain).sum(-2), cov - link.mT @ gain


def posterior(params: Params, at: Frame, seen: Array) -> tuple[Array, Array]:
    """Each unit's levels and rates, given its `ends`."""
    mean, cov = joint(params)
    return update(params, at, seen, mean, cov, cov)
