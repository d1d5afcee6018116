"""What each unit's ending adds to the likelihood of its readings, and how an ending is drawn."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data import endings
from jaxdeg.failure import records
from jaxdeg.failure.records import lines, mark
from jaxdeg.life.threshold import Moments, WearSurvival
from jaxdeg.numerics.quadrature import gauss_legendre

_SLIVER = 1e-3  # an exact time stands for this share of the time since the last reading, either way
_MOST = 100.0  # the log of a hazard that nothing survives


def cumulative_hazard(
    params: Params, age: Array, curve: Callable[[Array], Array] | None = None
) -> Array:
    """Up to each `age`. With a link, `curve` gives the true levels at ages along a new last axis,
    and may add axes before that."""
    shape, is_begun = params["sudden_shape"], age > 0
    age = jnp.where(is_begun, age, params["sudden_scale"])
    logs = shape * jnp.log(age / params["sudden_scale"])
    if curve is not None:  # the cube crowds the nodes towards age 0, where the hazard may be steep
        y, weights = gauss_legendre(16)
        pull = params["sudden_link"] * curve(age[..., None] * jnp.exp(3 * np.log(y) / shape))
        logs += logsumexp(jnp.clip(pull, -1e6, 1e6) + np.log(3 * y**2 * weights), -1)
    return jnp.where(is_begun, jnp.exp(jnp.minimum(logs, _MOST)), 0.0)


def moments_of(arrays: Readings) -> tuple[Array, Moments, Array]:
    """The two positions of each ending, the same for the base, and the log of the time between
    them where the likelihood is a density."""
    since, until = mark(arrays, "since"), mark(arrays, "until")
    last = lines(arrays.mask).sum(1, keepdims=True) - 1
    is_timed = (since == until) & (mark(arrays, "cause") != endings.RUNNING)
    positions = jnp.hstack([since, until]) + is_timed * _SLIVER * (until - last) * np.array([-1, 1])
    width = jnp.diff(records.along(mark(arrays, "calendar"), positions))
    scales = {x: records.along(records.plan_of(arrays, x), positions) for x in arrays.scales}
    is_late = None if mark(arrays, "late") is None else positions > last
    at = Moments(jnp.clip(jnp.floor(positions), 0, last).astype(int), scales, is_late)
    return positions, at, jnp.log(jnp.where(is_timed, width, 1.0))[:, 0]


def log_endings(found: WearSurvival, hazard: Array, positions: Array, cause: Array) -> Array:
    """With the readings, by unit. `hazard` is cumulative, and shaped like `found.log_survival`.

    A unit that was found worn out is taken to have escaped sudden failure until it was found. Where
    no cause is named, the term is the fall in the product of the two survivals.
    """
    sound = jnp.where(positions[:, None] < 0, 0.0, found.log_survival)
    sound, spared = jnp.broadcast_arrays(sound, -hazard)

    def fall(logs: Array) -> Array:
        return logs[..., 0] + jnp.log(-jnp.expm1(jnp.minimum(logs[..., 1] - logs[..., 0], -1e-60)))

    worn, struck = fall(sound) + spared[..., 1], fall(spared) + logsumexp(sound, -1) - np.log(2)
    kinds = [cause == x for x in (endings.RUNNING, endings.WEAR, endings.SUDDEN)]
    each = jnp.select(kinds, [(sound + spared)[..., 1], worn, struck], fall(sound + spared))
    return logsumexp(found.log_likelihood + each, 1)


def worn_at(excess: Array) -> Array:
    """The position at which each unit's furthest `excess` over its threshold reaches 0."""
    at = (excess >= 0).argmax(1, keepdims=True)
    before, after = (jnp.take_along_axis(excess, x, 1) for x in (jnp.maximum(at - 1, 0), at))
    position = at - jnp.where(at > 0, after / jnp.where(at > 0, after - before, 1.0), 0.0)
    return jnp.where(after >= 0, position, jnp.inf)


def struck_at(hazard: Callable[[Array], Array], dose: Array, stop: Array) -> Array:
    """The position at which each unit's cumulative hazard reaches its `dose`."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_short = hazard(middle) < dose
        return jnp.where(is_short, middle, ends[0]), jnp.where(is_short, ends[1], middle)

    low, high = jax.lax.fori_loop(0, 40, halve, (0 * stop, stop))
    return jnp.where(high < stop, low, jnp.inf)


def outcomes(arrays: Readings, worn: Array, struck: Array) -> dict[str, Array]:
    """A failure at the earlier of two positions, recorded as those of the real units were."""
    (times_wear, times_sudden, names), stop = mark(arrays, "habits")[0], mark(arrays, "stop")
    first, reads = jnp.minimum(worn, struck), mark(arrays, "reads")
    is_failed, is_wear = first <= stop, worn <= struck
    first = jnp.minimum(first, stop)
    after = jnp.ceil(first)
    is_timed = jnp.where(is_wear, times_wear, times_sudden) | (after >= reads)
    is_found = is_failed & ((after == 0) | ~is_timed)
    cause = jnp.where(names, jnp.where(is_wear, endings.WEAR, endings.SUDDEN), endings.EITHER)
    return {
        "since": jnp.where(is_found, after - 1, first),
        "until": jnp.where(is_found, after, first),
        "cause": (is_failed * cause).astype(int),
        "count": jnp.where(is_failed, after + is_found, reads).astype(int),
    }
