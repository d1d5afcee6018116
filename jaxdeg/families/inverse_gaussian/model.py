"""The inverse Gaussian process with additive clocks and a normal random effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxdeg.contract.model import Feature, Model
from jaxdeg.core.clocks import Linear, Power
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Positive
from jaxdeg.core.readings import Readings, ignores_scales
from jaxdeg.data.errors import one_of, whole_number
from jaxdeg.families.inverse_gaussian import em, likelihood, moments
from jaxdeg.families.inverse_gaussian.effects import LognormalGamma, NormalGamma
from jaxdeg.families.inverse_gaussian.levels import LevelObjective
from jaxdeg.families.inverse_gaussian.objective import ProfileObjective
from jaxdeg.families.inverse_gaussian.shares import RULES
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.families.monotone.model import WithEffect
from jaxdeg.families.monotone.search import MonotoneObjective
from jaxdeg.families.monotone.terms import gains
from jaxdeg.numerics import sampling

_EFFECTS = ("normal", "relative", "lognormal", None)
_RARE = 1e-3


@dataclass(frozen=True)
class InverseGaussian(WithEffect):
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
    effect_name = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in (("random_effect", _EFFECTS), ("quadrature", RULES)):
            one_of(name, getattr(self, name), choices)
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

    def provides(self, method: Feature) -> bool:
        has_no_formula = self.random_effect == "lognormal" and method.startswith("expected")
        return not has_no_formula and super().provides(method)

    @property
    def effect_law(self) -> Effect:
        is_lognormal = self.random_effect == "lognormal"
        return LognormalGamma() if is_lognormal else NormalGamma(self.random_effect)

    def effect(self, params: Params) -> tuple[Array, Array]:
        """The mean and variance of γ, however this variant names them."""
        return NormalGamma(self.random_effect).mean_and_variance(params)

    def name_effect(self, mean: Array, variance: Array) -> Params:
        """The inverse of `effect`."""
        return NormalGamma(self.random_effect).named(mean, variance)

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

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        steps, total = self.clock_steps(params, arrays), arrays.summary.total
        within = likelihood.within(steps, self.rises(arrays), arrays.step_mask, total)
        return within + self.effect_law.between(params, steps.sum(1), total)

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        total, constant, pooled = arrays.summary
        if pooled is None:
            return super().log_likelihood(params, arrays)
        steps = self.clock_steps(params, arrays)[0]
        between = self.effect_law.between(params, steps.sum(), total).sum()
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
        gamma = self.effect_law.draw(effect_key, params, len(arrays.value))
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
        if not is_scalar or self.random_effect == "lognormal":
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
        return em.Moments(*self.effect_law.moments(self.given_paths(params, arrays)), shares)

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
        return new | self.effect_law.population(moments[:2], total > 0, factors)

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
