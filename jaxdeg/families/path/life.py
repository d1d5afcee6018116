"""Life on a general path: the chance, at each time, that the curve is past the threshold.

The effects are turned so that one axis points the way in which the curve moves fastest. Along each
line in that direction the crossings are solved for, and a Gauss–Hermite rule averages over the
lines. Curves are taken not to cross back.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood
from jaxdeg.families.path.form import Form
from jaxdeg.life.crossing import from_smaller
from jaxdeg.life.exposure import Exposure
from jaxdeg.life.passage import Drawn, Passage
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival, log_short
from jaxdeg.numerics import chebyshev, sampling
from jaxdeg.numerics.linalg import dot, squared, times
from jaxdeg.numerics.normal import log_between, log_complement
from jaxdeg.numerics.quadrature import gauss_hermite, gauss_legendre

_GRID = np.sinh(np.linspace(-1, 1, 33) * np.arcsinh(36.0))  # where crossings are first looked for
_LINES = {1: 1, 2: 21, 3: 9}  # nodes on each other axis, by the number of effects
_FLOOR = 1e-12  # a variance that keeps life continuous where the effects have none
_SHEARED = 5.0  # standard deviations, out to which a ridge is followed
_ENDLESS = 1e12  # lengths of the test


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Subject:
    """A new unit, or one with a `history`, and how it ages from the time `now`."""

    history: Readings | None
    now: Any
    exposure: Exposure
    form: Form = field(metadata={"static": True})

    def ages(self, params: Params, elapsed: Array) -> Array:
        now = jnp.reshape(self.now, (1,))
        return (self.exposure.age(params, now) + self.exposure.gain(params, now, elapsed[:, None]))[
            :, 0
        ]

    def belief(self, params: Params) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """The effects and the log-density, as functions of a u that is roughly standard normal.

        For a unit, u is sheared along its first axis to follow the ridge that its readings leave.
        """
        form, root = self.form, self.form.root(params, _FLOOR)
        if self.history is None:
            return lambda u: times(root, u), lambda u: -squared(u) / 2
        line = jax.tree.map(lambda x: x[0], likelihood.lines(form, self.history))
        line = line._replace(time=self.exposure.age(params, line.time[:, None])[:, 0])
        # The mode only places the points, so nothing is lost by holding it still.
        held = form, *jax.lax.stop_gradient((params, root, line))
        centre, spread = likelihood.mode(*held, 1e-4)
        straight = centre + _SHEARED * chebyshev.nodes(9)[:, None] * spread[:, 0]
        if form.size > 1:
            bends = jax.vmap(lambda z: likelihood.on_ridge(*held, z, 1)[0])(straight) - straight

        def z(u: Array) -> Array:
            x, parts = jnp.clip(u[..., 0] / _SHEARED, -1, 1), jnp.unstack(u, axis=-1)
            found = [centre[at] + dot(row, parts[: at + 1]) for at, row in enumerate(spread)]
            for at in range(1, form.size):
                found[at] += chebyshev.interpolate(bends[:, at], x)
            return jnp.stack(found, -1)

        return lambda u: times(root, z(u)), lambda u: likelihood.log_joint(
            form, params, root, line, z(u)
        )


def _turned(slope: Array) -> Array:
    """An orthogonal matrix whose first row lies along `slope`: Householder's."""
    first = np.eye(len(slope))[0]
    size = jnp.abs(slope).max()
    unit = jnp.where((size > 0) & jnp.isfinite(size), slope / size, first)
    unit = unit / jnp.linalg.norm(unit)
    mirror = unit + jnp.where(unit[0] < 0, -first, first)
    return np.eye(len(slope)) - 2 * jnp.outer(mirror, mirror) / (mirror @ mirror)


