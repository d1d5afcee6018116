"""The laws of a unit's γ. The clocks' M-step needs E[γ]."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.inverse_gaussian import em, likelihood, moments
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.families.monotone.lognormal import Lognormal
from jaxdeg.life import crossing
from jaxdeg.numerics import sampling


@dataclass(frozen=True)
class NormalGamma(Effect):
    """The conjugate law, with the parameters that a `random_effect` of this `kind` has."""

    kind: str | None

    def mean_and_variance(self, params: Params) -> tuple[Array, Array]:
        if self.kind is None:
            return params["gamma"], jnp.zeros(())
        relative = self.kind == "relative"
        return params["kappa"], params["sigma2"] * (params["kappa"] ** 2 if relative else 1.0)

    def named(self, mean: Array, variance: Array) -> Params:
        """The inverse of `mean_and_variance`."""
        if self.kind is None:
            return {"gamma": mean}
        return {"kappa": mean, "sigma2": variance / (mean**2 if self.kind == "relative" else 1.0)}

    def between(self, params: Params, clock: Array, total: Array) -> Array:
        return likelihood.between(clock, total, *self.mean_and_variance(params))

    def draw(self, key: Array, params: Params, count: int) -> Array:
        return sampling.positive_normal(key, *self.mean_and_variance(params), count)

    def draw_given(self, key: Array, given: Params) -> Array:
        mean, sd = self.mean_and_sd(given)
        return mean + sd * jax.random.normal(key, mean.shape)

    def mean_and_sd(self, given: Params) -> tuple[Array, Array]:
        mean, variance = self.mean_and_variance(given)
        return mean, jnp.sqrt(variance)

    def moments(self, given: Params) -> tuple[Array, Any]:
        return self.mean_and_variance(given)

    def population(self, moments: tuple[Array, Any], seen: Array, factors: Array) -> Params:
        return self.named(*em.population(moments[0] * factors, moments[1] * factors**2, seen))

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        posterior = likelihood.posterior(*self.mean_and_variance(params), clock, rise)
        return params | self.named(*posterior)

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return crossing.rise_tails(*self.mean_and_variance(params), clock, rise)

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        return likelihood.one_step(clock, rise, *self.mean_and_variance(params))

    def rough_growth(self, params: Params) -> tuple[Array, Array, Array]:
        mean, variance = self.mean_and_variance(params)
        return 1 / mean, 1 / mean**3, variance / mean**4

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        return moments.growth(*self.mean_and_variance(params))


class LognormalGamma(Lognormal):
    power = 2

    def mean_and_cv2(self, params: Params) -> tuple[Array, Array]:
        return params["kappa"], params["sigma2"] / params["kappa"] ** 2

    def from_mean_and_cv2(self, mean: Array, cv2: Array) -> Params:
        return {"kappa": mean, "sigma2": cv2 * mean**2}

    def kernel(self, log: Array, clock: Array, rise: Array) -> Array:
        return -((clock - jnp.exp(log) * rise) ** 2) / (2 * rise)

    def at_best(self, clock: Array, rise: Array) -> Array:
        return likelihood.one_step(clock, rise, clock / rise, jnp.zeros(()))

    def fixed_tails(self, effect: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
        return crossing.rise_tails(effect, jnp.zeros(()), clock, rise)

    def between(self, params: Params, clock: Array, total: Array) -> Array:
        return self.log_mean(params, clock, total)

    def draw(self, key: Array, params: Params, count: int) -> Array:
        return jnp.exp(self.draw_logs(key, params, count))

    def moments(self, given: Params) -> tuple[Array, Any]:
        return self.power_mean(given, 1), self.log_moments(given)
