"""Curves that describe a shape of wear, and come from no one law of physics."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxdeg.core import clocks
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Positive, stretch
from jaxdeg.families.path.curves import Curve, Extent
from jaxdeg.numerics.logs import expm1
from jaxdeg.numerics.splines import rising_spline

KNEE_WIDTH = 0.1  # of the age at the knee


@dataclass(frozen=True)
class Power(Curve):
    name, formula, needs_positive = "power", "level ± rate·t^shape", False
    parameters, reals, linear = ("level", "shape", "rate"), ("level",), ("level", "rate")

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] + sign * p["rate"] * clocks.Power()(time, p["shape"])

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        rate = Positive(
            scale=lambda earlier: extent.change / extent.length(earlier) ** earlier["shape"],
            about="change by time 1",
        )
        return {
            "level": extent.level,
            "shape": Positive(spread=0.75, about="exponent"),
            "rate": rate,
        }


@dataclass(frozen=True)
class Growth(Curve):
    name, formula, needs_positive = "growth", "level ± size·(exp(rate·t) - 1)", False
    parameters = ("level", "rate", "size")  # type: tuple[str, ...]
    reals, linear = ("level",), ("level", "size")

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] + sign * p["size"] * expm1(jnp.minimum(p["rate"] * time, 200))

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        def size(earlier: Params) -> Array:
            growth = earlier["rate"] * extent.usual * stretch(earlier)
            return extent.change / jnp.expm1(jnp.minimum(growth, 200))

        rate = Positive(
            scale=lambda earlier: 2 / (extent.usual * stretch(earlier)), about="rate of growth"
        )
        about = "the wear at time 0 that grows"
        return {"level": extent.level, "rate": rate, "size": Positive(scale=size, about=about)}


@dataclass(frozen=True)
class Runaway(Growth):
    """The damage model of Saxena et al. (2008). At a shape of 1 it is `Growth`."""

    name, formula = "runaway", "level ± size·(exp((rate·t)^shape) - 1)"
    parameters = ("level", "shape", "rate", "size")

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        power = clocks.Power()(time, p["shape"])  # of each alone, as there are fewer than pairs
        return super().__call__(power, p | {"rate": jnp.exp(p["shape"] * jnp.log(p["rate"]))}, sign)

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        def rate(earlier: Params) -> Array:
            return 2 ** (1 / earlier["shape"]) / (extent.usual * stretch(earlier))

        def size(earlier: Params) -> Array:
            growth = (earlier["rate"] * extent.usual * stretch(earlier)) ** earlier["shape"]
            return extent.change / jnp.expm1(jnp.minimum(growth, 200))

        return {
            "level": extent.level,
            "shape": Positive(spread=0.5, about="exponent"),
            "rate": Positive(scale=rate, about="1 over the time to an exponent of 1"),
            "size": Positive(scale=size, about="the wear at time 0 that grows"),
        }


@dataclass(frozen=True)
class Knee(Curve):
    name, needs_positive = "knee", False
    formula = "level ± rate·t, with ratio times that slope after the knee"
    parameters, reals = ("level", "knee", "ratio", "rate"), ("level",)
    usually_random, linear = ("knee", "rate", "level"), ("level", "rate")

    @staticmethod
    def _clock(time: Array, p: Params) -> Array:
        after = jnp.logaddexp(0.0, (time / p["knee"] - 1) / KNEE_WIDTH) - jnp.logaddexp(
            0.0, -1 / KNEE_WIDTH
        )
        return time + (p["ratio"] - 1) * KNEE_WIDTH * p["knee"] * after

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] + sign * p["rate"] * self._clock(time, p)

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        def rate(earlier: Params) -> Array:
            return extent.change / self._clock(extent.usual * stretch(earlier), earlier)

        return {
            "level": extent.level,
            "knee": Positive(
                scale=lambda earlier: extent.usual * stretch(earlier) / 2,
                spread=1.0,
                about="age at which the slope changes",
            ),
            "ratio": Positive(about="the later slope over the first"),
            "rate": Positive(scale=rate, about="the first slope"),
        }


@dataclass(frozen=True)
class Spline(Curve):
    """S has `knots` evenly from 0 to 1. The median `rate` does no more than place them."""

    knots: int = 5

    name, needs_positive = "spline", False
    formula, reals, pinned = "level ± S(rate·t), for a free rising S", ("level",), ("rate",)

    @property
    def slopes(self) -> tuple[str, ...]:
        return tuple(f"slope_{at + 1}" for at in range(self.knots))

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("level", "rate", *self.slopes)

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] + sign * rising_spline(p["rate"] * time, [p[x] for x in self.slopes])

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        rate = Positive(  # at first with the last knot well among the readings
            scale=lambda earlier: 1.15 / (extent.usual * stretch(earlier)),
            spread=0.3,
            about="pace: 1 over the age at the last knot",
        )
        return {"level": extent.level, "rate": rate} | {
            name: NonNegative(
                scale=extent.change, about=f"slope of S at {at / (self.knots - 1):.3g}"
            )
            for at, name in enumerate(self.slopes)
        }


SHAPES = {x.name: x for x in (Power(), Growth(), Runaway(), Knee(), Spline())}
