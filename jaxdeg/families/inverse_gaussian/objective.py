"""The likelihood with κ and the common size of the clocks maximised in closed form.

Write Λ = cλ. Given λ and σ², the best κ/c is the mean of the units' g = Σλ/Y with weights
Y/(1 + σ²Y), and the best c² is the number of steps over the remaining sum of squares. That leaves
four coordinates for the full model: the two shapes, the ratio of the two clocks, and σ.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.objective import Likelihood
from jaxdeg.core.parameters import NonNegative, Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.inverse_gaussian.likelihood import Pooled, inverse_total
from jaxdeg.families.monotone.search import MonotoneObjective
from jaxdeg.families.monotone.terms import Term
from jaxdeg.numerics.jets import Jet, sums


class Process(Likelihood, Protocol):
    """What this objective asks of a model: its names for γ's mean and variance, and its starts."""

    def effect(self, params: Params) -> tuple[Array, Array]: ...

    def name_effect(self, mean: Array, variance: Array) -> Params: ...

    def start_plan(self) -> tuple[np.ndarray, np.ndarray]: ...

    def start_clocks(self, arrays: Readings, bends: Array, shares: Array) -> Params: ...

    def complete_start(self, clocks: Params, arrays: Readings) -> Params: ...


class Profile(NamedTuple):
    value: Jet
    squares: Array
    mean: Array


def _fraction(term: Term, x: Array, span: Array) -> Callable[[Array], Array]:
    """The clock's, along one long row, which vectorises where many short ones do not."""
    along = term.clock.fraction(x.ravel(), span)
    return lambda alpha: along(alpha).reshape(x.shape)


def _about_now(steps: Jet, real: Array, weight: Array, shape: Array) -> list[Jet]:
    """Σ log λ, Σ weight·(λ - S·shape)² and Σλ, along the last axis.

    S is the current Σλ, a constant. The exact correction for that leaves the value alone and adds a
    term to the second derivatives.
    """
    misfit = steps - steps.value.sum(-1)[..., None] * shape
    squares, clock, logs = sums(
        [misfit.apply(jnp.square) * weight, steps], logs=[steps + jnp.where(real, 0.0, 1.0)]
    )
    return [logs, squares, clock]


def within_pooled(steps: Jet, pooled: Pooled, mass: Array) -> tuple[Jet, Jet, Jet]:
    """Σ log λ, Σ (λ - gΔy)²/Δy and Σλ for each shared schedule, whose Σ 1/Y is `mass`."""
    logs, squares, clock = _about_now(steps, pooled.weight > 0, pooled.weight, pooled.shape)
    now, whole = steps.value.sum(-1), pooled.shape.sum(-1)
    # Unlike the per-unit shapes, the pooled one need not sum to 1.
    cross = (clock - now) * ((clock - now * whole) * (-2 * mass))
    moved = (clock - now).apply(jnp.square)
    squares += cross + moved * (mass * whole) + clock * clock * pooled.scatter
    return logs * pooled.units, squares, clock


def profiled(logs: Jet, squares: Jet, spread: Jet, count: Array, constant: Array) -> Jet:
    """The log-likelihood at the best size of the clocks; `spread` is Σ log(1 + σ²Y)."""
    log_mean_square = squares.apply(lambda x: jnp.log(x / count) + 1)
    return logs - spread * 0.5 - log_mean_square * (count / 2) + constant


