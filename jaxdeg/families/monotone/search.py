"""The search over clocks: where to start, and what to do about two that can swap roles."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.clocks import Linear
from jaxdeg.core.objective import Likelihood, Objective
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.monotone.terms import Term
from jaxdeg.numerics.linalg import invert

# Two scales' clocks can swap roles, which gives two maxima on one ridge. The first two starts lie
# near its middle and the next two beyond its ends. The rest find the maxima of small samples, in
# which one clock is a burst at the start or the end of the test.
# A row is (bend of the first scale, bend of the other, share of the other).
_STARTS = (
    (1.3, 0.7, 0.3),
    (0.7, 1.3, 0.3),
    (2.0, 0.9, 0.75),
    (1.0, 4.0, 0.13),
    (1.1, 0.25, 0.05),
    (0.25, 1.1, 0.95),
    (12.0, 1.0, 0.98),
    (1.0, 20.0, 0.01),
)


def start_plan(terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
    """For each start and scale: how much the clock bends, and its share of Λ."""
    count = len(terms)
    if count == 1 or all(isinstance(term.clock, Linear) for term in terms):
        return np.ones((1, count)), np.full((1, count), 1 / count)
    bends, shares = [], []
    for (others, own, share), scale in itertools.product(_STARTS, range(1, count)):
        is_own = np.arange(count) == scale
        bends.append(np.where(is_own, own, others))
        shares.append(np.where(is_own, share, (1 - share) / (count - 1)))
    return np.array(bends), np.array(shares)


def start_clocks(terms: Sequence[Term], arrays: Readings, bends: Array, shares: Array) -> Params:
    """Clock parameters from one row of `start_plan`, with Λ = 1 at the end of the test."""
    params = {}
    for term, bend, share in zip(terms, bends, shares, strict=True):
        span = term.span(arrays)
        if term.clock.declare(span) is not None:
            params[term.alpha] = term.clock.guess(bend, span)
        params[term.beta] = share / term.shape_at(params, span)
    return params


def is_identified(terms: Sequence[Term], arrays: Readings) -> Array:
    """Two linear clocks on proportional scales are one clock."""
    straight = [
        arrays.steps(arrays.scales[term.scale], 0.0).ravel()
        for term in terms
        if isinstance(term.clock, Linear)
    ]
    apart = jnp.array(True)
    for a, b in itertools.combinations(straight, 2):
        apart &= (a @ b) ** 2 < (1 - 1e-8) * (a @ a) * (b @ b)
    return apart


class MonotoneObjective(Objective):
    """Takes as its second start the mirror image of the first maximum."""

    def __init__(self, model: Likelihood, arrays: Readings, terms: Sequence[Term]) -> None:
        super().__init__(model, arrays)
        self.terms, declared = terms, self.transform.declared
        self.spans = [term.span(arrays) for term in self.terms]
        self.shapes = {t.alpha: declared[t.alpha] for t in self.terms if t.alpha in declared}
        names = list(declared)  # a wrapper's own parameters come before the clocks'
        first = names.index(terms[0].alpha) if terms[0].alpha in names else 0
        self.first = sum(declared[name].size for name in names[:first])
        self.can_swap = [shape.size for shape in self.shapes.values()] == [1, 1] and len(
            self.terms
        ) == 2

    def shape_positions(self) -> np.ndarray:
        """Where the two shapes are among the coordinates."""
        return self.first + np.array([0, 2])

    def log_ratio(self, theta: Array) -> Array:
        """The log of the second clock over the first at the end of the test; linear in `theta`."""
        return theta[self.first + 3] - theta[self.first + 1]

    def restart(self, start: Array, tried: Array, best: Array) -> Array:
        """Keep the shares and the overall bend, and give the stronger bend to the other clock."""
        if not self.can_swap:
            return start
        at, share = self.shape_positions(), 1 / (1 + jnp.exp(-self.log_ratio(best)))
        first, second = best[at]
        middle = (1 - share) * first + share * second
        gap = second - first + 0.3 * jnp.sign(second - first)
        mirrored = best.at[at].set(middle + gap * jnp.stack([share, share - 1]))
        is_sensible = jnp.abs(gap) + jnp.abs(self.log_ratio(best)) < 6
        return jnp.where((tried == 1) & is_sensible, mirrored, start)

    def is_settled(self, hessian: Array, tried: Array) -> Array:
        """The better the clocks are determined, the fewer maxima there are to miss."""
        if not self.can_swap:
            return jnp.array(False)
        cov = invert(-hessian)[0]
        variances = jnp.append(
            jnp.diag(cov)[self.shape_positions()], self.log_ratio(self.log_ratio(cov))
        )
        error = jnp.sqrt(variances.max())
        return ((tried >= 2) & (error < 0.16)) | ((tried >= 4) & (error < 0.25))
