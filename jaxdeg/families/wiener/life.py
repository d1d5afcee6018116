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
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.crossing import fixed_gap_tails, known_gap_tails, random_gap_tails
from jaxdeg.life.exposure import Exposure
from jaxdeg.life.passage import Drawn
from jaxdeg.life.starts import Starts
from jaxdeg.life.threshold import Moments, Threshold, over_gaps
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky, outer
from jaxdeg.numerics.normal import log_complement, reflection


def turns_ahead(rate: Array, variance: Array, sigma2: Array, clock: Array) -> Array:
    """Gaps about which the chance of crossing within `clock` changes."""
    spread = jnp.sqrt(clock * (sigma2 + variance * clock))
    return jnp.maximum(rate, 0.0) * clock + spread * np.array([-3, -1, 1, 3, 6])


def log_survival(
    past: Array, steps: Array, real: Array, ahead: tuple, gap: Array, sd: Array, cap: Array | None
) -> Array:
    """That the path has stayed short of a normal `gap` from its last level, and goes on so.

    `past` holds the levels less the last, towards the threshold, and `real` says which of the
    `steps` of the clock count. `ahead` is as for `turns_ahead`. Between two readings the path is a
    Brownian bridge, whatever its rate. A `cap` on the gap counts from the last reading on.
    """
    sigma2, is_idle, steps = ahead[2], ahead[3] <= 0, jnp.where(real & (steps > 0), steps, 1.0)
    ahead = *ahead[:3], jnp.where(is_idle, 1.0, ahead[3])
    peak = jnp.max(past[:-1], where=real, initial=0.0)

    def tails(x: Array) -> tuple[Array, Array]:
        room = jnp.where(real, (x - past[:-1]) * (x - past[1:]), 1.0)
        stays = log_complement(-jnp.clip(2 * room / (sigma2 * steps), 1e-30, 200.0))
        later = known_gap_tails(x if cap is None else jnp.minimum(x, cap), *ahead)[0]
        log_sf = (real * stays).sum() + jnp.where(is_idle, 0.0, later)
        return log_sf, log_complement(jnp.minimum(log_sf, -1e-60))

    usual = jnp.sqrt(sigma2 * jnp.max(steps, where=real, initial=0.0) + 1e-200)
    turns = jnp.append(peak + usual * np.array([0.15, 0.5, 1.2, 2.5]), turns_ahead(*ahead))
    return over_gaps(tails, gap, sd, turns if cap is None else jnp.append(turns, cap), None, peak)


def way_of(params: Params) -> Array:
    return jnp.where(params["mu_b"][0] < 0, -1.0, 1.0)


def exactly_read(
    variant: Variant, params: Params, arrays: Readings, at: Moments, threshold: Threshold
) -> Array:
    """`WearSurvival.log_survival`, for one signal."""
    way, frame = way_of(params), variant.frame(params, arrays)
    (mean, cov), clocks = variant.posterior(params, arrays), jnp.zeros(at.reading.shape)
    if at.is_late is not None:
        ends = variant.clocks(
            params, jnp.concatenate([arrays.time[..., -1:], at.scales["time"][:, None]], -1)
        )
        clocks = at.is_late * (ends[:, 0, 1:] - ends[:, 0, :1])

    def one(
        value: Array, steps: Array, rate: Array, spread: Array, last: Array, clock: Array
    ) -> Array:
        ahead = way * rate, jnp.maximum(spread, 0.0), params["sigma2"][0], clock
        past, gap = way * (value - value[last]), way * (threshold.mean - value[last])
        return log_survival(
            past, steps, jnp.arange(len(steps)) < last, ahead, gap, threshold.blurred(), None
        )

    each = arrays.value[:, 0], frame.steps[:, 0], mean[:, 1], cov[:, 1, 1], at.reading, clocks
    return jax.vmap(jax.vmap(one, (None, None, None, None, 0, 0)))(*each)


def peaks(key: Array, level: Array, spread: Array) -> Array:
    """The highest point of a Brownian bridge up to each level, over steps of variance `spread`."""
    tops = sampling.bridge_top(key, level[..., :-1], level[..., 1:], spread)
    return jnp.concatenate([level[..., :1], tops], -1)


def furthest(key: Array, variant: Variant, params: Params, drawn: Readings) -> Array:
    """The furthest level that each path has reached by each reading, drawn given the readings."""
    way, frame = way_of(params), variant.frame(params, drawn)
    level, spread = way * drawn.value[:, 0], params["sigma2"][0] * (frame.steps * frame.real)[:, 0]
    return way * jax.lax.cummax(peaks(key, level, spread), 1)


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
                return log_survival(*seen, ahead, cap + own[0], own[1], limit)

            return jax.vmap(one)(clocks * (elapsed > 0))

        def new(time: Array, clock: Array) -> Array:
            def tails(gap: Array) -> tuple[Array, Array]:
                moved = replace(self, threshold=self.threshold + self.direction * (gap - cap))
                log_sf, log_cdf = moved.marginal_tails(params, time[None])
                return log_sf[0, 0], log_cdf[0, 0]

            spread = jnp.sqrt(cov[1, 1] + 1e-200) * np.array([-2, 0, 2])
            turns = jnp.append(turns_ahead(rate, cov[0, 0], sigma2, clock), spread)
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
        return Drawn(level + error, peaks(keys[4], level, spread[:, 1:]).max(1))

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