class ProfileObjective(MonotoneObjective):
    """Coordinates: a shape for each clock that has one, the clocks' ratios, then σ."""

    model: Process

    def __init__(
        self, model: Process, arrays: Readings, terms: Sequence[Term], rises: Array
    ) -> None:
        super().__init__(model, arrays, terms)
        declared = self.transform.declared
        self.fractions = [
            _fraction(term, arrays.scales[term.scale], span)
            for term, span in zip(self.terms, self.spans, strict=True)
        ]
        self.may_vanish = any(isinstance(declared[t.beta], NonNegative) for t in self.terms)
        self.total, self.constant, self.pooled = arrays.summary
        self.inverse_total = inverse_total(self.total)
        self.count = arrays.step_mask.sum().astype(float)
        self.variance_unit = (self.total > 0).sum() / self.total.sum()
        if self.pooled is None:
            self.rises = rises
            self.inverse_rises = jnp.where(arrays.step_mask, 1 / self.rises, 0.0)

    def shape_positions(self) -> np.ndarray:
        return np.array([0, 1])

    def log_ratio(self, theta: Array) -> Array:
        return theta[2]

    def unpack(self, theta: list[Jet]) -> tuple[dict[str, Jet], list[Jet], Jet]:
        """Each α, each clock's weight, and σ²."""
        rest = iter(theta)
        alphas = {
            name: next(rest).apply(lambda z, shape=shape: shape.constrain(z[None], {}))  # type: ignore[misc]
            for name, shape in self.shapes.items()
        }
        weights = [Jet(jnp.ones(()), {})]
        for _ in self.terms[1:]:
            ratio = next(rest)
            if self.may_vanish:
                share = ratio.apply(lambda z: jnp.sin(z) ** 2)
                kept = ratio.apply(lambda z: jnp.cos(z) ** 2)
                weights = [*(weight * kept for weight in weights), share]
            else:
                weights.append(ratio.apply(jnp.exp))
        root = next(rest, Jet(jnp.zeros(()), {}))
        return alphas, weights, root.apply(lambda z: jnp.sinh(z) ** 2 * self.variance_unit)

    def _within(self, steps: Jet) -> tuple[Jet, Jet, Jet]:
        """Σ log λ and Σ (λ - gΔy)²/Δy, by unit unless pooled, and each unit's Σλ."""
        if self.pooled is not None:
            return within_pooled(
                steps.linear(lambda x: x[0]), self.pooled, self.inverse_total.sum()
            )
        real, shape = self.arrays.step_mask, self.rises * self.inverse_total[:, None]
        logs, squares, clock = _about_now(steps * real, real, self.inverse_rises, shape)
        return logs, squares - (clock - clock.value).apply(jnp.square) * self.inverse_total, clock

    def _profile(self, theta: list[Jet]) -> Profile:
        alphas, weights, sigma2 = self.unpack(theta)
        parts = (
            alphas.get(term.alpha, Jet(jnp.ones(()), {})).apply(fraction).linear(jnp.diff) * weight
            for term, fraction, weight in zip(self.terms, self.fractions, weights, strict=True)
        )
        logs, squares, clock = self._within(functools.reduce(operator.add, parts))
        inflation = sigma2 * self.total + 1.0
        weight = inflation.apply(jnp.reciprocal) * self.total
        own = clock * self.inverse_total
        rough = (weight.value * own.value).sum() / weight.value.sum()
        if self.pooled is None:
            off = own - rough
            pull = weight * off
            # The pulls sum to 0 here, so the square of their sum needs only its slopes.
            squares, pull, spread = sums([squares + pull * off, pull.tangent()], logs=[inflation])
            logs = logs.linear(jnp.sum)
            squares -= pull * pull * (1 / weight.value.sum())
        else:
            offset = self.inverse_total - rough / clock.value
            w0, w1, w2, spread = sums([weight, weight * offset, weight * offset**2], [inflation])
            squares += clock * clock * (w2 - w1 * w1 / w0)
        value = profiled(logs, squares, spread, self.count, self.constant)
        return Profile(value, squares.value, rough)

    def value(self, theta: Array) -> Array:
        return self._profile(Jet.constants(theta)).value.value

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        return self._profile(Jet.variables(theta)).value.derivatives(len(theta))

    def params(self, theta: Array) -> Params:
        return self.assemble(theta, self._profile(Jet.constants(theta)), self.count, self.spans)

    def assemble(self, theta: Array, profile: Profile, count: Array, spans: list) -> Params:
        """The parameters, from a profile over `count` steps with the clocks measured at `spans`."""
        alphas, weights, sigma2 = self.unpack(Jet.constants(theta))
        size = jnp.sqrt(count / profile.squares)
        params = {name: alpha.value for name, alpha in alphas.items()}
        for term, weight, span in zip(self.terms, weights, spans, strict=True):
            params[term.beta] = size * weight.value / term.shape_at(params, span)
        return params | self.model.name_effect(size * profile.mean, sigma2.value)

    def _clock_coordinates(self, params: Params, spans: list | None = None) -> list[Array]:
        theta = [shape.unconstrain(params[name], {})[0] for name, shape in self.shapes.items()]
        ends = [
            term(params, span) for term, span in zip(self.terms, spans or self.spans, strict=True)
        ]
        for at in range(1, len(ends)):
            if self.may_vanish:
                theta.append(jnp.arctan2(jnp.sqrt(ends[at]), jnp.sqrt(sum(ends[:at]))))
            else:
                theta.append(jnp.log(ends[at] / ends[0]))
        return theta

    def coordinates(self, params: Params, spans: list | None = None) -> Array:
        theta = self._clock_coordinates(params, spans)
        if "sigma2" in self.transform.declared:
            sigma2 = self.model.effect(params)[1]
            theta.append(jnp.arcsinh(jnp.sqrt(sigma2 / self.variance_unit)))
        return jnp.array(theta, float)

    def starts(self) -> Array:
        """The model's plan for the clocks. One estimate of σ serves them all."""
        plan = [jnp.asarray(x) for x in self.model.start_plan()]

        def clocks(bends: Array, shares: Array) -> Params:
            return self.model.start_clocks(self.arrays, bends, shares)

        theta = jax.vmap(lambda *row: jnp.array(self._clock_coordinates(clocks(*row)), float))(
            *plan
        )
        first = self.model.complete_start(clocks(plan[0][0], plan[1][0]), self.arrays)
        root = self.coordinates(first)[theta.shape[1] :]
        return jnp.concatenate([theta, jnp.tile(root, (len(theta), 1))], 1)
