"""The state that a prediction starts from, and the life that follows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.life import SystemPassage
from jaxdeg.families.wiener import likelihood, wearing
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.crossing import fixed_gap_tails, random_gap_tails
from jaxdeg.life.exposure import Exposure
from jaxdeg.life.passage import Drawn
from jaxdeg.life.starts import Starts
from jaxdeg.life.threshold import over_gaps
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky, outer
from jaxdeg.numerics.normal import reflection


class Start(NamedTuple):
    """For each signal, the time from which it is predicted; and the unit's readings, if any.

    `level` stands in for the population's mean first reading, where only some units count, and
    `spread` has the units' offsets from that, where the model takes first readings as given.
    """

    time: Any
    history: Readings | None
    level: Any = None
    spread: Starts | None = None

    def past(self, params: Params, exposure: Exposure) -> Readings:
        """The unit's readings, by the age at which each was taken."""
        assert self.history is not None
        return replace(self.history, scales={"time": exposure.age(params, self.history.time.mT).mT})

    def state(self, variant: Variant, params: Params, exposure: Exposure) -> tuple[Array, Array]:
        """The mean and covariance of the levels at `time` and the rates."""
        if self.history is None:
            return likelihood.joint(params if self.level is None else params | {"mu_a": self.level})
        return variant.present(params, self.past(params, exposure))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WienerPassage(SystemPassage):
    """Given its levels and rates a unit's signals are independent; Sobol points average that.

    `lead` is how long each signal has been running when the prediction starts. With
    `knows_gaps`, no chosen signal's level at the start is in doubt.
    """

    start: Start
    lead: Any
    variant: Variant = field(metadata={"static": True})
    knows_gaps: bool = field(default=False, metadata={"static": True})

    may_fail_at_start = True

    def _setting(self, params: Params, elapsed: Array) -> tuple[Array, Array, Array, Array]:
        """The law of the chosen signals' (rates, gaps) towards failure, their σ² and clocks."""
        mean, cov = self.start.state(self.variant, params, self.exposure)
        chosen = np.array(self.chosen)
        order = np.append(chosen + len(mean) // 2, chosen)
        sign = jnp.append(self.direction, -self.direction)
        mean = sign * (mean[order] - jnp.append(jnp.zeros(len(chosen)), self.threshold))
        clocks = self.advance(params, self.start.time, elapsed[:, None] + self.lead)[:, chosen]
        return (
            mean,
            cov[np.ix_(order, order)] * outer(sign, sign),
            self.variant.diffusion(params, self.typical)[chosen],
            clocks,
        )

    def marginal_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        mean, cov, sigma2, clocks = self._setting(params, elapsed)
        pairs = np.arange(len(mean)).reshape(2, -1)[::-1].T
        one = fixed_gap_tails if self.knows_gaps else random_gap_tails
        over_times = jax.vmap(one, (None, None, None, 0))

        def tails(mean: Array) -> tuple[Array, Array]:
            return jax.vmap(over_times)(
                mean[pairs], cov[pairs[:, :, None], pairs[:, None]], sigma2, clocks.T
            )

        if self.start.spread is None:
            return tails(mean)
        return self.start.spread.mixed(*jax.vmap(tails)(mean + self._shifts(params)))

    def log_survival(self, params: Params, elapsed: Array, own: tuple, is_capped: bool) -> Array:
        """As for `MonotonePassage`, with one signal."""
        (rate, cap), cov, [sigma2], clocks = self._setting(params, elapsed)
        clocks, limit = clocks[:, 0], cap if is_capped else None
        if self.start.history is not None:
            past = self.start.past(params, self.exposure)
            frame, level = self.variant.frame(params, past), self.direction * past.value[0, 0]
            seen = level - level[-1], frame.steps[0, 0], frame.real[0, 0]

            def one(clock: Array) -> Array:
                ahead = rate, cov[0, 0], sigma2, clock
                return wearing.log_survival(*seen, ahead, cap + own[0], own[1], limit)

            return jax.vmap(one)(clocks * (elapsed > 0))

        def new(time: Array, clock: Array) -> Array:
            def tails(gap: Array) -> tuple[Array, Array]:
                moved = replace(self, threshold=self.threshold + self.direction * (gap - cap))
                log_sf, log_cdf = moved.marginal_tails(params, time[None])
                return log_sf[0, 0], log_cdf[0, 0]

            spread = jnp.sqrt(cov[1, 1] + 1e-200) * np.array([-2, 0, 2])
            turns = jnp.append(wearing.turns_ahead(rate, cov[0, 0], sigma2, clock), spread)
            return over_gaps(tails, cap + own[0], own[1], turns, limit, -1e30 * jnp.abs(cap))

        return jax.vmap(new)(elapsed, clocks)

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        keys = jax.random.split(key, 5)
        mean, cov, sigma2, clocks = self._setting(params, jnp.maximum(times - self.delay, 0.0))
        effects = mean + sampling.normal(keys[0], (count, len(mean))) @ cholesky(cov).T
        if self.start.spread is not None:
            effects += self._shifts(params)[self.start.spread.drawn(keys[1], count)]
        rate, gap = jnp.split(effects[..., None], 2, 1)
        spread = sigma2[:, None] * jnp.diff(clocks.T, prepend=0.0).clip(0)
        wander = jnp.sqrt(spread) * sampling.normal(keys[2], (count, *spread.shape))
        level = rate * clocks.T - gap + jnp.cumsum(wander, -1)
        error = jnp.broadcast_to(params.get("noise_sd", 0.0), params["mu_b"].shape)
        error = error[np.array(self.chosen), None] * sampling.normal(keys[3], level.shape)
        return Drawn(level + error, wearing.peaks(keys[4], level, spread[:, 1:]).max(1))

    def _shifts(self, params: Params) -> Array:
        """What each start adds to the mean of `_setting`."""
        assert self.start.spread is not None
        gaps = -self.direction * self.start.spread.true_offsets(params)[:, np.array(self.chosen)]
        return jnp.concatenate([jnp.zeros_like(gaps), gaps], 1)

    def failures(self, params: Params, elapsed: Array) -> Array:
        mean, cov, sigma2, clocks = self._setting(params, elapsed)
        draws = mean[:, None, None] + jnp.tensordot(cholesky(cov), self.points, 1)
        if self.start.spread is not None:  # a run of Sobol points for each start
            shifts, count = self._shifts(params), draws.shape[-1]
            draws += shifts[np.arange(count) * len(shifts) // count].T[:, None]
        rate, gap = jnp.split(draws, 2)
        is_open = gap > 0
        gap = jnp.where(is_open, gap, 1.0)

        @jax.checkpoint
        def at(clock: Array) -> Array:
            inverse = jax.lax.rsqrt(sigma2 * clock)[:, None, None]
            each = reflection((rate * clock[:, None, None] - gap) * inverse, 2 * gap * inverse)
            failed = jnp.zeros(each.shape[1:])
            for signal in jnp.where(is_open, jnp.minimum(each, 1.0), 1.0):
                failed += signal * (1 - failed)
            return failed.mean(-1)

        return jax.lax.map(at, clocks)
