"""A lognormal random effect for a family whose likelihood in the effect needs only Λ and the rise.

The parameters keep their meaning, as the effect's mean and spread. Its log is m + s·z for a
standard normal z, and every integral is over z, about the mode given the unit's past.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.life.crossing import from_smaller
from jaxdeg.numerics.quadrature import gauss_hermite, gauss_legendre

_NODES, _PANEL = 24, 8  # a higher power skews the integrand, and gets more nodes
_REACH = np.array([-9.0, -5.0, -2.0, 2.0, 5.0, 9.0])  # the ends of panels, in standard deviations
_PAST = ("seen_clock", "seen_rise")


class Belief(NamedTuple):
    """m and s, what the unit has shown, and the mode and standard deviation of z given that."""

    centre: Array
    spread: Array
    clock: Array
    rise: Array
    mode: Array
    sd: Array


class Lognormal(Effect):
    """`condition` adds the unit's past to `params`."""

    power: int  # given the effect x, a unit's log-likelihood has the term -rise·x^power/power

    @abstractmethod
    def mean_and_cv2(self, params: Params) -> tuple[Array, Array]: ...

    @abstractmethod
    def from_mean_and_cv2(self, mean: Array, cv2: Array) -> Params: ...

    @abstractmethod
    def kernel(self, log: Array, clock: Array, rise: Array) -> Array:
        """The terms in the effect, at this log of it, less their maximum."""

    @abstractmethod
    def fixed_tails(self, effect: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
        """`rise_tails` for a known effect."""

    @abstractmethod
    def at_best(self, clock: Array, rise: Array) -> Array:
        """The log-density of a single step, at the effect that suits it best."""

    def log_law(self, params: Params) -> tuple[Array, Array]:
        mean, cv2 = self.mean_and_cv2(params)
        return jnp.log(mean) - jnp.log1p(cv2) / 2, jnp.sqrt(jnp.log1p(cv2) + 1e-14)

    def _information(self, log: Array, rise: Array) -> Array:
        return rise * jnp.exp(self.power * log)

    def belief(self, params: Params, clock: Any = 0.0, rise: Any = 0.0) -> Belief:
        """Given the past in `params`, and then this much more."""
        clock, rise = clock + params.get(_PAST[0], 0.0), rise + params.get(_PAST[1], 0.0)
        clock = jnp.where(rise > 0, clock, 0.0)  # padding may share the others' clock
        whole = jnp.broadcast_arrays(*self.log_law(params), clock, rise)
        m, s, clock, rise = jax.lax.stop_gradient(whole)
        own = jnp.where(rise > 0, jnp.log(jnp.maximum(clock, 1e-300) / rise), m)
        weight = s**2 * self._information(own, rise)

        def step(_: int, z: Array) -> Array:
            log = m + s * z
            pull = clock * jnp.exp((self.power - 1) * log)
            push = self._information(log, rise)
            curvature = 1 + s**2 * jnp.maximum(self.power * push - (self.power - 1) * pull, push)
            return z + jnp.clip((s * (pull - push) - z) / curvature, -1 / s, 1 / s)

        z = jax.lax.fori_loop(0, 10, step, (own - m) / s * weight / (1 + weight))
        sd = jax.lax.rsqrt(1 + s**2 * self._information(m + s * z, rise))
        return Belief(*whole, z, sd)  # type: ignore[call-arg]

    def _log_weights(self, at: Belief, z: Array) -> tuple[Array, Array]:
        """The effect's log at z, which has one more axis than `at`; and the density there."""
        m, s, clock, rise = (x[..., None] for x in at[:4])
        is_seen, log = (rise > 0) & (clock > 0), m + s * z
        seen = self.kernel(log, jnp.where(is_seen, clock, 1.0), jnp.where(is_seen, rise, 1.0))
        return log, jnp.where(is_seen, seen, 0.0) - z**2 / 2

    def atoms(self, at: Belief) -> tuple[Array, Array]:
        """Logs of the effect, and the logs of masses that add up to the mean of exp(`kernel`)."""
        points, weights = gauss_hermite(_NODES * self.power, 1)
        points, sd = points[:, 0], at.sd[..., None]
        log, density = self._log_weights(at, at.mode[..., None] + sd * points)
        return log, density + jnp.log(sd) + np.log(weights) + points**2 / 2

    def log_mean(self, params: Params, clock: Any = 0.0, rise: Any = 0.0) -> Array:
        return logsumexp(self.atoms(self.belief(params, clock, rise))[1], -1)

    def masses(self, params: Params) -> tuple[Array, Array]:
        log, logs = self.atoms(self.belief(params))
        return log, jax.nn.softmax(logs)

    def power_mean(self, params: Params, power: float) -> Array:
        log, mass = self.masses(params)
        return (mass * jnp.exp(power * log)).sum(-1)

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        return params | {
            name: params.get(name, 0.0) + x for name, x in zip(_PAST, (clock, rise), strict=True)
        }

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        """Bayes's rule, at the mode of the effect given the step too."""
        before, after = self.belief(params), self.belief(params, clock, rise)
        z = after.mode[..., None]
        (log, later), earlier = self._log_weights(after, z), self._log_weights(before, z)[1]
        own = self.at_best(clock, rise) + self.kernel(log[..., 0], clock, rise)
        totals = [logsumexp(self.atoms(at)[1], -1) for at in (before, after)]
        return own + (earlier - later)[..., 0] + totals[1] - totals[0]

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        """Given the effect a tail may be nearly a step, so panels end about that step too."""
        at, far = self.belief(params), self.belief(params, clock, rise)
        m, s, gain, gap = jax.lax.stop_gradient((at.centre, at.spread, clock, rise))
        turn = jnp.log(gain / gap)
        width = jnp.minimum(jax.lax.rsqrt(self._information(turn, gap)), 1.0)
        marks = jnp.broadcast_arrays(at.mode, at.sd, (turn - m) / s, width / s, far.mode, far.sd)
        own, step, tail = (
            marks[i][..., None] + marks[i + 1][..., None] * _REACH for i in (0, 2, 4)
        )
        # The tail's own region counts only while it is near enough to have any mass at all.
        low, high = own[..., :1], own[..., -1:]
        tail = jnp.clip(tail, 2.5 * low - 1.5 * high, 2.5 * high - 1.5 * low)
        step = jnp.clip(step, jnp.minimum(low, tail[..., :1]), jnp.maximum(high, tail[..., -1:]))
        edges = jnp.sort(jnp.concatenate([own, step, tail[..., np.array([0, 2, 3, 5])]], -1))
        (nodes, weights), lengths = gauss_legendre(_PANEL), jnp.diff(edges)[..., None]
        z = (edges[..., :-1, None] + lengths * nodes).reshape(*edges.shape[:-1], -1)
        log, logs = self._log_weights(at, z)
        logs = jax.nn.log_softmax(logs + jnp.log(lengths * weights + 1e-300).reshape(z.shape))
        given = jnp.exp(jnp.clip(log, at.centre[..., None] - 60, at.centre[..., None] + 60))
        each = self.fixed_tails(given, jnp.asarray(clock)[..., None], jnp.asarray(rise)[..., None])
        return from_smaller(*(jnp.minimum(logsumexp(logs + x, -1), 0.0) for x in each))

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        drift, square, noise = (self.power_mean(params, -k) for k in (1, 2, 1 + self.power))
        return drift, noise, jnp.maximum(square - drift**2, 0.0), jnp.zeros(())

    def rough_growth(self, params: Params) -> tuple[Array, Array, Array]:
        at = self.belief(params)
        drift = jnp.exp(-at.centre - at.spread * at.mode)
        return drift, drift ** (1 + self.power), (drift * at.spread * at.sd) ** 2

    def mean_and_sd(self, given: Params) -> tuple[Array, Array]:
        log, mass = self.masses(given)
        mean = (mass * jnp.exp(log)).sum(-1)
        return mean, jnp.sqrt((mass * (jnp.exp(log) - mean[..., None]) ** 2).sum(-1) + 1e-300)

    def draw_logs(self, key: Array, params: Params, count: int) -> Array:
        """Logs of the effects of new units."""
        centre, spread = self.log_law(params)
        return centre + spread * jax.random.normal(key, (count,))

    def draw_given(self, key: Array, given: Params) -> Array:
        """From a fine grid."""
        at, (cell, within) = self.belief(given), jax.random.split(key)
        z = np.linspace(-8, 8, 257) + (jax.random.uniform(within, (*at.sd.shape, 1)) - 0.5) / 16
        log, logs = self._log_weights(at, at.mode[..., None] + at.sd[..., None] * z)
        chosen = jax.random.categorical(cell, logs)[..., None]
        return jnp.exp(jnp.take_along_axis(log, chosen, -1)[..., 0])

    def log_moments(self, params: Params) -> tuple[Array, Array]:
        log, mass = self.masses(params)
        mean = (mass * log).sum(-1)
        return mean, (mass * (log - mean[..., None]) ** 2).sum(-1)

    def population(self, moments: tuple[Array, Any], seen: Array, factors: Array) -> Params:
        """The second of the moments is each unit's `log_moments`."""
        mean, own = moments[1][0] + jnp.log(factors), moments[1][1]
        centre = jnp.mean(mean, where=seen)
        variance = jnp.mean((mean - centre) ** 2 + own, where=seen)
        return self.from_mean_and_cv2(jnp.exp(centre + variance / 2), jnp.expm1(variance))
