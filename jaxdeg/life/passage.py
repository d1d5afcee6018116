"""The law of the time to reach a threshold, as pure functions of the parameters."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.numerics import tails
from jaxdeg.numerics.precision import require_float64

MEAN_HORIZON = 100.0  # where some units never fail, the mean looks this many medians ahead


class Drawn(NamedTuple):
    """New units at some times. A level is counted from the threshold, and is negative short of it.

    Attributes:
        reading: With any error of reading, shaped (unit, signal, time).
        wear: The furthest true level of any signal since the time before, shaped (unit, time).
        shock: The cumulative hazard of sudden failure, less what each unit can bear.
    """

    reading: Array
    wear: Array
    shock: Array | None = None


@dataclass(frozen=True)
class Passage(ABC):
    """A life distribution with everything fixed but the parameters. Subclasses are pytrees.

    Attributes:
        delay: The time before which nothing fails.
        typical: A rough size of the life, where searches begin.
        exposure: The age that goes with each time.
    """

    delay: Any
    typical: Any
    exposure: Exposure = field(default=CALENDAR, kw_only=True)

    may_fail_at_start = False

    @property
    def is_sampled(self) -> bool:
        """Whether R is an average over thousands of points, so that each time is costly."""
        return False

    @abstractmethod
    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        """log R and log F at a vector of times after `delay`, each above 0 and perhaps infinite."""

    def error(self, params: Params, t: Array) -> Array:
        """The standard error of the numerical integration behind R, at a vector of times."""
        return jnp.zeros_like(t)

    def falls(self, params: Params, t: Array) -> tuple[Array, Array]:
        """How R falls about each time by wear, and by sudden failure, up to a common factor."""
        return jnp.ones_like(t), jnp.zeros_like(t)

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        """For a population: `count` new units, at rising times from 0."""
        raise DataError("This model cannot simulate new units, so it cannot judge inspections.")

    @property
    def datum(self) -> float:
        """The level that `draw` counts from, where there is no threshold."""
        return np.nan

    @property
    def monotone_headroom(self) -> Any:
        """The rise from one common start to the threshold, if `short_of` holds; else None."""
        return None

    def short_of(self, params: Params, time: Array, limits: Array) -> tuple[Array, Callable]:
        """For rising limits, counted as in `Drawn`: the chance of being short of each at `time`;
        and as a function of a later time, the chance of that and of no failure by then."""
        raise NotImplementedError

    def coarse(self) -> Passage:
        """A cheaper version, for use at thousands of parameter values."""
        return self

    def log_tails(self, params: Params, t: ArrayLike) -> tuple[Array, Array]:
        """The logs of the reliability R(t) and of the failure probability F(t)."""
        require_float64()
        return self.tails_after(params, jnp.asarray(t, float) - self.delay)

    def tails_after(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        """The same at any times counted from `delay`."""
        is_early = elapsed < 0 if self.may_fail_at_start else elapsed <= 0
        safe = jnp.where(
            is_early, self.typical, jnp.where(elapsed > 0, elapsed, 1e-30 * self.typical)
        )
        log_sf, log_cdf = (
            jnp.where(jnp.isnan(elapsed), jnp.nan, x.reshape(elapsed.shape))
            for x in self.elapsed_tails(params, safe.ravel())
        )
        return jnp.where(is_early, 0.0, log_sf), jnp.where(is_early, -jnp.inf, log_cdf)

    def sf(self, params: Params, t: ArrayLike) -> Array:
        """The reliability R(t)."""
        return jnp.exp(self.log_tails(params, t)[0])

    def hazard(self, params: Params, t: ArrayLike) -> Array:
        """-d log R/dt; at the very start, its value just after."""
        t = jnp.asarray(t, float)
        elapsed = jnp.maximum(t - self.delay, 1e-30 * self.typical).ravel()
        _, slope = jax.jvp(
            lambda x: self.elapsed_tails(params, x)[0], (elapsed,), (jnp.ones_like(elapsed),)
        )
        return jnp.where(t < self.delay, 0.0, jnp.maximum(-slope.reshape(t.shape), 0.0))

    def never_fails(self, params: Params) -> Array:
        """The probability that the threshold is never reached."""
        return self.sf(params, jnp.inf)

    def quantile(self, params: Params, p: ArrayLike) -> Array:
        """The time by which a share `p` has failed; infinite if that many never do."""
        require_float64()
        p = jnp.asarray(p, float)
        elapsed = tails.quantile(lambda x: self.elapsed_tails(params, x), p.ravel(), self.typical)
        return self.delay + elapsed.reshape(p.shape)

    def mean(self, params: Params) -> Array:
        """The mean life; where some never fail, given failure within `MEAN_HORIZON` medians.

        The median meant is that of the units that do fail.
        """
        return mean_life(
            self,
            lambda t: self.log_tails(params, t),
            lambda p: self.quantile(params, p),
            jnp,
        )


def mean_life(passage: Passage, log_tails: tails.Tails, quantile: Callable, xp: Any) -> Any:
    """`Passage.mean`, from its tails and quantiles in either JAX or NumPy."""
    log_never, log_ever = log_tails(xp.inf)
    quartiles = quantile(xp.exp(log_ever) * xp.array([0.25, 0.5, 0.75])) - passage.delay
    limit = xp.where(log_never > -700, MEAN_HORIZON, 1e30) * quartiles[1]
    panels = 4 if passage.is_sampled else 12  # a sample's own error is larger than either rule's
    mean = tails.mean_below(lambda x: log_tails(passage.delay + x), quartiles, limit, panels, xp)
    return passage.delay + xp.where(log_never < -1e-300, mean, xp.inf)


class Outlook(NamedTuple):
    """A passage, with what it starts from and what a reader should be told about it."""

    passage: Passage
    threshold: np.ndarray
    start_level: np.ndarray | None
    start_time: float
    notes: tuple[str, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mixture(Passage):
    """Its `params` are draws, stacked along a first axis."""

    each: Passage

    @property
    def may_fail_at_start(self) -> bool:  # type: ignore[override]
        return self.each.may_fail_at_start

    @property
    def is_sampled(self) -> bool:
        return True

    def falls(self, params: Params, t: Array) -> tuple[Array, Array]:
        by_wear, sudden = jax.lax.map(lambda draw: self.each.falls(draw, t), params)
        return by_wear.mean(0), sudden.mean(0)

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        log_sf, log_cdf = jax.lax.map(lambda draw: self.each.elapsed_tails(draw, elapsed), params)
        count = math.log(len(log_sf))
        return logsumexp(log_sf, 0) - count, logsumexp(log_cdf, 0) - count
