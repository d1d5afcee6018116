"""The likelihood from cell statistics, with no matrix larger than signals × signals.

A cell's mean has covariance V = Σⱼ/K + κ²11' about the rig's line, and its scatter depends on Σⱼ
alone. Specimens with different gaps form groups within the cell, which update the gauge effect in
turn, as a Kalman filter would. With A = Σ m'V⁻¹m and B = Σ m'V⁻¹(ȳ - m), the rig effect then adds
-½ log(1 + ω²A) + ω²B²/(2(1 + ω²A)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.block.cells import Cells
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.numerics.linalg import cholesky, dot, invert, outer, restrict, symmetric_root
from jaxdeg.numerics.normal import LOG_2PI


class Law(NamedTuple):
    """A specimen's mean and covariance by rig and time (one rig if all are alike), ω² and κ²."""

    mean: Array
    cov: Array
    omega2: Array
    kappa2: Array


def law_of(clocks: SignalClocks, params: Params, time: Array) -> Law:
    clock, cov = clocks(params, time)[:, :, 0, :, 0], jnp.asarray(params["cov"])
    if clocks.agree(time):
        spread = clock[..., :1, None] * cov
    elif clocks.is_shared:  # on ages that differ; each signal may then have its own unit of time
        spread = outer(jnp.sqrt(clock), jnp.sqrt(clock)) * cov
    else:
        root = symmetric_root(cov)
        spread = (root * clock[..., None, :]) @ root
    omega, kappa = (jnp.asarray(params.get(name, 0.0), float) for name in ("omega", "kappa"))
    return Law(clock * params["mu"], spread, omega**2, kappa**2)


class Forms(NamedTuple):
    """By cell, for the mean m and each of some vectors x: m'V⁻¹m, m'V⁻¹x and x'V⁻¹x.

    The last three are the gauge effect's variance, and what m and x would contribute to its mean.
    """

    log_det: Array
    mm: Array
    mx: Array
    xx: Array
    variance: Array
    gauge_m: Array
    gauge_x: Array


def _design(law: Law, cells: Cells) -> tuple[Array, Array]:
    return cells.count[: len(law.cov)], cells.observed[: len(law.cov)]


def forms(law: Law, cells: Cells, vectors: Array) -> Forms:
    """`vectors` is shaped (rig, time, group, signal, vector)."""

    def absorb(so_far: Forms, group: tuple[Array, Array, Array]) -> tuple[Forms, None]:
        count, observed, x = group
        spread = law.cov / jnp.maximum(count, 1.0)[..., None, None] + so_far.variance[..., None]
        precision, log_det = invert(restrict(spread, observed))
        ones = jnp.where(observed[..., None], 1.0, 0.0)
        m = ones * (law.mean - so_far.gauge_m)[..., None]
        x = ones * (x - so_far.gauge_x[..., None, :])
        weighted, gain = precision @ m, precision @ ones * so_far.variance[..., None]
        return Forms(
            so_far.log_det + log_det[..., None],
            so_far.mm + (weighted * m).sum(-2),
            so_far.mx + (weighted * x).sum(-2),
            so_far.xx + (precision @ x * x).sum(-2),
            so_far.variance * (1 - (gain * ones).sum(-2)),
            so_far.gauge_m + (gain * m).sum(-2),
            so_far.gauge_x + (gain * x).sum(-2),
        ), None

    groups = jax.tree.map(lambda x: jnp.moveaxis(x, 2, 0), (*_design(law, cells), vectors))
    own = jnp.zeros((*law.mean.shape[:2], 1))
    each = jnp.zeros((*vectors.shape[:2], vectors.shape[-1]))
    first = Forms(own, own, each, each, own + law.kappa2, own, each)
    if vectors.shape[2] == 1:
        return absorb(first, jax.tree.map(lambda x: x[0], groups))[0]
    return jax.lax.scan(absorb, first, groups)[0]


def _replicate_precision(law: Law, cells: Cells) -> tuple[Array, Array]:
    """Σⱼ inverted only for groups of several specimens, so that elsewhere it may be singular."""
    count, observed = _design(law, cells)
    return invert(restrict(law.cov[:, :, None], observed & (count > 1)[..., None]))


