"""The static choices of a path model, and the mean of a reading that follows from them."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.path.curves import Curve
from jaxdeg.families.path.errors import Normal
from jaxdeg.numerics.linalg import cholesky

RESPONSES = ("identity", "log", "sqrt")
_LATENESS = {"rate": 1, "size": 2, "level": 3}
_LEAST = 1e-100  # where a curve is not positive, its log or root is taken here


@dataclass(frozen=True)
class Form:
    """`Path` documents the fields.

    The effects of a line (a unit, or a batch of specimens) are `root` times a standard normal z.
    """

    curve: Curve
    response: str
    sign: float
    positive: tuple[str, ...]
    random: tuple[str, ...]
    fixed: tuple[tuple[str, float], ...]
    batch: bool
    destructive: bool
    error: Normal

    @property
    def size(self) -> int:
        """The number of effects."""
        return len(self.random) + self.batch

    @property
    def is_mixed(self) -> bool:
        """Whether it is the linear mixed model: a line, with normal effects and errors."""
        is_normal = set(self.random) <= {"level", "rate"} - set(self.positive)
        return (
            bool(self.random) and is_normal and self.curve.is_on_response and self.error == Normal()
        )

    @property
    def last_if_linear(self) -> str | None:
        """The one parameter that the last entry of z moves, if h(curve) is linear in it."""
        is_direct = self.random and (self.curve.is_on_response or self.response == "identity")
        last = self.random[self._order[-1]] if is_direct else None
        return last if last in self.curve.linear else None

    @property
    def adds_level(self) -> bool:
        """Whether that entry does no more than shift the whole of h(curve)."""
        return self.last_if_linear == "level" and "level" in {*self.curve.reals} - {*self.positive}

    @property
    def _order(self) -> np.ndarray:
        return np.argsort([_LATENESS.get(name, 0) for name in self.random], kind="stable")

    def lift(self, root: Array) -> Array:
        """How far a unit of that entry shifts it."""
        return root[self.random.index("level"), -1]

    def h(self, y: Any, xp: Any = jnp) -> Any:
        if self.response == "identity":
            return y
        return (xp.log if self.response == "log" else xp.sqrt)(xp.maximum(y, _LEAST))

    def h_inverse(self, x: Array) -> Array:
        if self.response == "identity":
            return x
        return jnp.exp(x) if self.response == "log" else jnp.maximum(x, _LEAST) ** 2

    def log_jacobian(self, y: Array) -> Array:
        if self.response == "identity":
            return jnp.zeros_like(y)
        return -self.h(y) if self.response == "log" else -jnp.log(2 * self.h(y))

    def cov(self, params: Params) -> Array:
        if self.batch:
            return jnp.reshape(params["block_sd"] ** 2, (1, 1))
        return jnp.asarray(params["cov"]) if self.random else jnp.zeros((0, 0))

    def root(self, params: Params, floor: float = 0.0) -> Array:
        """The more directly a parameter moves the curve, the later it is factored.

        The readings then fix each later effect given the earlier ones, as the quadrature assumes.
        And a level, whose variance is the likeliest to vanish, comes last, where that is smooth.
        """
        if not self.random:
            return jnp.reshape(params["block_sd"], (1, 1)) if self.batch else jnp.zeros((0, 0))
        order, cov = self._order, self.cov(params)
        if floor:
            cov += floor * jnp.diag(jnp.array([self._size(params, x) ** 2 for x in self.random]))
        return cholesky(cov[np.ix_(order, order)])[np.argsort(order)]

    def _size(self, params: Params, name: str) -> Any:
        """Of a random parameter. One that sets where the curve starts goes by the error of a
        reading, since its own value depends on where the gauge has its zero."""
        if name in self.positive:
            return 1.0
        held = jax.lax.stop_gradient({key: jnp.asarray(x, float) for key, x in params.items()})
        slope = jax.jacfwd(lambda x: self.mean(held | {name: x}, jnp.zeros(())))(held[name])
        return jnp.where(jnp.abs(slope) > 0, held["noise_sd"] / slope, held[name])

    def own(self, params: Params, effects: Array | None = None) -> Params:
        """The curve's parameters, given effects along a last axis."""
        found = {name: params[name] for name in self.curve.parameters if name in params}
        found |= {name: jnp.asarray(x) for name, x in self.fixed}
        for at, name in enumerate(self.random if effects is not None else ()):
            assert effects is not None
            shift = effects[..., at]
            found[name] = (
                found[name] * jnp.exp(shift) if name in self.positive else found[name] + shift
            )
        return found

    def mean(self, params: Params, time: Array, effects: Array | None = None) -> Array:
        """Of h(y). The axes of `effects`, less the last, must broadcast against those of `time`."""
        found = self.curve(time, self.own(params, effects), self.sign)
        found = found if self.curve.is_on_response else self.h(found)
        return found + effects[..., 0] if self.batch and effects is not None else found
