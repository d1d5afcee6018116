"""A model of a user's own, as the first release's manual wrote it. It must keep working."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxdeg


@dataclass(frozen=True)
class NoisyWiener(jaxdeg.Model):
    def parameters(self, arrays):
        span, size = arrays.time.max(), jnp.ptp(arrays.value)
        return {
            "rate": jaxdeg.Real(scale=size / span),
            "sigma2": jaxdeg.Positive(scale=size**2 / span / 100),
            "noise": jaxdeg.NonNegative(scale=size**2 / 1000),
        }

    def log_likelihood(self, params, arrays):
        def whiten(before, step):
            (misfit, variance), (dy, dt) = before, step
            link = params["noise"] / variance
            misfit = dy - params["rate"] * dt + link * misfit
            variance = params["sigma2"] * dt + (2 - link) * params["noise"]
            return (misfit, variance), norm.logpdf(misfit, scale=jnp.sqrt(variance))

        dy, dt = arrays.steps(arrays.value), arrays.steps(arrays.time)
        first = jnp.zeros(len(dy)), jnp.full(len(dy), 1e100)
        return jnp.sum(jax.lax.scan(whiten, first, (dy.T, dt.T))[1].T, where=arrays.step_mask)

    def simulate(self, key, params, arrays):
        path, error = jax.random.normal(key, (2, *arrays.value.shape))
        dt = arrays.steps(arrays.time)
        dy = params["rate"] * dt + jnp.sqrt(params["sigma2"] * dt) * path[:, 1:]
        dy += jnp.sqrt(params["noise"]) * jnp.diff(error)
        return self.refill(arrays, arrays.value[:, :1] + arrays.totals(dy))

    def survival(self, params, time, threshold):
        mean, sd = params["rate"] * time, jnp.sqrt(params["sigma2"] * time)
        back = 2 * params["rate"] * threshold / params["sigma2"]
        return norm.cdf((threshold - mean) / sd) - jnp.exp(
            back + norm.logcdf(-(threshold + mean) / sd)
        )
