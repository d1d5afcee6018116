"""The profiled objective for units in groups at constant levels of stress.

A linear or power clock on the age AF·t is that clock on t times AF^α, so each group keeps its
pooled steps and gains one factor. The coordinates are `ProfileObjective`'s, then the stress's.
"""

import functools
import operator

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.objective import Levels, Likelihood, Objective
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.inverse_gaussian.likelihood import inverse_total
from jaxdeg.families.inverse_gaussian.objective import (
    Profile,
    ProfileObjective,
    profiled,
    within_pooled,
)
from jaxdeg.numerics.jets import Jet, sums


class LevelObjective(Objective):
    """`plain` is the objective of the levels' sample, whose starts and restarts serve here too."""

    def __init__(
        self, model: Likelihood, arrays: Readings, plain: ProfileObjective, levels: Levels
    ) -> None:
        super().__init__(model, arrays)
        self.plain, self.levels, stacked = plain, levels, levels.stacked
        self.size, self.spans = len(levels.start), [term.span(stacked) for term in plain.terms]
        self.fractions = [
            term.clock.fraction(stacked.scales[term.scale][:, 0], span)
            for term, span in zip(plain.terms, self.spans, strict=True)
        ]
        self.total, self.constant, self.pooled = stacked.summary
        self.inverse_total = inverse_total(self.total)
        self.count = stacked.step_mask.sum().astype(float)

    def _steps(self, theta: list[Jet]) -> tuple[Jet, Jet]:
        """λ by group and step, and σ²."""
        alphas, weights, sigma2 = self.plain.unpack(theta[: -self.size])
        pairs = zip(theta[-self.size :], self.levels.features.T, strict=True)
        log_pace = functools.reduce(operator.add, (z * x[:, None] for z, x in pairs))
        parts = []
        for term, fraction, weight in zip(self.plain.terms, self.fractions, weights, strict=True):
            alpha = alphas.get(term.alpha, Jet(jnp.ones(()), {}))
            if term.scale == self.levels.scale:
                weight *= (alpha * log_pace).apply(jnp.exp)
            parts.append(alpha.apply(fraction).linear(jnp.diff) * weight)
        return functools.reduce(operator.add, parts), sigma2

    def _profile(self, theta: list[Jet]) -> Profile:
        """The units' own γ scatter about their group's mean, and those means about κ."""
        steps, sigma2 = self._steps(theta)
        logs, squares, clock = within_pooled(steps, self.pooled, self.inverse_total.sum(-1))
        inflation = sigma2 * self.total + 1.0
        weight = inflation.apply(jnp.reciprocal) * self.total
        middle = (weight.value * self.inverse_total).sum(-1) / weight.value.sum(-1)
        offset = self.inverse_total - middle[:, None]
        w0, w1, w2, spread = sums([weight, weight * offset, weight * offset**2], [inflation])
        shift = w1 / w0
        squares += clock * clock * (w2 - w1 * shift)
        own = clock * (shift + middle)
        rough = (w0.value * own.value).sum() / w0.value.sum()
        pull = w0 * (own - rough)
        squares += pull * (own - rough)
        logs, squares, spread, w0, pull = sums([logs, squares, spread, w0, pull])
        squares -= pull * pull / w0
        value = profiled(logs, squares, spread, self.count, self.constant.sum())
        return Profile(value, squares.value, rough)

    def value(self, theta: Array) -> Array:
        return self._profile(Jet.constants(theta)).value.value

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        return self._profile(Jet.variables(theta)).value.derivatives(len(theta))

    def _aged_spans(self, z: Array) -> list[Array]:
        """The end of the test at the levels' centre, as an age at the reference."""
        pace, pairs = (
            jnp.exp(z @ self.levels.offset),
            zip(self.plain.terms, self.spans, strict=True),
        )
        return [span * pace if term.scale == self.levels.scale else span for term, span in pairs]

    def params(self, theta: Array) -> Params:
        own, z, profile = (
            theta[: -self.size],
            theta[-self.size :],
            self._profile(Jet.constants(theta)),
        )
        plain = self.plain.assemble(own, profile, self.count, self._aged_spans(z))
        return self.levels.transform.params(z) | plain

    def coordinates(self, params: Params) -> Array:
        z = self.levels.transform.coordinates(params)
        return jnp.append(self.plain.coordinates(params, self._aged_spans(z)), z)

    def starts(self) -> Array:
        plain = self.plain.starts()
        return jnp.concatenate([plain, jnp.tile(self.levels.start, (len(plain), 1))], 1)

    def restart(self, start: Array, tried: Array, best: Array) -> Array:
        return self.plain.restart(start, tried, best)

    def is_settled(self, hessian: Array, tried: Array) -> Array:
        return self.plain.is_settled(hessian, tried)
