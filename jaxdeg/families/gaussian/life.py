"""The life of a system of signals, which fails when the first of them does."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.life.crossing import from_smaller
from jaxdeg.life.passage import Passage
from jaxdeg.numerics.normal import log_complement

_ENDLESS = 1e14  # a clock this many times its value at the end of the test stands for infinity


@dataclass(frozen=True)
class SystemPassage(Passage):
    """The first time that any of some signals crosses its threshold.

    Attributes:
        threshold: For each signal in `chosen`.
        direction: 1 where it is crossed upwards, -1 where downwards.
        points: Sobol points, or None where a single signal has a formula.
        chosen: The positions of the signals that count.
    """

    threshold: Any
    direction: Any
    points: Any
    clocks: SignalClocks = field(metadata={"static": True})
    chosen: tuple[int, ...] = field(metadata={"static": True})

    @property
    def is_sampled(self) -> bool:
        return self.points is not None

    @abstractmethod
    def marginal_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array] | None:
        """Each signal's own log R and log F, shaped (signal, time), if there is a formula."""

    @abstractmethod
    def failures(self, params: Params, elapsed: Array) -> Array:
        """Each scramble's estimate of F, shaped (time, scramble)."""

    def advance(self, params: Params, origin: Array, elapsed: Array) -> Array:
        """What the clocks gain from `origin`, kept above 0 and finite; signals on the last axis."""
        form = self.clocks.form

        def gained(params: Params, origin: Array, elapsed: Array) -> Array:
            age = self.exposure.age(params, origin)
            more = self.exposure.gain(params, origin, elapsed)
            return form.advance(age, more, self.clocks.shape(params))

        size = jax.lax.stop_gradient(form(self.typical, self.clocks.shape(params)))
        rough = gained(*jax.lax.stop_gradient((params, origin, jnp.maximum(elapsed, 0.0))))
        is_endless, is_zero = ~(rough < _ENDLESS * size), rough < 1e-40 * size
        safe = jnp.where(is_endless | is_zero, self.typical, jnp.minimum(elapsed, 1e200))
        gain = gained(params, origin, safe)
        return jnp.where(is_endless, _ENDLESS * size, jnp.where(is_zero, 1e-40 * size, gain))

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        marginals = self.marginal_tails(params, elapsed)
        if self.points is None and marginals is not None:
            return marginals[0][0], marginals[1][0]
        failed = self.failures(params, elapsed).mean(1)
        log_sf = jnp.log(jnp.where(failed < 1, 1 - failed, 1e-300))
        log_cdf = jnp.log(jnp.where(failed > 1e-100, failed, 1e-100))
        if marginals is not None:
            # The points say little about far tails, where these exact bounds take over.
            upper = logsumexp(marginals[1], axis=0)
            log_cdf = jnp.minimum(jnp.maximum(log_cdf, marginals[1].max(0)), upper)
            least = jnp.where(upper < -1e-3, log_complement(jnp.minimum(upper, -1e-3)), -jnp.inf)
            log_sf = jnp.minimum(jnp.maximum(log_sf, least), marginals[0].min(0))
        return from_smaller(log_sf, log_cdf)

    def error(self, params: Params, t: Array) -> Array:
        if self.points is None:
            return jnp.zeros_like(t)
        each = self.failures(params, jnp.maximum(t - self.delay, 0.0))
        return each.std(1, ddof=1) / np.sqrt(each.shape[1])

    def coarse(self) -> SystemPassage:
        return self if self.points is None else replace(self, points=self.points[..., :1, :1024])
