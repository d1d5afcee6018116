"""The gamma process with additive clocks and a gamma-distributed rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import NonNegative, Params, Positive
from jaxdeg.core.readings import Readings, ignores_scales
from jaxdeg.data.errors import one_of
from jaxdeg.families.monotone.lognormal import Lognormal, take_class
from jaxdeg.families.monotone.model import MonotoneModel
from jaxdeg.numerics import incomplete_gamma
from jaxdeg.numerics.gamma import log_gamma
from jaxdeg.numerics.sampling import chi_square, log_of_gamma


class Summary(NamedTuple):
    """Each unit's total rise, each step's log, and those logs summed over units."""

    total: Array
    logs: Array
    pooled_logs: Array
    pooled_count: Array


@dataclass(frozen=True)
class Gamma(MonotoneModel):
    """Given a unit's rate b, a step is gamma with shape ΔΛ and rate b.

    Attributes:
        random_effect: "gamma" for b gamma with mean `rate` and squared coefficient of variation
            `rate_cv2`; "lognormal" for that law with the same two figures; None for one `rate`
            common to all units.
    """

    random_effect: str | None = "gamma"

    padded_axes = (0, -1)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("random_effect", self.random_effect, ("gamma", "lognormal", None))
        take_class(self, Gamma, _Lognormal)

    @property
    def name(self) -> str:
        name = self.numbered("gamma", self.random_effect is not None)
        return f"{name} (lognormal)" if self.random_effect == "lognormal" else name

    def describe(self) -> str:
        units = "all units alike" if self.random_effect is None else "a random rate per unit"
        return f"gamma process in {self.describe_clocks()}, {units}"

    def _named(self, rate: Array, cv2: Array) -> Params:
        return {"rate": rate} if self.random_effect is None else {"rate": rate, "rate_cv2": cv2}

    def parameters(self, arrays: Readings) -> dict:
        rate = Positive(
            scale=self.clock_per_rise(arrays), about="mean rate b; mean wear is clock/b"
        )
        spread = NonNegative(scale=0.1, about="squared coefficient of variation of b between units")
        return self.clock_parameters(arrays, jnp.array(50.0)) | self._named(rate, spread)  # type: ignore[arg-type]

    def _summary(self, total: Array, logs: Array, arrays: Readings) -> Summary:
        logs = jnp.where(arrays.step_mask, logs, 0.0)
        return Summary(total, logs, logs.sum(0), arrays.step_mask.sum(0).astype(float))

    @ignores_scales
    def summarize(self, arrays: Readings) -> Summary:
        return self._summary(self.total_rise(arrays), jnp.log(self.rises(arrays)), arrays)

    def _between(self, params: Params, clock: Array, total: Array) -> Array:
        rate, cv2 = params["rate"], params.get("rate_cv2")
        if cv2 is None:
            return clock * jnp.log(rate) - rate * total
        mixed = clock * jnp.log(rate) + incomplete_gamma.log_mixture(clock, cv2, rate * total)
        return jnp.where(total > 0, mixed, 0.0)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        steps = self.unit_steps(params, arrays)
        within = ((steps - 1) * arrays.summary.logs - log_gamma(steps)).sum(1)
        return within + self._between(
            params, (steps * arrays.step_mask).sum(1), arrays.summary.total
        )

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        steps, summary = self.clock_steps(params, arrays), arrays.summary
        if len(steps) > 1:
            return super().log_likelihood(params, arrays)
        count, steps = summary.pooled_count, steps[0]
        within = (steps - 1) * summary.pooled_logs - count * log_gamma(
            jnp.where(count > 0, steps, 1.0)
        )
        between = self._between(params, steps.sum(), summary.total)
        return within.sum() + jnp.where(summary.total > 0, between, 0.0).sum()

    def _draw(self, key: Array, params: Params, count: int) -> Array:
        """The logs of new units' rates."""
        if self.random_effect is None:
            return jnp.log(params["rate"])
        shape = 1 / jnp.maximum(params["rate_cv2"], 1e-14)
        drawn = jax.random.loggamma(key, shape, (count, 1)) - jnp.log(shape)
        return jnp.log(params["rate"]) + drawn

    def _drawn(self, key: Array, params: Params, arrays: Readings, sampler: Callable) -> Readings:
        """Draws are made in logs, and the summary keeps them: tiny steps vanish from a path."""
        effect_key, step_key = jax.random.split(key)
        log_rate = self._draw(effect_key, params, len(arrays.value))
        steps = self.unit_steps(params, arrays)
        logs = sampler(step_key, jnp.maximum(steps, 1e-200)) - log_rate
        drawn = self.with_rises(arrays, jnp.exp(logs))
        total = (jnp.exp(logs) * arrays.step_mask).sum(1)
        return replace(drawn, summary=self._summary(total, logs, arrays))

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """JAX's sampler has a slope, and gives again the data of stored sweeps."""
        return self._drawn(key, params, arrays, jax.random.loggamma)

    def simulate_statistics(self, key: Array, params: Params, arrays: Readings) -> Readings:
        if type(self).simulate is not Gamma.simulate:
            return self.simulate(key, params, arrays)
        return self._drawn(key, params, arrays, log_of_gamma)

    def draw_levels(self, key: Array, params: Params, arrays: Readings) -> Array:
        effect_key, step_key = jax.random.split(key)
        rate = jnp.exp(self._draw(effect_key, params, len(arrays.value)))
        return arrays.totals(chi_square(step_key, 2 * self.unit_steps(params, arrays)) / (2 * rate))

    def complete_start(self, clocks: Params, arrays: Readings) -> Params:
        """Match the scatter within units, then the mean and spread of their own rates."""
        steps = self.unit_steps(clocks, arrays)
        clock, total = (steps * arrays.step_mask).sum(1), arrays.summary.total
        pace, own = total.sum() / clock.sum(), total / jnp.where(clock > 0, clock, 1.0)
        expected = steps * jnp.where(own > 0, own, 1.0)[:, None]
        squares = (arrays.step_mask * steps * (self.rises(arrays) / expected - 1) ** 2).sum()
        spread = (clock * (own / pace - 1) ** 2).sum()
        size = arrays.step_mask.sum() / (squares + spread / arrays.step_mask.sum())
        cv2 = jnp.minimum((spread + 0.1 * (total > 0).sum() / size) / clock.sum(), 1.0)
        return self.scale_clocks(clocks, size) | self._named(size / pace, cv2)

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        rate, cv2 = params["rate"], params.get("rate_cv2", 0.0)
        growth = 1 + clock * cv2
        return params | self._named(rate * growth / (1 + rate * cv2 * rise), cv2 / growth)

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return incomplete_gamma.tails(
            clock, jnp.asarray(params.get("rate_cv2", 0.0)), params["rate"] * rise
        )

    def chance_below(self, params: Params, clock: Array, rise: Array) -> Array:
        cv2 = jnp.asarray(params.get("rate_cv2", 0.0))
        return jnp.exp(
            incomplete_gamma.tails(clock, cv2, params["rate"] * rise, incomplete_gamma.ROUGH)[0]
        )

    @property
    def piles_up_at_0(self) -> bool:
        return True

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        own = (clock - 1) * jnp.log(rise) - log_gamma(clock)
        return own + self._between(params, clock, rise)

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]:
        drift = 1 / params["rate"]
        return drift, drift**2, drift**2 * params.get("rate_cv2", 0.0)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        given = self.given_paths(params, arrays)
        shape = 1 / jnp.maximum(given.get("rate_cv2", 0.0), 1e-20)
        return {"rate": given["rate"] * jax.random.gamma(key, shape, given["rate"].shape) / shape}

    def effect_columns(self, params: Params) -> Params:
        return {
            "rate": params["rate"],
            "rate_sd": params["rate"] * params.get("rate_cv2", 0.0) ** 0.5,
        }

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        cv2 = jnp.asarray(params.get("rate_cv2", 0.0))
        drift = jnp.where(cv2 < 1, 1 / (params["rate"] * (1 - cv2)), jnp.inf)
        between = jnp.where(cv2 < 0.5, drift**2 * cv2 / (1 - 2 * cv2), jnp.inf)
        return drift, drift**2 + between, between, jnp.zeros(())

    def e_step(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        """Each unit's E[b], and log E[b] - E[log b]."""
        given = self.given_paths(params, arrays)
        return given["rate"], incomplete_gamma.log_shortfall(
            jnp.asarray(given.get("rate_cv2", 0.0))
        )

    def m_step(self, params: Params, moments: tuple[Array, Array], arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))

    def faster(self, params: Params, factor: Array) -> Params:
        return params | {"rate": params["rate"] / factor}

    def rate_scaled_m_step(
        self, params: Params, moments: tuple[Array, Array], arrays: Readings, factors: Array
    ) -> Params:
        def whole(params: Params, arrays: Readings, factors: Array) -> Array:
            return self.unit_log_likelihoods(self.faster(params, factors), arrays).sum()

        if self.random_effect is None:
            return self.improve(list(params), whole, params, arrays, factors)

        def of_clocks(params: Params, arrays: Readings, log_rate: Array) -> Array:
            steps = self.unit_steps(params, arrays)
            each = steps * (arrays.summary.logs + log_rate[:, None]) - log_gamma(steps)
            return (each * arrays.step_mask).sum()

        (mean, shortfall), seen = moments, arrays.summary.total > 0
        names = [name for name in params if not name.startswith("rate")]
        clocks = self.improve(names, of_clocks, params, arrays, jnp.log(mean) - shortfall)
        mean *= factors
        rate = jnp.mean(mean, where=seen)
        target = jnp.mean(shortfall + (mean / rate - 1) - jnp.log(mean / rate), where=seen)

        def newton(_: int, cv2: Array) -> Array:
            value, slope = jax.value_and_grad(incomplete_gamma.log_shortfall)(cv2)
            return cv2 - (value - target) / slope

        return clocks | self._named(rate, jax.lax.fori_loop(0, 8, newton, 2 * target))


