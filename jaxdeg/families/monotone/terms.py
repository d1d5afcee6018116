"""One scale's term β·clock(x; α) in an additive clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.clocks import Clock
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Positive, stretch
from jaxdeg.core.readings import Readings


@dataclass(frozen=True)
class Term:
    """A scale, its clock, and the names of its two parameters."""

    scale: str
    clock: Clock

    @property
    def _suffix(self) -> str:
        return {"time": "t", "usage": "u"}.get(self.scale, self.scale)

    @property
    def alpha(self) -> str:
        return f"alpha_{self._suffix}"

    @property
    def beta(self) -> str:
        return f"beta_{self._suffix}"

    def span(self, arrays: Readings) -> Array:
        largest = jnp.max(arrays.scales[self.scale])
        return jnp.where(largest > 0, largest, 1.0)

    def shape_at(self, params: Params, x: Array) -> Array:
        """The clock without β."""
        return self.clock(x, params.get(self.alpha, 1.0))

    def __call__(self, params: Params, x: Array) -> Array:
        return params[self.beta] * self.shape_at(params, x)

    def advance(self, params: Params, x: Array, dx: Array) -> Array:
        beta = params[self.beta]
        return beta * self.clock.advance(
            x, jnp.where(beta > 0, dx, 1.0), params.get(self.alpha, 1.0)
        )

    def declare(self, arrays: Readings, size: Array, alone: bool) -> dict[str, Parameter]:
        """α and β, with β scaled so that the term is about `size` at the end of the test.

        Beside other scales, a term without a shape may be switched off altogether.
        """
        span = self.span(arrays)
        shape = self.clock.declare_stretched(span, self.scale)
        kind = NonNegative if shape is None and not alone else Positive
        beta = kind(
            scale=lambda earlier: (
                size / self.shape_at(earlier, span * stretch(earlier, self.scale))
            ),
            about=f"multiplier of the {self.scale} clock",
        )
        if shape is None:
            return {self.beta: beta}
        alpha = replace(shape, about=f"{shape.about} of the {self.scale} clock")
        return {self.alpha: alpha, self.beta: beta}


def gains(terms: Sequence[Term], params: Params, arrays: Readings) -> dict[str, Array]:
    """What each scale's term gains in each step."""
    return {term.scale: jnp.diff(term(params, arrays.scales[term.scale])) for term in terms}
