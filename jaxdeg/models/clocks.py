"""Clocks: rising functions of time or usage that are 0 at 0, with at most one shape parameter."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxdeg.data.errors import DataError, suggest
from jaxdeg.models.parameters import Parameter, Positive, Real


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

    def guess(self, bend: Array | float, span: Array) -> Array:
        """A shape that curves about as much as x**bend."""
        return jnp.asarray(bend, float)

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


def _exprel(z: Array) -> Array:
    """(exp(z) - 1)/z."""
    is_small = jnp.abs(z) < 0.01
    series = 1 + z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6 * (1 + z / 7)))))
    safe = jnp.where(is_small, 1.0, z)
    return jnp.where(is_small, series, jnp.expm1(safe) / safe)


@dataclass(frozen=True)
class Exponential(Clock):
    """|exp(alpha·x) - 1|: it speeds up for alpha > 0 and levels off at 1 for alpha < 0."""

    name = "exponential"
    key = "growth"

    def __call__(self, x: Array, alpha: Array) -> Array:
        return jnp.sign(alpha) * jnp.expm1(alpha * x)

    def declare(self, span: Array) -> Parameter:
        return Real(scale=2 / span, about="growth rate")

    def guess(self, bend: Array | float, span: Array) -> Array:
        return (3 * jnp.log(bend) + 0.01) / span  # never 0, where the multiplier is infinite

    def fraction(self, x: Array, span: Array) -> Callable[[Array], Array]:
        return lambda alpha: x / span * _exprel(alpha * x) / _exprel(alpha * span)

    def advance(self, x: Array, dx: Array, alpha: Array) -> Array:
        return jnp.exp(alpha * x) * self(dx, alpha)


CLOCKS = {clock.name: clock for clock in (Linear(), Power(), Exponential())}


def as_clock(clock: str | Clock) -> Clock:
    """The clock that a user named."""
    if isinstance(clock, Clock):
        return clock
    if clock not in CLOCKS:
        raise DataError(f"This model has no clock {clock!r}. {suggest(clock, CLOCKS)}")
    return CLOCKS[clock]