def _within(law: Law, cells: Cells, scatter: Array) -> Array:
    """Minus twice the log-density of the scatter within groups, and the constants, by rig."""
    count, observed = _design(law, cells)
    precision, log_det = _replicate_precision(law, cells)
    constant = observed.sum(-1) * (count * LOG_2PI + jnp.log(jnp.maximum(count, 1.0)))
    return (constant + (count - 1) * log_det + (precision * scatter).sum((-2, -1))).sum((1, 2))


def _rig_variance(law: Law, f: Forms) -> tuple[Array, Array]:
    """The rig effect's variance given the data, and the log-determinant of the rig's means."""
    strength = law.omega2 * f.mm.sum((1, 2))
    return law.omega2 / (1 + strength), f.log_det.sum((1, 2)) + jnp.log1p(strength)


def residual_forms(law: Law, cells: Cells) -> Forms:
    return forms(law, cells, (cells.mean - law.mean[:, :, None])[..., None])


def log_density(law: Law, cells: Cells) -> Array:
    """By rig."""
    f = residual_forms(law, cells)
    variance, log_det = _rig_variance(law, f)
    squares = f.xx.sum((1, 2)) - variance * f.mx.sum((1, 2)) ** 2
    return -0.5 * (log_det + squares + _within(law, cells, cells.scatter))


def _about_centre(cells: Cells) -> tuple[Array, Array, Array]:
    """For rigs on one schedule: their number, the mean of their cells, and each cell's offset."""
    mean, live = cells.mean[:, :, 0], cells.count.any((1, 2))[:, None, None]
    centre = jnp.where(live, mean, 0.0).sum(0) / jnp.maximum(live.sum(), 1)
    return live.sum(), centre, jnp.where(live, mean - centre, 0.0)


def replicated_log_likelihood(
    clock: Array, mu: Array, cov: Array, omega2: Array, kappa2: Array, cells: Cells
) -> Array:
    """The sum of `log_density` for one clock, no gaps and an invertible Σ, with one inverse in all.

    V⁻¹ is (K/h)(Σ⁻¹ - c·pp'), with p = Σ⁻¹1, so each cell needs a few scalars and no matrix. Rigs
    on one schedule count as copies of their mean, and add their scatter about that.
    """
    count, mean, copies = cells.count[: len(clock), :, 0], cells.mean[:, :, 0], jnp.ones(())
    scatter, is_shared = cells.scatter[:, :, 0], len(clock) < len(mean)
    if is_shared:
        copies, centre, apart = _about_centre(cells)
        between = outer(apart, apart).sum(0)
        mean, scatter = centre[None], scatter.sum(0) + count[0, :, None, None] * between
    precision, log_det = invert(cov)
    off = jnp.where(count > 0, jnp.moveaxis(mean, -1, 0) - clock * mu[:, None, None], 0.0)
    weight, ones, pull = count / clock, precision.sum(0), precision @ mu
    inflation = 1 + kappa2 * ones.sum() * weight
    shrink = kappa2 * weight / inflation
    common = dot(ones, off)
    a = (count * clock * (pull @ mu - shrink * pull.sum() ** 2)).sum(1)
    b = (count * (dot(pull, off) - pull.sum() * shrink * common)).sum(1)
    own = dot(off, (dot(row, off) for row in precision))
    squares = (weight * (own - shrink * common**2)).sum() - (omega2 * b**2 / (1 + omega2 * a)).sum()
    volume = count * (log_det + len(mu) * (LOG_2PI + jnp.log(clock))) + jnp.log(inflation)
    total = copies * (volume.sum() + jnp.log1p(omega2 * a).sum() + squares)
    total += precision.ravel() @ ((1 / clock).ravel() @ scatter.reshape(clock.size, -1))
    if is_shared:
        levers = count * (pull[:, None] - pull.sum() * shrink * ones[:, None])
        b = apart.mT.reshape(len(apart), -1) @ levers.ravel()
        total -= omega2 * (b @ b) / (1 + omega2 * a[0])
        total -= (weight * shrink)[0] @ between.reshape(clock.size, -1) @ outer(ones, ones).ravel()
    return -0.5 * total


