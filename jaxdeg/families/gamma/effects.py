"""The laws of a unit's rate b. They are drawn as logs, and the clocks' M-step needs E[log b]."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.families.monotone.lognormal import Lognormal
from jaxdeg.numerics import incomplete_gamma
from jaxdeg.numerics.gamma import log_gamma


def _cv2(params: Params) -> Array:
    return jnp.asarray(params.get("rate_cv2", 0.0))


class GammaRate(Effect):
    """The conjugate law. Without `rate_cv2`, all units have one rate."""

    def between(self, params: Params, clock: Array, total: Array) -> Array:
        rate, cv2 = params["rate"], params.get("rate_cv2")
        if cv2 is None:
            return clock * jnp.log(rate) - rate * total
        mixed = clock * jnp.log(rate) + incomplete_gamma.log_mixture(clock, cv2, rate * total)
        return jnp.where(total > 0, mixed, 0.0)

    def draw(self, key: Array, params: Params, count: int) -> Array:
        if "rate_cv2" not in params:
            return jnp.log(params["rate"])
        shape = 1 / jnp.maximum(params["rate_cv2"], 1e-14)
        drawn = jax.random.loggamma(key, shape, (count, 1)) - jnp.log(shape)
        return jnp.log(params["rate"]) + drawn

    def draw_given(self, key: Array, given: Params) -> Array:
        shape = 1 / jnp.maximum(_cv2(given), 1e-20)
        return given["rate"] * jax.random.gamma(key, shape, given["rate"].shape) / shape

    def mean_and_sd(self, given: Params) -> tuple[Array, Array]:
        return given["rate"], given["rate"] * _cv2(given) ** 0.5

    def moments(self, given: Params) -> tuple[Array, Any]:
        """Each unit's E[log b], and how far that is short of log E[b]."""
        shortfall = incomplete_gamma.log_shortfall(_cv2(given))
        return jnp.log(given["rate"]) - shortfall, shortfall

    def population(self, moments: tuple[Array, Any], seen: Array, factors: Array) -> Params:
        log, shortfall = moments
        mean = jnp.exp(log + shortfall) * factors
        rate = jnp.mean(mean, where=seen)
        target = jnp.mean(shortfall + (mean / rate - 1) - jnp.log(mean / rate), where=seen)

        def newton(_: int, cv2: Array) -> Array:
            value, slope = jax.value_and_grad(incomplete_gamma.log_shortfall)(cv2)
            return cv2 - (value - target) / slope

        return {"rate": rate, "rate_cv2": jax.lax.fori_loop(0, 8, newton, 2 * target)}

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        rate, cv2 = params["rate"], params.get("rate_cv2", 0.0)
        growth = 1 + clock * cv2
        found = {"rate": rate * growth / (1 + rate * cv2 * rise), "rate_cv2": cv2 / growth}
        return params | {name: x for name, x in found.items() if name in params}

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return incomplete_gamma.tails(clock, _cv2(params), params["rate"] * rise)

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        own = (clock - 1) * jnp.log(rise) - log_gamma(clock)
        return own + self.between(params, clock, rise)

    def rough_growth(self, params: Params) -> tuple[Array, Array, Array]:
        drift = 1 / params["rate"]
        return drift, drift**2, drift**2 * _cv2(params)

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        cv2 = _cv2(params)
        drift = jnp.where(cv2 < 1, 1 / (params["rate"] * (1 - cv2)), jnp.inf)
        between = jnp.where(cv2 < 0.5, drift**2 * cv2 / (1 - 2 * cv2), jnp.inf)
        return drift, drift**2 + between, between, jnp.zeros(())


class LognormalRate(Lognormal):
    power = 1

    def mean_and_cv2(self, params: Params) -> tuple[Array, Array]:
        return params["rate"], params["rate_cv2"]

    def from_mean_and_cv2(self, mean: Array, cv2: Array) -> Params:
        return {"rate": mean, "rate_cv2": cv2}

    def kernel(self, log: Array, clock: Array, rise: Array) -> Array:
        off = log - jnp.log(clock / rise)
        return clock * (off - jnp.expm1(off))

    def at_best(self, clock: Array, rise: Array) -> Array:
        return clock * (jnp.log(clock) - 1) - log_gamma(clock) - jnp.log(rise)

    def fixed_tails(self, effect: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
        return incomplete_gamma.tails(clock, jnp.zeros(()), effect * rise)

    def between(self, params: Params, clock: Array, total: Array) -> Array:
        own, rise = (jnp.where(total > 0, x, 1.0) for x in (clock, total))
        best = jnp.where(total > 0, own * (jnp.log(own / rise) - 1), 0.0)
        return best + self.log_mean(params, clock, total)

    def draw(self, key: Array, params: Params, count: int) -> Array:
        return self.draw_logs(key, params, count)[:, None]

    def moments(self, given: Params) -> tuple[Array, Any]:
        logs = self.log_moments(given)
        return logs[0], logs
