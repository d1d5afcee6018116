"""A Wiener path against a normal threshold, which it may cross between readings and come back."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.crossing import known_gap_tails
from jaxdeg.life.threshold import Moments, Threshold, over_gaps
from jaxdeg.numerics.normal import log_complement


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
    steps = jnp.diff(level)
    reach = jnp.sqrt(steps**2 + 2 * spread * jax.random.exponential(key, steps.shape))
    return jnp.concatenate([level[..., :1], (level[..., 1:] + level[..., :-1] + reach) / 2], -1)


def furthest(key: Array, variant: Variant, params: Params, drawn: Readings) -> Array:
    """The furthest level that each path has reached by each reading, drawn given the readings."""
    way, frame = way_of(params), variant.frame(params, drawn)
    level, spread = way * drawn.value[:, 0], params["sigma2"][0] * (frame.steps * frame.real)[:, 0]
    return way * jax.lax.cummax(peaks(key, level, spread), 1)