def rescaled_log_likelihood(
    clock: Array, mu: Array, cov: Array, omega2: Array, kappa2: Array, cells: Cells
) -> Array:
    """The same on one schedule with a clock for each signal: `clock` is (time, signal).

    Divided by the roots of their clocks, a specimen's readings have the covariance Σ itself. The
    rigs enter through sums that hold no parameter but μ, so that little is left to differentiate.
    """
    count, (rigs, centre, off) = cells.count[0, :, 0], _about_centre(cells)
    (precision, log_det), gauge, bias = invert(cov), jax.lax.rsqrt(clock), centre - clock * mu
    own = precision * outer(gauge, gauge)
    ones = own.sum(-1)
    inflation = 1 + kappa2 * count * ones.sum(-1)
    weight = count[:, None, None] * (
        own - (kappa2 * count / inflation)[:, None, None] * outer(ones, ones)
    )
    pull = (weight * (clock * mu)[:, None]).sum(-1)
    a, b = (pull * clock * mu).sum(), off.reshape(len(off), -1) @ pull.ravel()
    squares = (own * cells.scatter[:, :, 0].sum(0)).sum()
    squares += (weight * (outer(off, off).sum(0) + rigs * outer(bias, bias))).sum()
    squares -= omega2 * (b @ b + rigs * (pull * bias).sum() ** 2) / (1 + omega2 * a)
    volume = count * (log_det + (LOG_2PI + jnp.log(clock)).sum(-1)) + jnp.log(inflation)
    return -0.5 * (rigs * (volume.sum() + jnp.log1p(omega2 * a)) + squares)


def expected_log_density(law: Law, true: Law, cells: Cells) -> Array:
    """The mean of `log_density` under `true`, whose cell means are sums of independent vectors.

    Two of those vectors span a whole rig (the bias and the rig effect); the rest lie in one cell.
    """
    count, observed = _design(true, cells)
    groups, size = observed.shape[2:]
    noise = cholesky(true.cov)[:, :, None] / jnp.sqrt(jnp.maximum(count, 1.0))[..., None, None]
    own = (noise[..., None, :] * np.eye(groups)[:, None, :, None]).reshape(*observed.shape, -1)
    shared = jnp.stack([true.mean - law.mean, true.mean, jnp.ones_like(true.mean)], -1)[:, :, None]
    f = forms(
        law, cells, jnp.concatenate([jnp.broadcast_to(shared, (*observed.shape, 3)), own], -1)
    )
    weights = jnp.append(jnp.stack([1.0, true.omega2, true.kappa2]), jnp.ones(groups * size))
    pulls = jnp.concatenate([f.mx[..., :2].sum(1) ** 2, (f.mx[..., 2:] ** 2).sum(1)], -1)
    variance, log_det = _rig_variance(law, f)
    scatter = (
        jnp.maximum(count - 1, 0.0)[..., None, None]
        * true.cov[:, :, None]
        * outer(observed, observed)
    )
    squares = (f.xx.sum(1) - variance[:, None] * pulls) @ weights
    return -0.5 * (log_det + squares + _within(law, cells, scatter))


class Effects(NamedTuple):
    """The law of the rig effect ζ (by rig) and the gauge effect ε (by cell), given the data."""

    rig_mean: Array
    rig_variance: Array
    gauge_mean: Array
    gauge_variance: Array
    covariance: Array


def effects(law: Law, cells: Cells) -> Effects:
    f = residual_forms(law, cells)
    variance = jnp.broadcast_to(_rig_variance(law, f)[0], len(cells.mean))
    shift, lever = variance * f.mx.sum((1, 2)), f.gauge_m[..., 0]
    return Effects(
        1 + shift,
        variance,
        f.gauge_x[..., 0] - lever * shift[:, None],
        f.variance[..., 0] + lever**2 * variance[:, None],
        -lever * variance[:, None],
    )


def distances(law: Law, cells: Cells) -> Array:
    """Each cell's squared distance from its rig's estimated line: about χ², one df per reading."""
    f = residual_forms(law, cells)
    shift = (effects(law, cells).rig_mean - 1)[:, None, None]
    precision = _replicate_precision(law, cells)[0]
    return (f.xx - 2 * shift * f.mx + shift**2 * f.mm)[..., 0] + (precision * cells.scatter).sum(
        (2, 3, 4)
    )
