"""Clocks: rising functions of time or usage that are 0 at 0."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import EndsFixed, Parameter, Params, Positive, Real, stretch
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.numerics.logs import exprel
from jaxdeg.numerics.splines import MOST_KNOTS, knots_for, rising_spline


@dataclass(frozen=True)
class Clock(ABC):
    """A clock without its multiplier. Every method is elementwise and safe to differentiate at 0.

    `span` is the largest time or usage in the data. A clock without a shape ignores `alpha`.
    """

    name = ""
    key = ""  # the name of the shape in the families with several signals

    @abstractmethod
    def __call__(self, x: Array, alpha: Array) -> Array: ...

    def declare(self, span: Array) -> Parameter | None:
        """The shape parameter, if there is one."""
        return None

    def declare_stretched(self, span: Array, scale: str) -> Parameter | None:
        """`declare`, with a size that follows `parameters.stretch`."""
        shape = self.declare(span)

        def size(earlier: Params) -> Any:
            return (self.declare(span * stretch(earlier, scale)) or Real()).scale

        return shape and replace(shape, scale=size)

    def guess(self, bend: Array | float, span: Array) -> Array:
        """A shape that curves about as much as x**bend."""
        return jnp.asarray(bend, float)

    def contains(self, other: "Clock") -> bool:
        """Whether `other` is this clock at one shape inside its range."""
        special = {"power": ("linear", "sqrt"), "exponential": ("linear",)}
        return other.name in special.get(self.name, ())

    def check(self) -> None:  # noqa: B027
        """Raise a `DataError` if this is no clock."""

    def fraction(self, x: Array, span: Array) -> Callable[[Array], Array]:
        """alpha -> clock(x)/clock(span), with all that alpha does not touch done once."""
        return lambda alpha: self(x, alpha) / self(span, alpha)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        """clock(x + dx) - clock(x)."""
        return self(x + dx, alpha) - self(x, alpha)


@dataclass(frozen=True)
class Linear(Clock):
    """x."""

    name = "linear"

    def __call__(self, x: Array, alpha: Array) -> Array:
        return jnp.asarray(x)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        return dx


@dataclass(frozen=True)
class Power(Clock):
    """x**alpha."""

    name = key = "power"

    def __call__(self, x: Array, alpha: Array) -> Array:
        return self.fraction(x, jnp.ones(()))(alpha)

    def declare(self, span: Array) -> Parameter:
        return Positive(spread=0.75, about="exponent")

    def fraction(self, x: Array, span: Array) -> Callable[[Array], Array]:
        started = jnp.where(x > 0, 1.0, 0.0)
        log = jnp.log(jnp.where(x > 0, x / span, 1.0))
        return lambda alpha: started * jnp.exp(alpha * log)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        is_short = dx < x
        growth = jnp.where(is_short, dx, 0.0) / jnp.where(is_short, x, 1.0)
        short = self(x, alpha) * jnp.expm1(alpha * jnp.log1p(growth))
        return jnp.where(is_short, short, super().advance(x, dx, alpha))


@dataclass(frozen=True)
class SquareRoot(Clock):
    """√x, as in diffusion."""

    name = "sqrt"

    def __call__(self, x: Array, alpha: Array) -> Array:
        return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        return Power().advance(x, dx, jnp.asarray(0.5))


@dataclass(frozen=True)
class Exponential(Clock):
    """|exp(alpha·x) - 1|: it speeds up for alpha > 0 and levels off at 1 for alpha < 0."""

    name = "exponential"
    key = "growth"

    def __call__(self, x: Array, alpha: Array) -> Array:
        return jnp.sign(alpha) * jnp.expm1(alpha * x)

    def declare(self, span: Array) -> Parameter:
        return Real(scale=2 / span, spread=2.0, about="growth rate")

    def guess(self, bend: Array | float, span: Array) -> Array:
        return (3 * jnp.log(bend) + 0.01) / span  # never 0, where the multiplier is infinite

    def fraction(self, x: Array, span: Array) -> Callable[[Array], Array]:
        return lambda alpha: x / span * exprel(alpha * x) / exprel(alpha * span)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        return jnp.exp(alpha * x) * self(dx, alpha)


@dataclass(frozen=True)
class Spline(Clock):
    """A free rising shape, with even `knots` from 0 to the end of the test, and straight beyond.

    alpha holds the slope at each later knot over that at 0, and then the age at the last knot.
    """

    knots: int

    key = "spline"

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"spline{self.knots}"

    @property
    def initial(self) -> np.ndarray:
        return np.ones(self.knots)

    def __call__(self, x: Array, alpha: Array) -> Array:
        slopes = [1.0, *(alpha[..., at] for at in range(self.knots - 1))]
        return alpha[..., -1] * rising_spline(x / alpha[..., -1], slopes)

    def declare(self, span: Array) -> Parameter:
        return EndsFixed(scale=self.guess(1.0, span), shape=(self.knots,), about="relative slopes")

    def guess(self, bend: Array | float, span: Array) -> Array:
        ages = 1 + 4 * np.linspace(0, 1, self.knots)[1:]
        slopes = ages ** (jnp.asarray(bend, float)[..., None] - 1)
        return jnp.concatenate([slopes, jnp.full_like(slopes[..., :1], jnp.max(span))], -1)

    def contains(self, other: "Clock") -> bool:
        return other.name == "linear"


@dataclass(frozen=True)
class FromFunction(Clock):
    """A user's `function(x, *shapes)`. Shapes are positive, and start from their defaults or 1."""

    function: Callable[..., Array]

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{getattr(self.function, '__name__', 'own')}()"

    @property
    def key(self) -> str:  # type: ignore[override]
        return "shape" if self.initial.size else ""

    @property
    def initial(self) -> np.ndarray:
        shapes = list(inspect.signature(self.function).parameters.values())[1:]
        plain = [s for s in shapes if s.kind in (s.POSITIONAL_ONLY, s.POSITIONAL_OR_KEYWORD)]
        return np.squeeze([1.0 if s.default is s.empty else float(s.default) for s in plain])

    def _at(self, x: Array, alpha: Array) -> Array:
        shapes = (
            [alpha] if self.initial.ndim == 0 else [alpha[..., i] for i in range(self.initial.size)]
        )
        return self.function(x, *shapes)

    def __call__(self, x: Array, alpha: Array) -> Array:
        return jnp.where(x > 0, self._at(jnp.where(x > 0, jnp.minimum(x, 1e100), 1.0), alpha), 0.0)

    def declare(self, span: Array) -> Parameter | None:
        shape = Positive(scale=self.initial, shape=self.initial.shape, about="shape")
        return shape if self.key else None

    def guess(self, bend: Array | float, span: Array) -> Array:
        return jnp.multiply.outer(jnp.asarray(bend, float), self.initial)

    def check(self) -> None:
        if not (self.initial > 0).all():
            raise DataError(f"The shapes of the clock {self.name} must have positive defaults.")
        with jax.ensure_compile_time_eval():
            try:
                zero, one = jax.vmap(lambda x: self._at(x, jnp.asarray(self.initial)))(
                    jnp.arange(2.0)
                )
            except TypeError as error:
                raise DataError(f"Write the clock {self.name} with jax.numpy: {error}") from error
            if abs(zero) > 1e-6 * abs(one) or one < 0:
                raise DataError(
                    f"The clock {self.name} must be 0 at 0 and rise; it starts at {zero:g}."
                )


CLOCKS: dict[str, Clock] = {
    clock.name: clock for clock in (Linear(), SquareRoot(), Power(), Exponential())
}
CLOCKS |= {"spline": Spline(5)}  # until a fit takes the number of knots from its data
CLOCKS |= {f"spline{knots}": Spline(knots) for knots in range(2, MOST_KNOTS + 1)}


def spline_for(data: Dataset, scales: tuple[str, ...]) -> str:
    """The spline clock with as many knots as the data supports on each of these scales."""
    each = (np.nan_to_num(data.scales.get(name, data.time)) for name in scales)
    return f"spline{min(knots_for(x, x.max()) for x in each)}"


def as_clock(clock: str | Clock | Callable[..., Array]) -> Clock:
    """The clock that a user named or wrote."""
    if isinstance(clock, Clock):
        return clock
    if callable(clock):
        return FromFunction(clock)
    if not isinstance(clock, str) or clock not in CLOCKS:
        raise DataError(f"This model has no clock {clock!r}. {suggest(clock, CLOCKS)}")
    return CLOCKS[clock]