def _crossings(excess: Callable[[Array], Array]) -> Array:
    """The two roots nearest to 0, in order; the grid's end stands in for one that is missing."""
    is_past = excess(jnp.asarray(_GRID)) > 0
    distance = jnp.where(is_past[1:] != is_past[:-1], np.abs(_GRID[1:] + _GRID[:-1]), jnp.inf)
    first = distance.argmin()
    at = jnp.stack([first, distance.at[first].set(jnp.inf).argmin()])
    exists = jnp.isfinite(distance).sum() > np.arange(2)

    def narrow(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        """To the first of 16 parts that has a root: one vector costs less than four halvings."""
        low, part, k = bracket[0], bracket[1] / 16, np.arange(16.0)
        is_before = (excess(low[:, None] + part[:, None] * (k + 1)) > 0) == is_past[at, None]
        return low + part * jnp.where(is_before, 15.0, k).min(1), part

    bracket = jnp.asarray(_GRID)[at], jnp.asarray(np.diff(_GRID))[at]
    low, width = jax.lax.stop_gradient(jax.lax.fori_loop(0, 5, narrow, bracket))
    value, slope = jax.jvp(excess, (jnp.where(exists, low, 0.0),), (jnp.ones(2),))
    slope = jax.lax.stop_gradient(jnp.where(exists & (jnp.abs(slope) > 1e-200), slope, jnp.inf))
    # Newton's step gives the last digits, and the derivatives.
    held = jax.lax.stop_gradient(value)
    root = jnp.clip(low - held / slope, low, low + width) - (value - held) / slope
    return jnp.sort(jnp.where(exists, root, _GRID[-1]))


def _pieces(
    size: int, lines: int, *excesses: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """A rule in u on lines up the slope of the first excess, cut wherever any of them is 0.

    Gives the middle of each line's pieces; their points; and those points' log weights.
    """
    others, weights = gauss_hermite(lines, size - 1)
    nodes, spacing = gauss_legendre(28)
    axes = jax.lax.stop_gradient(_turned(jax.jacfwd(excesses[0])(jnp.zeros(size))))

    def along(other: Array, weight: Array) -> tuple[Array, Array, Array]:
        def point(x: Array) -> Array:
            each = zip(axes[0], other @ axes[1:], strict=True)
            return jnp.stack([x * along + foot for along, foot in each], -1)

        roots = [_crossings(lambda x, excess=excess: excess(point(x))) for excess in excesses]  # type: ignore[misc]
        edges = jnp.concatenate([_GRID[:1], jnp.sort(jnp.concatenate(roots)), _GRID[-1:]])
        low = jnp.maximum(edges[:-1], jnp.minimum(edges[1:], 0.0) - 7)
        length = jnp.minimum(edges[1:], jnp.maximum(edges[:-1], 0.0) + 7) - low
        logs = jnp.where(length > 0, jnp.log(jnp.where(length > 0, length, 1.0)), -1e100)
        return (
            point(jax.lax.stop_gradient(edges[1:] + edges[:-1]) / 2),
            point(jnp.where(length > 0, low, 0.0)[:, None] + length[:, None] * nodes),
            logs[:, None] + np.log(spacing) + jnp.log(weight) + other @ other / 2,
        )

    return jax.vmap(along)(jnp.asarray(others), jnp.asarray(weights))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PathPassage(Passage):
    """With `is_relative`, the threshold is a share of the curve's own level at time 0."""

    threshold: Any
    history: Readings | None
    now: Any
    form: Form = field(metadata={"static": True})
    is_relative: bool = field(metadata={"static": True})

    may_fail_at_start = True

    @property
    def _lines(self) -> int:
        """A unit's readings leave its curve nearly straight in u, so fewer lines do."""
        return max(_LINES.get(self.form.size, 5) // (1 if self.history is None else 2), 1)

    def _excess(self, params: Params, age: Array, effects: Array | None = None) -> Array:
        form, limit = self.form, self.threshold
        if self.is_relative:
            limit = limit * form.h_inverse(form.mean(params, jnp.zeros(()), effects))
        return form.sign * (form.mean(params, age, effects) - form.h(limit))

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        form, subject = self.form, Subject(self.history, self.now, self.exposure, self.form)
        ages = subject.ages(params, jnp.minimum(elapsed, _ENDLESS * self.typical))
        if not form.random:  # a specimen's own scatter, and its batch's; or next to none
            sd = jnp.sqrt(params["noise_sd"] ** 2 + params.get("block_sd", 0.0) ** 2)
            score = (self._excess(params, ages) / sd / (1 if form.destructive else 1e-4)).clip(
                -1e3, 1e3
            )
            score = form.error.to_normal(score) if form.destructive else score
            log_sf, log_cdf = (log_between(x, jnp.full_like(x, 2e3)) for x in (score, -score))
            return jnp.where(score > 37, -jnp.inf, log_sf), log_cdf

        effects, log_density = subject.belief(params)

        def at(age: Array) -> tuple[Array, Array]:
            def excess(u: Array) -> Array:
                return self._excess(params, age, effects(u))

            middles, u, logs = _pieces(form.size, self._lines, excess)
            is_past, logs = excess(middles) > 0, logsumexp(logs + log_density(u), -1)
            log_sf, log_cdf = (
                logsumexp(jnp.where(x, logs, -1e100)) - logsumexp(logs) for x in (~is_past, is_past)
            )
            return jnp.where(log_sf < -1e50, -jnp.inf, log_sf), jnp.where(
                log_cdf < -1e50, -jnp.inf, log_cdf
            )

        return from_smaller(*jax.lax.map(at, ages, batch_size=min(len(ages), 16)))

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        form, keys = self.form, jax.random.split(key)
        ages = Subject(None, self.now, self.exposure, form).ages(params, times)
        effects = sampling.normal(keys[0], (count, 1, form.size)) @ form.root(params).T
        mean = jnp.broadcast_to(form.mean(params, ages, effects), (count, len(times)))
        error = params["noise_sd"] * form.error.from_normal(sampling.normal(keys[1], mean.shape))
        levels = form.h_inverse(jnp.stack([mean + error, mean]))
        levels /= levels[1, :, :1] if self.is_relative else 1.0
        reading, true = form.sign * (jnp.nan_to_num(levels).clip(-1e100, 1e100) - self.threshold)
        return Drawn(reading[:, None], true)

    def log_survival(
        self, params: Params, elapsed: Array, own: tuple | None, is_capped: bool, spared: Any = None
    ) -> Array:
        """As for `MonotonePassage`. `spared(curve)` is the log of a further factor, where `curve`
        gives the true levels at ages along a last axis."""
        form, subject = self.form, Subject(self.history, self.now, self.exposure, self.form)
        effects, log_density = subject.belief(params) if form.size else (lambda u: u, lambda u: 0.0)

        def at(age: Array) -> Array:
            def beyond(u: Array) -> Array:
                level = true_level(form, params, age, effects(u))
                return form.sign * (level - self.threshold) - (own[0] if own else 0.0)

            def capped(u: Array) -> Array:
                return self._excess(params, age, effects(u))

            middles, u, logs = jnp.zeros((1, 1, 0)), jnp.zeros((1, 1, 1, 0)), jnp.zeros((1, 1, 1))
            if form.size:
                middles, u, logs = _pieces(
                    form.size,
                    self._lines,
                    *([beyond] if bool(own) or not is_capped else []),
                    *([capped] if is_capped else []),
                )
            logs, factor = jax.nn.log_softmax(logs + log_density(u), None), jnp.zeros(())
            if own:
                factor += log_short(-beyond(u), jnp.maximum(own[1], 1e-9 * jnp.abs(own[0])))
            if is_capped:
                factor += jnp.where(capped(middles) > 0, -1e100, 0.0)[..., None]
            if spared:
                factor += spared(lambda x: true_level(form, params, x, effects(u)[..., None, :]))
            factor = jnp.minimum(factor, -1e-100)
            return from_smaller(logsumexp(logs + factor), logsumexp(logs + log_complement(factor)))[
                0
            ]

        ages = subject.ages(params, elapsed)
        return jax.lax.map(at, ages, batch_size=min(len(ages), 16))


def true_level(form: Form, params: Params, ages: Array, effects: Array | None) -> Array:
    mean = form.mean(params, ages, effects)
    return form.h_inverse(
        jnp.clip(mean, *(-200, 200) if form.response == "log" else (-1e100, 1e100))
    )


def _smoothed(gap: Array, logs: Array, sd: Array, nodes: int) -> Array:
    """`log_short` at each node. Where the threshold is narrow beside the nodes' spacing, they would
    see a step. So they are drawn towards their mean, and each is given the variance that this takes
    away, as in Liu and West (2001). That is exact for a level that is normal given the readings."""
    weights = jax.nn.softmax(logs, 1)[..., None]
    mean = (weights * gap).sum(1, keepdims=True)
    variance = (weights * (gap - mean) ** 2).sum(1, keepdims=True)
    needed = 3.6 / nodes
    share = needed / (1 + needed) * jnp.exp(-(sd**2) / (needed * variance + 0.02 * sd**2))
    return log_short(mean + jnp.sqrt(1 - share) * (gap - mean), jnp.sqrt(sd**2 + share * variance))


def wear_survival(
    form: Form,
    nodes: int,
    params: Params,
    arrays: Readings,
    at: Moments,
    threshold: Threshold | None,
) -> WearSurvival:
    each, root = likelihood.lines(form, arrays), form.root(params)
    if form.size:
        z, logs = jax.vmap(lambda x: likelihood.quadrature(form, nodes, params, root, x))(each)
    else:
        logs = likelihood.log_likelihoods(form, nodes, params, each)[:, None]
        z = jnp.zeros((*logs.shape, 0))

    def curve(ages: Array) -> Array:
        effects = (z[..., None, :] * root).sum(-1)
        return true_level(form, params, ages, jnp.expand_dims(effects, range(2, ages.ndim)))

    if threshold is None:
        return WearSurvival(logs, 0.0, curve)
    gap = threshold.gap(curve(at.scales["time"][:, None]))
    return WearSurvival(logs, _smoothed(gap, logs, threshold.blurred(), nodes), curve)
