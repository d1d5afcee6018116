"""A threshold that is normal between units, and what a family is asked about it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.life.crossing import from_smaller
from jaxdeg.numerics.normal import log_density, log_tail
from jaxdeg.numerics.quadrature import on_panels

_PANELS = np.array([-8, -5.5, -3.5, -1.75, 0, 1.75, 3.5, 5.5, 8])
_FAR = 1e4  # standard deviations


class Threshold(NamedTuple):
    """`way` is 1 if readings rise towards it, and -1 if they fall.

    The data cannot place it more finely than `blur`, which keeps the likelihood from being a step.
    """

    mean: Any
    sd: Any
    way: Any
    blur: Any

    def gap(self, level: Array) -> Array:
        return self.way * (self.mean - level)

    def blurred(self, more: Any = 0.0) -> Array:
        """`sd`, kept from falling below the blur, and unchanged at a few times that."""
        least = self.blur**2 + more**2
        return jnp.sqrt(self.sd**2 + least * jnp.exp(-(self.sd**2) / (2 * least)))


class Moments(NamedTuple):
    """Two moments in each unit's record, shaped (unit, 2).

    Attributes:
        reading: The last reading at or before each.
        scales: The age and any usage then.
        is_late: Whether it is after the unit's last reading; None if that cannot be.
    """

    reading: Any
    scales: dict[str, Any]
    is_late: Any


class WearSurvival(NamedTuple):
    """What a family's `wear_survival` gives, for points along a second axis that stand for the true
    paths. A process has one, with the paths already averaged over.

    Attributes:
        log_likelihood: Each point's share of that of the readings.
        log_survival: The log-probability of being short of the threshold at each of the `Moments`.
        curve: For a general path, the true levels at some ages of each unit.
    """

    log_likelihood: Any
    log_survival: Any
    curve: Callable[[Array], Array] | None = None


def log_short(gap: Array, sd: Array) -> Array:
    """The log-probability that a normal gap is still open."""
    return log_tail(jnp.clip(-gap / sd, -_FAR, _FAR))


def over_gaps(
    tails: Callable[[Array], tuple[Array, Array]],
    gap: Array,
    sd: Array,
    turns: Array,
    cap: Array | None = None,
    least: Any = 0.0,
) -> Array:
    """The log of the mean of R over a normal gap to the threshold, which is never above `cap`.

    `tails` gives log R and log F at one gap, and R is 0 up to the gap `least`. The panels have
    edges at `turns`, where R changes, so either of the two laws may be far the narrower.
    """
    size = jax.lax.stop_gradient(jnp.abs(gap) + jnp.abs(turns).min()) + 1e-100
    sd = jnp.maximum(sd, 1e-9 * size)
    closed = jnp.clip((least - gap) / sd, -_FAR, _FAR)
    low, layer = jnp.maximum(closed, _PANELS[0]), np.array([1.5, 6, 20]) / jnp.maximum(closed, 2.5)
    turns = jax.lax.stop_gradient(turns if cap is None else jnp.append(turns, cap))
    edges = jnp.concatenate([_PANELS, low + layer, (turns - gap) / sd])
    edges = jnp.sort(jnp.clip(edges, low, jnp.maximum(low + layer[-1], _PANELS[-1])))
    z, mass = on_panels(edges, 6)
    logs = jnp.where(mass > 1e-14, jnp.log(jnp.maximum(mass, 1e-14)), -1e100) + log_density(z)
    logs += log_tail(closed) - logsumexp(logs)
    gaps = jnp.maximum(gap + sd * z, least + 1e-12 * size)
    each = jax.vmap(tails)(gaps if cap is None else jnp.minimum(gaps, cap))
    log_sf, log_cdf = (logsumexp(logs + jnp.maximum(x, -1e100)) for x in each)
    log_cdf = jnp.logaddexp(log_cdf, log_tail(-closed))
    return from_smaller(*(jnp.minimum(x, -1e-100) for x in (log_sf, log_cdf)))[0]
