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
from jaxdeg.families.gamma.effects import GammaRate, LognormalRate
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.families.monotone.model import WithEffect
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
class Gamma(WithEffect):
    """Given a unit's rate b, a step is gamma with shape ΔΛ and rate b.

    Attributes:
        random_effect: "gamma" for b gamma with mean `rate` and squared coefficient of variation
            `rate_cv2`; "lognormal" for that law with the same two figures; None for one `rate`
            common to all units.
    """

    random_effect: str | None = "gamma"

    padded_axes = (0, -1)
    effect_name = "rate"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("random_effect", self.random_effect, ("gamma", "lognormal", None))

    @property
    def effect_law(self) -> Effect:
        return LognormalRate() if self.random_effect == "lognormal" else GammaRate()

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

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        steps = self.unit_steps(params, arrays)
        within = ((steps - 1) * arrays.summary.logs - log_gamma(steps)).sum(1)
        return within + self.effect_law.between(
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
        between = self.effect_law.between(params, steps.sum(), summary.total)
        return within.sum() + jnp.where(summary.total > 0, between, 0.0).sum()

    def _drawn(self, key: Array, params: Params, arrays: Readings, sampler: Callable) -> Readings:
        """Draws are made in logs, and the summary keeps them: tiny steps vanish from a path."""
        effect_key, step_key = jax.random.split(key)
        log_rate = self.effect_law.draw(effect_key, params, len(arrays.value))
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
        rate = jnp.exp(self.effect_law.draw(effect_key, params, len(arrays.value)))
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

    def chance_below(self, params: Params, clock: Array, rise: Array) -> Array:
        if self.random_effect == "lognormal":
            return super().chance_below(params, clock, rise)
        given = clock, jnp.asarray(params.get("rate_cv2", 0.0)), params["rate"] * rise
        return jnp.exp(incomplete_gamma.tails(*given, incomplete_gamma.ROUGH)[0])

    @property
    def piles_up_at_0(self) -> bool:
        return True

    def e_step(self, params: Params, arrays: Readings) -> tuple[Array, Any]:
        return self.effect_law.moments(self.given_paths(params, arrays))

    def faster(self, params: Params, factor: Array) -> Params:
        return params | {"rate": params["rate"] / factor}

    def rate_scaled_m_step(
        self, params: Params, moments: tuple[Array, Any], arrays: Readings, factors: Array
    ) -> Params:
        def whole(params: Params, arrays: Readings, factors: Array) -> Array:
            return self.unit_log_likelihoods(self.faster(params, factors), arrays).sum()

        if self.random_effect is None:
            return self.improve(list(params), whole, params, arrays, factors)

        def of_clocks(params: Params, arrays: Readings, log_rate: Array) -> Array:
            steps = self.unit_steps(params, arrays)
            each = steps * (arrays.summary.logs + log_rate[:, None]) - log_gamma(steps)
            return (each * arrays.step_mask).sum()

        names = [name for name in params if not name.startswith("rate")]
        clocks = self.improve(names, of_clocks, params, arrays, moments[0])
        return clocks | self.effect_law.population(moments, arrays.summary.total > 0, factors)
