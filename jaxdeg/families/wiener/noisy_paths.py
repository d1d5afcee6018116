"""Wiener paths read with error. The steps' covariance is tridiagonal, so scans do all the work."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.wiener import likelihood
from jaxdeg.families.wiener.likelihood import Frame
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.gauge import kalman
from jaxdeg.numerics.linalg import diagonal, diagonal_matrix, outer
from jaxdeg.numerics.normal import LOG_2PI


def error_variance(params: Params, width: Array | float) -> Array:
    """By signal, with a last axis of length 1. Rounding counts as an error of known variance."""
    return (params.get("noise_sd", 0.0) * jnp.ones_like(params["sigma2"]))[
        :, None
    ] ** 2 + width**2 / 12


def _by_reading(*arrays: Array) -> tuple[Array, ...]:
    return tuple(jnp.moveaxis(x, -1, 0) for x in arrays)


@dataclass(frozen=True)
class NoisyVariant(Variant):
    """The same laws, given readings that are not the levels."""

    @property
    def knows_levels(self) -> bool:
        return False

    def diffusion(self, params: Params, length: Array) -> Array:
        """It may be 0, so it gets a floor that moves no figure of life."""
        rates = params["mu_b"] ** 2 + jnp.split(diagonal(params["cov"]), 2)[1]
        floor = 1e-14 * rates * self.clocks.form(length, self.clocks.shape(params))
        return params["sigma2"] + jax.lax.stop_gradient(floor)

    def _errors(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        """The error variances of the first readings and of the others, by line and signal."""
        later = error_variance(params, arrays.marks.get("width", jnp.zeros((1, 1, 1))))
        return (later * (self.has_levels | arrays.marks.get("loose", False)))[..., 0], later[..., 0]

    def _whitened(self, params: Params, arrays: Readings) -> tuple[Frame, Array, Array]:
        """`evidence`, and minus twice the log-density of what is left of the steps.

        The scan runs from the last step to the first, which alone shares the first reading's error.
        """
        at, sigma2 = self.frame(params, arrays), params["sigma2"]
        first, later = self._errors(params, arrays)
        before = jnp.where(jnp.arange(at.steps.shape[-1]) == 0, first[..., None], later[..., None])
        own = sigma2[:, None] * at.steps + before + later[..., None]
        # Each path's own rate comes out first, so that no sum of squares has to cancel.
        rough = (arrays.value[..., -1] - arrays.value[..., 0]) / at.total
        misfits = jnp.diff(arrays.value) - rough[..., None] * at.steps

        def step(after: tuple, inputs: tuple) -> tuple[tuple, tuple]:
            (link, gain, misfit), (variance, clock, off, is_real) = after, inputs
            variance, clock, off = variance - link * later, clock + link * gain, off + link * misfit
            weight = jnp.where(is_real, 1 / variance, 0.0)
            return (later * weight, clock, off), (weight, clock, off)

        lines = jnp.broadcast_to(at.steps, own.shape)
        inputs = _by_reading(own, lines, misfits, jnp.broadcast_to(at.real, own.shape))
        empty = tuple(jnp.zeros(x.shape[1:]) for x in inputs[:3])
        weight, clock, off = jax.lax.scan(step, empty, inputs, reverse=True)[1]
        has_steps = weight[0] > 0
        precision = jnp.where(has_steps, (weight * clock**2).sum(0), 1.0)
        shift = (weight * clock * off).sum(0) / precision
        volume = jnp.log(precision) - jnp.log(jnp.where(weight > 0, weight, 1.0)).sum(0)
        rest = (
            (weight * off**2).sum(0)
            - precision * shift**2
            + volume
            + likelihood.freedom(at) * LOG_2PI
        )

        share = first * weight[0]
        noise = jnp.concatenate(
            jnp.broadcast_arrays(sigma2 * at.first + first * (1 - share), 1 / precision), -1
        )
        lead = at.first + share * clock[0]
        level = arrays.value[..., 0] + share * (off[0] + rough * clock[0])
        frame = at._replace(first=lead, total=jnp.ones_like(lead), noise=noise)
        return frame, jnp.concatenate([level, rough + shift], -1), rest.sum(-1)

    def evidence(self, params: Params, arrays: Readings) -> tuple[Frame, Array]:
        return self._whitened(params, arrays)[:2]

    def log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        at, seen, rest = self._whitened(params, arrays)
        each = -(likelihood.deviance_of_ends(params, at, seen, None) + rest) / 2
        return jnp.where(arrays.mask.any((1, 2)), each, 0.0)

    def _walk(self, params: Params, arrays: Readings) -> tuple[kalman.Levels, kalman.Levels, Array]:
        """The levels before and after each reading, in columns for 1, a and b; and the errors."""
        at, shape = self.frame(params, arrays), arrays.value.shape[:2]
        first, later = (jnp.broadcast_to(x, shape) for x in self._errors(params, arrays))
        columns = jnp.broadcast_arrays(-arrays.value[..., 0], 1.0, at.first)
        prior = kalman.Levels(
            jnp.stack(columns, -1), jnp.broadcast_to(params["sigma2"] * at.first, shape)
        )
        start = (
            kalman.updated(prior, first)
            if self.has_levels
            else kalman.Levels(0 * prior.mean, first)
        )
        steps = jnp.broadcast_to(at.steps, arrays.step_mask.shape)
        change, spreads, clocks, real = _by_reading(
            jnp.diff(arrays.value), params["sigma2"][:, None] * steps, steps, arrays.step_mask
        )
        errors = jnp.broadcast_to(later, change.shape)
        ahead, after = kalman.forward(
            start, jnp.stack([-change, 0 * change, clocks], -1), spreads, errors, real
        )
        ahead = jax.tree.map(lambda x, y: jnp.concatenate([x[None], y]), prior, ahead)
        return ahead, after, jnp.concatenate([first[None], errors])

    def present(self, params: Params, unit: Readings) -> tuple[Array, Array]:
        mean, cov = (x[0] for x in self.posterior(params, unit))
        last, was_read = (
            jax.tree.map(lambda x: x[-1, 0], self._walk(params, unit)[1]),
            unit.mask[0, :, 0],
        )
        known, of_level, of_rate = jnp.where(
            was_read, last.mean.T, jnp.array([[0.0], [1.0], [0.0]])
        )
        zero = jnp.zeros_like(known)
        link = jnp.block(
            [[diagonal_matrix(x) for x in row] for row in ((of_level, of_rate), (zero, zero + 1))]
        )
        moved = link @ mean + jnp.append(known + was_read * unit.value[0, :, -1], zero)
        return moved, link @ cov @ link.T + diagonal_matrix(
            jnp.append(was_read * last.variance, zero)
        )

    def smoothed(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        """The mean and variance of the true level behind each reading."""
        ahead, after, _ = self._walk(params, arrays)
        level = kalman.backward(jax.tree.map(lambda x: x[1:], ahead), after)
        mean, cov = _by_signal(*self.posterior(params, arrays))
        slopes = level.mean[..., 1:]
        offset = level.mean[..., 0] + (slopes * mean).sum(-1)
        variance = level.variance + (outer(slopes, slopes) * cov).sum((-2, -1))
        return arrays.value + jnp.moveaxis(offset, 0, -1), jnp.moveaxis(variance, 0, -1)

    def innovations(self, params: Params, arrays: Readings) -> Array:
        ahead, _, errors = self._walk(params, arrays)
        used = arrays.mask & (self.has_levels | (jnp.arange(len(errors)) > 0))

        def learn(belief: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], Array]:
            (mean, cov), (columns, variance, is_used) = belief, inputs
            link = (cov * columns[..., None, 1:]).sum(-1)
            misfit = -columns[..., 0] - (columns[..., 1:] * mean).sum(-1)
            spread = jnp.where(is_used, variance + (link * columns[..., 1:]).sum(-1), 1.0)
            gain = link * (is_used / spread)[..., None]
            return (mean + gain * misfit[..., None], cov - outer(gain, link)), misfit / jnp.sqrt(
                spread
            )

        shape, (mean, cov) = arrays.value.shape[:2], _by_signal(*likelihood.joint(params))
        prior = jnp.broadcast_to(mean, (*shape, 2)), jnp.broadcast_to(cov, (*shape, 2, 2))
        found = jax.lax.scan(
            learn, prior, (ahead.mean, ahead.variance + errors, *_by_reading(used))
        )
        return jnp.moveaxis(found[1], 0, -1)


def _by_signal(mean: Array, cov: Array) -> tuple[Array, Array]:
    """From the law of all levels and rates to that of each signal's own pair."""
    pairs = jnp.arange(mean.shape[-1]).reshape(2, -1).T
    return mean[..., pairs], cov[..., pairs[:, :, None], pairs[:, None]]
