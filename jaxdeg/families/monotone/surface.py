"""The search over two clocks that can swap roles."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import Likelihood, Surface
from jaxdeg.families.monotone.terms import Term
from jaxdeg.numerics.linalg import invert


class MonotoneSurface(Surface):
    """Takes as its second start the mirror image of the first maximum."""

    def __init__(self, model: Likelihood, arrays: Readings, terms: Sequence[Term]) -> None:
        super().__init__(model, arrays)
        self.terms, declared = terms, self.chart.declared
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
