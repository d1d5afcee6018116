"""A monotone process against a normal threshold: it is sound while its level is short of that."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.gauge.rising import likelihood
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.life.threshold import Moments, Threshold, log_short, over_gaps


def log_survival(
    law: Any, given: Params, clock: Array, gap: Array, sd: Array, cap: Array | None = None
) -> Array:
    """That a normal gap, of at most `cap`, is still open after Λ gains `clock`."""
    is_idle = clock <= 1e-280
    clock = jnp.where(is_idle, 1.0, jnp.minimum(clock, 1e100))
    m, v, w = jax.lax.stop_gradient(law.rough_growth(*jax.lax.stop_gradient((given, clock))))
    spread = jnp.sqrt(clock * (v + w * clock))
    turns = jnp.append(
        m * clock + spread * np.array([-3, -1, 1, 3, 6]), v / m * np.array([0.03, 0.3, 3])
    )
    later = over_gaps(
        lambda x: law.rise_tails(given, clock, x),
        gap,
        sd,
        turns,
        None if cap is None else jnp.maximum(cap, 1e-12 * v / m),
    )
    found = jnp.where(is_idle, log_short(gap, jnp.maximum(sd, 1e-12 * v / m)), later)
    return found if cap is None else jnp.where(cap > 0, found, -1e100)


def _late_clocks(law: Any, params: Params, arrays: Readings, at: Moments) -> Array:
    """What Λ gains from each unit's last reading to its `Moments`."""
    if at.is_late is None:
        return jnp.zeros(at.reading.shape)
    total = 0.0
    for term in law.terms:
        last = arrays.scales[term.scale][:, -1:]
        gain = at.scales[term.scale] - last
        moves = at.is_late & (gain > 0)
        total += moves * term.advance(params, last, jnp.where(moves, gain, term.span(arrays)))
    return jnp.asarray(total)


def exactly_read(
    law: Any, params: Params, arrays: Readings, at: Moments, threshold: Threshold
) -> Array:
    """`WearSurvival.log_survival`, where a reading is the level itself."""
    gap, sd = threshold.gap(jnp.take_along_axis(arrays.value, at.reading, 1)), threshold.blurred()
    if at.is_late is None:
        return log_short(gap, sd)

    def one(seen: Array, rise: Array, clocks: Array, gaps: Array) -> Array:
        given = law.condition(params, seen, rise)
        return jax.vmap(lambda x, y: log_survival(law, given, x, y, sd))(clocks, gaps)

    seen = law.clock_steps(params, arrays).sum(1), law.total_rise(arrays)
    return jax.vmap(one)(*seen, _late_clocks(law, params, arrays, at), gap)


def filters_blur(params: Params, arrays: Readings) -> Array:
    """The narrowest threshold that the filter's nodes can follow."""
    width = jnp.max(arrays.marks.get("width", 0.0))
    return 0.3 * jnp.sqrt(params.get("noise_sd", 0.0) ** 2 + width**2 / 4 + 1e-200)


def filtered(
    method: Method, params: Params, units: Unit, arrays: Readings, at: Moments, threshold: Threshold
) -> tuple[Array, Array]:
    """The readings' log-likelihoods and `WearSurvival.log_survival`, by three filter runs."""
    law: Any = method.process
    sd = threshold.blurred(filters_blur(params, arrays))

    def run(unit: Unit, first: Array, reading: Array, clock: Array, counts: Array) -> Array:
        def ending(rises: Array, offset: Array) -> Array:
            def one(rise: Array) -> Array:
                gap = first - offset - rise
                if at.is_late is None:
                    return log_short(gap, sd)
                given = law.condition(params, unit.elapsed[-1], jnp.maximum(rise, 0.0))
                return log_survival(law, given, clock, gap, sd)

            return counts * jnp.maximum(jax.vmap(one)(rises), -1e4)

        return likelihood.log_likelihood(method, params, unit, ending, at=reading)

    def both(unit: Unit, first: Array, readings: Array, clocks: Array) -> Array:
        three = readings[np.array([0, 1, 1])], clocks[np.array([0, 1, 1])], jnp.array([1.0, 1, 0])
        return jax.vmap(run, (None, None, 0, 0, 0))(unit, first, *three)

    clocks = _late_clocks(law, params, arrays, at)
    found = jax.vmap(both)(units, threshold.gap(arrays.value[:, 0]), at.reading, clocks)
    return jnp.where(arrays.mask[:, 1], found[:, 2], 0.0), found[:, :2] - found[:, 2:]
