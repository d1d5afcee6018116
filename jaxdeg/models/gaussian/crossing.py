"""First passage of Wiener processes with normal levels and rates, alone and as a system."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.models.gaussian.model import SignalModel
from jaxdeg.models.parameters import Params
from jaxdeg.models.passage import Passage
from jaxdeg.numerics.normal import log_complement, log_density, reflection_tails
from jaxdeg.numerics.quadrature import gauss_legendre

_ENDLESS = 1e14  # a clock this many times its value at the end of the test stands for infinity


def known_gap_tails(
    gap: Array, rate: Array, variance: Array, sigma2: Array, clock: Array
) -> tuple[Array, Array]:
    """log R and log F for a positive `gap` to the threshold and a rate N(`rate`, `variance`).

    R = Φ((G - mτ)/s) - exp(2mG/σ² + 2vG²/σ⁴) Φ(-(G + mτ + 2vGτ/σ²)/s), with s² = σ²τ + vτ².
    """
    spread = jnp.sqrt(clock * (sigma2 + variance * clock))
    log_cdf, log_sf = reflection_tails(
        (rate * clock - gap) / spread, 2 * gap * spread / (sigma2 * clock)
    )
    return log_sf, log_cdf


def random_gap_tails(mean: Array, cov: Array, sigma2: Array, clock: Array) -> tuple[Array, Array]:
    """The same for one clock value, with (gap, rate) normal. A gap of 0 or less has failed.

    The gap is integrated out on panels that crowd where the integrand turns: where the drift just
    reaches the threshold, and where the gap closes.
    """
    sd = jnp.sqrt(jnp.maximum(cov[0, 0], 1e-24 * mean[0] ** 2 + 1e-200))
    slope = cov[0, 1] / sd
    variance = jnp.maximum(cov[1, 1] - slope**2, 0.0)
    closed, tilt = -mean[0] / sd, sd - slope * clock
    tilt = jnp.where(jnp.abs(tilt) > 1e-6 * sd, tilt, 1e-6 * sd)
    turn = (mean[1] * clock - mean[0]) / tilt
    width = jnp.sqrt(clock * (sigma2 + variance * clock)) / tilt
    layer = sigma2 / (sd * (jnp.abs(mean[1]) + jnp.sqrt(cov[1, 1] + sigma2 / clock)))
    edges = jnp.concatenate(
        [
            jnp.array([-13.0, -9, -6, -4, -2, 0, 2, 4, 6, 9, 13]),
            turn + width * jnp.array([-6.0, -2.5, 0, 2.5, 6]),
            closed + layer * jnp.array([1.0, 6]),
        ]
    )
    closed = jax.lax.stop_gradient(jnp.clip(closed, -1e3, 1e3))
    edges = jnp.sort(jnp.clip(jax.lax.stop_gradient(edges), jnp.clip(closed, -13, 12), 13))
    points, weights = gauss_legendre(8)
    z = (edges[:-1, None] + jnp.diff(edges)[:, None] * points).ravel()
    mass = (jnp.diff(edges)[:, None] * weights).ravel()  # 0 where edges were clipped together
    log_mass = jnp.where(mass > 0, jnp.log(jnp.where(mass > 0, mass, 1.0)), -jnp.inf)
    log_mass += log_density(z)
    gap = jnp.maximum(mean[0] + sd * z, 1e-12 * sd)
    log_sf, log_cdf = known_gap_tails(gap, mean[1] + slope * z, variance, sigma2, clock)
    at_once = jnp.where(closed > -35, norm.logcdf(closed), -jnp.inf)
    log_sf = logsumexp(log_mass + log_sf)
    log_cdf = logsumexp(jnp.append(log_mass + log_cdf, at_once))
    return _from_smaller(log_sf, log_cdf)


def _from_smaller(log_sf: Array, log_cdf: Array) -> tuple[Array, Array]:
    """Keep the smaller tail, and make the other its exact complement."""
    is_early = log_cdf < log_sf
    other = log_complement(jnp.where(is_early, log_cdf, log_sf))
    return jnp.where(is_early, other, log_sf), jnp.where(is_early, log_cdf, other)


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
    model: SignalModel = field(metadata={"static": True})
    chosen: tuple[int, ...] = field(metadata={"static": True})

    @abstractmethod
    def marginal_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array] | None:
        """Each signal's own log R and log F, shaped (signal, time), if there is a formula."""

    @abstractmethod
    def failures(self, params: Params, elapsed: Array) -> Array:
        """Each scramble's estimate of F, shaped (time, scramble)."""

    def advance(self, params: Params, origin: Array, elapsed: Array) -> Array:
        """What the clocks gain from `origin`, kept above 0 and finite; signals on the last axis."""
        form, shape = self.model.form, self.model.shape(params)
        size = jax.lax.stop_gradient(form(self.typical, shape))
        rough = form.advance(*jax.lax.stop_gradient((origin, jnp.maximum(elapsed, 0.0), shape)))
        is_endless, is_zero = ~(rough < _ENDLESS * size), rough < 1e-40 * size
        safe = jnp.where(is_endless | is_zero, self.typical, jnp.minimum(elapsed, 1e200))
        gain = form.advance(origin, safe, shape)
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
            log_sf = jnp.minimum(log_sf, marginals[0].min(0))
        return _from_smaller(log_sf, log_cdf)

    def error(self, params: Params, t: Array) -> Array:
        if self.points is None:
            return jnp.zeros_like(t)
        each = self.failures(params, jnp.maximum(t - self.delay, 0.0))
        return each.std(1, ddof=1) / np.sqrt(each.shape[1])

    def coarse(self) -> SystemPassage:
        return self if self.points is None else replace(self, points=self.points[..., :1, :1024])


def choose_signals(
    data: Dataset, threshold: PerSignal, signal: Any
) -> tuple[tuple[int, ...], np.ndarray, str]:
    """The signals that count, their thresholds, and a note."""
    names = data.signals if signal is None else tuple(map(str, np.atleast_1d(signal)))
    for name in set(names) - set(data.signals):
        raise DataError(f"The data has no signal {name!r}. {suggest(name, data.signals)}")
    if not names or len(set(names)) < len(names):
        raise DataError("signal must name one signal, or list different ones.")
    chosen = tuple(data.signals.index(name) for name in names)
    count = (
        len(threshold) if isinstance(threshold, Mapping) else np.size(np.asarray(threshold, object))
    )
    if count == len(data.signals) and (count > len(names) or signal is None):
        limits = data.per_signal("threshold", threshold)[list(chosen)]
    elif signal is None:
        raise DataError(
            f"Give a threshold for each signal ({listing(data.signals, 20)}), in that order or as "
            "a dict by name. For the life of some of them alone, name those with signal=."
        )
    else:
        limits = replace(data, signals=names).per_signal("threshold", threshold)
    what = names[0] if len(names) == 1 else f"any of {listing(names, 20)}"
    return chosen, limits, f"Failure is the first time that {what} reaches its threshold."