class _Lognormal(Lognormal, Gamma):
    power = 1
    chance_below = MonotoneModel.chance_below

    @property
    def family(self) -> type:
        return Gamma

    def mean_and_cv2(self, params: Params) -> tuple[Array, Array]:
        return params["rate"], params["rate_cv2"]

    def from_mean_and_cv2(self, mean: Array, cv2: Array) -> Params:
        return self._named(mean, cv2)

    def kernel(self, log: Array, clock: Array, rise: Array) -> Array:
        off = log - jnp.log(clock / rise)
        return clock * (off - jnp.expm1(off))

    def at_best(self, clock: Array, rise: Array) -> Array:
        return clock * (jnp.log(clock) - 1) - log_gamma(clock) - jnp.log(rise)

    def fixed_tails(self, effect: Array, clock: Array, rise: Array) -> tuple[Array, Array]:
        return incomplete_gamma.tails(clock, jnp.zeros(()), effect * rise)

    def _between(self, params: Params, clock: Array, total: Array) -> Array:
        own, rise = (jnp.where(total > 0, x, 1.0) for x in (clock, total))
        best = jnp.where(total > 0, own * (jnp.log(own / rise) - 1), 0.0)
        return best + self.log_mean(params, clock, total)

    def _draw(self, key: Array, params: Params, count: int) -> Array:
        return self.drawn(key, params, count)[:, None]

    def e_step(self, params: Params, arrays: Readings) -> Any:
        given = self.given_paths(params, arrays)
        mean, logs = self.power_mean(given, 1), self.log_moments(given)
        return (mean, jnp.log(mean) - logs[0]), logs

    def rate_scaled_m_step(
        self, params: Params, moments: Any, arrays: Readings, factors: Array
    ) -> Params:
        clocks = super().rate_scaled_m_step(params, moments[0], arrays, factors)
        return clocks | self.population(moments[1], arrays, factors)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return {"rate": self.drawn_given(key, self.given_paths(params, arrays))}

    def effect_columns(self, params: Params) -> Params:
        return dict(zip(("rate", "rate_sd"), self.mean_and_sd(params), strict=True))
