"""The inverse Gaussian process with additive clocks and a normal random effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxdeg.contract.model import Model
from jaxdeg.core.clocks import Linear, Power
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Positive
from jaxdeg.core.readings import Readings, ignores_scales
from jaxdeg.data.errors import one_of, whole_number
from jaxdeg.families.inverse_gaussian import em, likelihood, moments
from jaxdeg.families.inverse_gaussian.levels import LevelObjective
from jaxdeg.families.inverse_gaussian.objective import ProfileObjective
from jaxdeg.families.inverse_gaussian.shares import RULES
from jaxdeg.families.monotone.lognormal import Lognormal, take_class
from jaxdeg.families.monotone.model import MonotoneModel
from jaxdeg.families.monotone.search import MonotoneObjective
from jaxdeg.families.monotone.terms import gains
from jaxdeg.life import crossing
from jaxdeg.numerics import sampling

_EFFECTS = ("normal", "relative", "lognormal", None)
_RARE = 1e-3


@dataclass(frozen=True)
class InverseGaussian(MonotoneModel):
    """Given a unit's γ, a step is inverse Gaussian with mean ΔΛ/γ and shape ΔΛ².

    Attributes:
        random_effect: "normal" for γ ~ N(kappa, sigma2); "relative" for γ = kappa·N(1, sigma2);
            "lognormal" for a γ with mean kappa and variance sigma2 that is never negative;
            None for one `gamma` common to all units.
        quadrature: The E-step's rule: "gauss_legendre", "closed_form", "trapezoid",
            "monte_carlo", or "paper" for Gauss–Legendre nodes on the share itself.
        nodes: The rule's number of nodes, if not its default.
    """

    random_effect: str | None = "normal"
    quadrature: str = "gauss_legendre"
    nodes: int | None = None

    padded_axes = (0, -1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in (("random_effect", _EFFECTS), ("quadrature", RULES)):
            one_of(name, getattr(self, name), choices)
        take_class(self, InverseGaussian, _Lognormal)
        if self.nodes is not None:
            whole_number("nodes", self.nodes, 2)

    @property
    def name(self) -> str:
        name = self.numbered("ig", self.random_effect is not None)
        if self.random_effect == "relative":
            return "ig.M2" if name == "ig.M0" else f"{name} (relative)"
        return f"{name} (lognormal)" if self.random_effect == "lognormal" else name

    def describe(self) -> str:
        units = "all units alike" if self.random_effect is None else "a random rate per unit"
        return f"inverse Gaussian process in {self.describe_clocks()}, {units}"

    def effect(self, params: Params) -> tuple[Array, Array]:
        """The mean and variance of γ, however this variant names them."""
        if self.random_effect is None:
            return params["gamma"], jnp.zeros(())
        relative = self.random_effect == "relative"
        return params["kappa"], params["sigma2"] * (params["kappa"] ** 2 if relative else 1.0)

    def name_effect(self, mean: Array, variance: Array) -> Params:
        """The inverse of `effect`."""
        if self.random_effect is None:
            return {"gamma": mean}
        relative = self.random_effect == "relative"
        return {"kappa": mean, "sigma2": variance / (mean**2 if relative else 1.0)}

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        declared = self.clock_parameters(arrays, 10 * jnp.sqrt(self.typical_rise(arrays)))
        matching = self.clock_per_rise(arrays)
        if self.random_effect is None:
            return declared | {
                "gamma": Positive(scale=matching, about="gamma; mean wear is clock/gamma")
            }
        relative = self.random_effect == "relative"
        return declared | {
            "kappa": Positive(
                scale=matching, about="mean of gamma; a unit's mean wear is clock/gamma"
            ),
            "sigma2": NonNegative(
                scale=lambda earlier: 0.1 * (1.0 if relative else earlier["kappa"] ** 2),
                about=f"variance of gamma{'/kappa' if relative else ''} between units",
            ),
        }

    @ignores_scales
    def summarize(self, arrays: Readings) -> likelihood.Summary:
        is_shared = all(len(scale) == 1 for scale in arrays.scales.values())
        return likelihood.summarize(self.rises(arrays), arrays.step_mask, is_shared)

    def _between(self, params: Params, clock: Array, total: Array) -> Array:
        return likelihood.between(clock, total, *self.effect(params))

    def _draw(self, key: Array, params: Params, count: int) -> Array:
        return sampling.positive_normal(key, *self.effect(params), count)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        steps, total = self.clock_steps(params, arrays), arrays.summary.total
        within = likelihood.within(steps, self.rises(arrays), arrays.step_mask, total)
        return within + self._between(params, steps.sum(1), total)

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        total, constant, pooled = arrays.summary
        if pooled is None:
            return super().log_likelihood(params, arrays)
        steps = self.clock_steps(params, arrays)[0]
        between = self._between(params, steps.sum(), total).sum()
        return constant + likelihood.within_pooled(steps, pooled) + between

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        return self.expected_across(params, arrays, truth, arrays)

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        steps, true = self.clock_steps(params, arrays), self.clock_steps(truth, lived)
        real = arrays.step_mask[: len(steps)]
        each = moments.expected_log_likelihood(
            steps, self.effect(params), true, self.effect(truth), real
        )
        return jnp.where(arrays.mask[:, 1], each, 0.0).sum()

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        effect_key, step_key = jax.random.split(key)
        gamma = self._draw(effect_key, params, len(arrays.value))
        steps = self.unit_steps(params, arrays)
        return self.with_rises(arrays, sampling.inverse_gaussian(step_key, steps, gamma[:, None]))

    def complete_start(self, clocks: Params, arrays: Readings) -> Params:
        """Match the scatter within units, then the mean and variance of their own γ."""
        steps, total = self.clock_steps(clocks, arrays), arrays.summary.total
        squares = likelihood.scatter(steps, self.rises(arrays), arrays.step_mask, total).sum()
        own, seen = steps.sum(1) * likelihood.inverse_total(total), total > 0
        mean = (own * total).sum() / total.sum()
        spread = (total * (own - mean) ** 2).sum()
        size = jnp.sqrt(arrays.step_mask.sum() / (squares + spread / arrays.step_mask.sum()))
        variance = (size**2 * spread + 0.1 * seen.sum()) / total.sum()
        return self.scale_clocks(clocks, size) | self.name_effect(size * mean, variance)

    def objective_on(self, arrays: Readings) -> MonotoneObjective:
        is_scalar = all(parameter.shape == () for parameter in self.parameters(arrays).values())
        if not is_scalar:
            return super().objective_on(arrays)
        return ProfileObjective(self, arrays, self.terms, self.rises(arrays))

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        clocks = {term.scale: term.clock for term in self.terms}
        if levels is not None and isinstance(clocks[levels.scale], Linear | Power):
            plain = self.objective_on(levels.sample)
            if isinstance(plain, ProfileObjective):
                return LevelObjective(stressed, arrays, plain, levels)
        return super().objective_under(stressed, arrays, levels)

    def e_step(self, params: Params, arrays: Readings) -> em.Moments:
        rule = self.quadrature, self.nodes or RULES[self.quadrature]
        shares = em.inverse_shares(gains(self.terms, params, arrays), self.rises(arrays), *rule)
        clock, total = self.clock_steps(params, arrays).sum(1), arrays.summary.total
        return em.Moments(*likelihood.posterior(*self.effect(params), clock, total), shares)

    def m_step(self, params: Params, moments: em.Moments, arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))

    def faster(self, params: Params, factor: Array) -> Params:
        mean, variance = self.effect(params)
        return params | self.name_effect(mean / factor, variance / factor**2)

    def rate_scaled_m_step(
        self, params: Params, moments: em.Moments, arrays: Readings, factors: Array
    ) -> Params:
        """Newton on the clocks' part of Q; the rest is closed."""
        is_random, total = self.random_effect is not None, arrays.summary.total
        pooled = None if is_random else (total / factors**2).sum()

        def expected(clocks: Params, arrays: Readings, weights: dict, pooled: Any) -> Array:
            return em.expected(gains(self.terms, clocks, arrays), weights, pooled)

        names = [name for name in params if name.startswith(("alpha_", "beta_"))]
        own = moments if is_random else moments._replace(gamma_mean=1 / factors)
        weights = em.coefficients(own, self.rises(arrays), arrays)
        new = self.improve(names, expected, params, arrays, weights, pooled)
        if pooled is not None:
            steps = jnp.where(arrays.step_mask, self.clock_steps(new, arrays), 0.0)
            return new | {"gamma": (steps.sum(1) / factors).sum() / pooled}
        mean, variance = moments.gamma_mean * factors, moments.gamma_variance * factors**2
        return new | self.name_effect(*em.population(mean, variance, total > 0))

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        clock = self.clock_steps(params, arrays).sum(1)
        mean, variance = likelihood.posterior(*self.effect(params), clock, arrays.summary.total)
        return {"gamma": mean + jnp.sqrt(variance) * jax.random.normal(key, mean.shape)}

    @property
    def is_conjugate(self) -> bool:
        return self.random_effect == "normal"

    def conjugate_update(self, key: Array, params: Params, arrays: Readings, prior: Any) -> Params:
        """The joint draw of (κ, σ²). The paper's (S31) gives σ²'s law given κ in its place."""
        keys, seen = jax.random.split(key, 3), arrays.summary.total > 0
        gamma, count = self.draw_effects(keys[0], params, arrays)["gamma"], seen.sum()
        mean, weight = jnp.mean(gamma, where=seen), count + prior.weight
        squares = jnp.sum((gamma - mean) ** 2, where=seen)
        squares += count * prior.weight * (mean - prior.mean) ** 2 / weight
        sigma2 = (prior.scale + squares / 2) / jax.random.gamma(keys[1], prior.shape + count / 2)
        centre = (count * mean + prior.weight * prior.mean) / weight
        kappa = centre + jnp.sqrt(sigma2 / weight) * jax.random.normal(keys[2])
        return params | {"kappa": kappa, "sigma2": sigma2}

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        return params | self.name_effect(*likelihood.posterior(*self.effect(params), clock, rise))

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return crossing.rise_tails(*self.effect(params), clock, rise)

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        return likelihood.one_step(clock, rise, *self.effect(params))

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]:
        mean, variance = self.effect(params)
        return 1 / mean, 1 / mean**3, variance / mean**4

    def stray_share(self, params: Params) -> float:
        if self.random_effect in (None, "lognormal") or params["sigma2"] == 0:
            return 0.0
        mean, variance = self.effect(params)
        return float(ndtr(-mean / np.sqrt(variance)))

    def simulation_notes(self, params: Params) -> list[str]:
        if (share := self.stray_share(params)) < _RARE:
            return []
        return [
            f"The normal gamma is 0 or less for {share:.1%} of units. Those are redrawn, so "
            "simulated units vary less than the likelihood assumes."
        ]

    def effect_columns(self, params: Params) -> Params:
        mean, variance = self.effect(params)
        return {"gamma": mean, "gamma_sd": jnp.sqrt(variance)}

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        return moments.growth(*self.effect(params))


class _Lognormal(Lognormal, InverseGaussian):
    power = 2

    @property
    def family(self) -> type:
        return InverseGaussian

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

    def _between(self, params: Params, clock: Array, total: Array) -> Array:
        return self.log_mean(params, clock, total)

    def _draw(self, key: Array, params: Params, count: int) -> Array:
        return jnp.exp(self.drawn(key, params, count))

    def objective_on(self, arrays: Readings) -> MonotoneObjective:
        return MonotoneModel.objective_on(self, arrays)

    def e_step(self, params: Params, arrays: Readings) -> Any:
        given, plain = self.given_paths(params, arrays), super().e_step(params, arrays)
        return plain._replace(gamma_mean=self.power_mean(given, 1)), self.log_moments(given)

    def rate_scaled_m_step(
        self, params: Params, moments: Any, arrays: Readings, factors: Array
    ) -> Params:
        clocks = super().rate_scaled_m_step(params, moments[0], arrays, factors)
        return clocks | self.population(moments[1], arrays, factors)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return {"gamma": self.drawn_given(key, self.given_paths(params, arrays))}

    def effect_columns(self, params: Params) -> Params:
        return dict(zip(("gamma", "gamma_sd"), self.mean_and_sd(params), strict=True))
