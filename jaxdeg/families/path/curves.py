"""The curves, and the rough size of each of their parameters."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.clocks import Clock
from jaxdeg.core.parameters import EndsFixed, Fixed, Parameter, Params, Positive, Real, stretch
from jaxdeg.data.errors import DataError
from jaxdeg.numerics.logs import expm1, log1p_ratio


class Extent(NamedTuple):
    """Of the data, on the curve's scale: the last time, the earliest level, the range, and the
    last time of a usual unit."""

    span: Array
    start: Array
    change: Array
    usual: Array

    def length(self, earlier: Params) -> Array:
        return self.span * stretch(earlier)

    def pace(self, earlier: Params) -> Array:
        """A rate that changes a level by about as much as the data does."""
        return jnp.log1p(self.change / jnp.abs(self.start)).clip(1e-3, 3.0) / self.length(earlier)

    @property
    def level(self) -> Parameter:
        return Real(center=self.start, scale=self.change / 4, about="level at time 0")

    @property
    def positive_level(self) -> Parameter:
        return Positive(scale=jnp.abs(self.start), spread=1.0, about="level at time 0")


@dataclass(frozen=True)
class Curve(ABC):
    """Elementwise in time and in every parameter, and safe to differentiate at time 0."""

    name = ""
    formula = ""  # ± is the direction
    parameters = ("level", "rate")  # type: tuple[str, ...]
    reals = ()  # type: tuple[str, ...]
    usually_random = ("rate", "level")  # type: tuple[str, ...]
    linear = ("level",)  # type: tuple[str, ...]  # each of which it is a straight line in
    pinned = ()  # type: tuple[str, ...]  # which the search for a start leaves at their scale
    direction = 0  # ±1 if it can go only one way
    needs_positive = True
    is_on_response = False  # whether it describes h(y), and not y

    @abstractmethod
    def __call__(self, time: Array, p: Params, sign: float) -> Array: ...

    @abstractmethod
    def declare(self, extent: Extent) -> dict[str, Parameter]:
        """In the order of `parameters`."""


@dataclass(frozen=True)
class Linear(Curve):
    clock: Clock

    name, reals, needs_positive, is_on_response = "linear", ("level",), False, True
    linear = ("level", "rate")

    @property
    def formula(self) -> str:  # type: ignore[override]
        return "level ± rate·" + {"linear": "t", "sqrt": "sqrt(t)"}.get(self.clock.name, "clock(t)")

    @property
    def shapes(self) -> tuple[str, ...]:
        count = np.size(getattr(self.clock, "initial", 1)) * bool(self.clock.key)
        return tuple(self.clock.key + (f"_{at + 1}" if count > 1 else "") for at in range(count))

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("level", *self.shapes, "rate")

    def _clock(self, time: Array, p: Params) -> Array:
        shapes = [p[name] for name in self.shapes] or [jnp.ones(())]
        return self.clock(
            time, shapes[0] if len(shapes) == 1 else jnp.stack(jnp.broadcast_arrays(*shapes), -1)
        )

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] + sign * p["rate"] * self._clock(time, p)

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        shapes: dict[str, Parameter] = {}
        whole = self.clock.declare_stretched(extent.span, "time")
        for at, name in enumerate(self.shapes):
            assert whole is not None
            shapes[name] = replace(whole, about=f"{whole.about} of the clock")
            if whole.shape:
                shapes[name] = replace(
                    shapes[name], shape=(), scale=self.clock.guess(1.0, extent.span)[at]
                )
            if isinstance(whole, EndsFixed):
                is_last = name == self.shapes[-1]
                end = Fixed(scale=extent.length, about="age at the last knot")
                shapes[name] = end if is_last else Positive(about="a slope over that at time 0")
        rate = Positive(
            scale=lambda earlier: extent.change / self._clock(extent.length(earlier), earlier),
            about="change for each unit of the clock",
        )
        return {"level": extent.level, **shapes, "rate": rate}


@dataclass(frozen=True)
class Exponential(Curve):
    name, formula = "exponential", "level·exp(±rate·t)"

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] * jnp.exp(jnp.clip(sign * p["rate"] * time, -200, 200))

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        return {
            "level": extent.positive_level,
            "rate": Positive(scale=extent.pace, about="relative rate"),
        }


@dataclass(frozen=True)
class Saturating(Curve):
    name, formula = "saturating", "level ± size·(1 - exp(-rate·t))"
    parameters, reals = ("level", "size", "rate"), ("level",)
    usually_random, linear, needs_positive = ("rate", "size"), ("level", "size"), False

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] - sign * p["size"] * expm1(-p["rate"] * time)

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        return {
            "level": extent.level,
            "size": Positive(scale=extent.change, about="the whole change, in the end"),
            "rate": Positive(
                scale=lambda earlier: 1 / extent.length(earlier), about="rate of levelling off"
            ),
        }


@dataclass(frozen=True)
class LogLogistic(Curve):
    name, formula, direction = "log_logistic", "level/(1 + (rate·t)^shape)", -1
    parameters = ("level", "shape", "rate")

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        log = jnp.log(p["rate"]) + jnp.log(jnp.where(time > 0, time, 1.0))
        return p["level"] / (1 + (time > 0) * jnp.exp(jnp.minimum(p["shape"] * log, 200)))

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        return {
            "level": extent.positive_level,
            "shape": Positive(spread=0.75, about="steepness"),
            "rate": Positive(scale=extent.pace, about="1 over the time to half the level"),
        }


def _reaction(x: Array, order: Array) -> Array:
    """(1 + (order - 1)·x)^(1/(1 - order)), held just short of where it reaches 0 or infinity."""
    w = (order - 1) * x
    short = jnp.maximum(w, -1 + 1e-15)
    return jnp.exp(
        jnp.clip(
            -x * jnp.where(w < short, short / jnp.minimum(w, -0.5), 1.0) * log1p_ratio(short),
            -200,
            200,
        )
    )


@dataclass(frozen=True)
class Kinetic(Curve):
    name, formula = "kinetic", "level·(1 - (1 - order)·rate·t)^(1/(1 - order))"
    parameters, reals, direction = ("level", "order", "rate"), ("order",), -1

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        return p["level"] * _reaction(p["rate"] * time, p["order"])

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        return {
            "level": extent.positive_level,
            "order": Real(center=1.0, scale=2.0, spread=3.0, about="order of the reaction"),
            "rate": Positive(scale=extent.pace, about="relative rate at the start"),
        }


@dataclass(frozen=True)
class Paris(Curve):
    name, formula = "paris", "da/dt = rate·a^power, from level"
    parameters, reals = ("level", "power", "rate"), ("power",)
    usually_random, linear, direction = ("rate",), (), 1

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        pace = p["rate"] * p["level"] ** (p["power"] - 1)
        return p["level"] * _reaction(-pace * time, p["power"])

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        def rate(earlier: Params) -> Array:
            return extent.pace(earlier) / 2 * earlier["level"] ** (1 - earlier["power"])

        return {
            "level": extent.positive_level,
            "power": Real(center=1.5, spread=3.0, about="exponent of the crack's length"),
            "rate": Positive(scale=rate, about="growth rate at a length of 1"),
        }


@dataclass(frozen=True)
class Own(Curve):
    """A user's `function(time, **parameters)`. `starts.magnitudes` finds their sizes."""

    function: Callable[..., Array]

    linear, needs_positive = (), False

    @property
    def name(self) -> str:  # type: ignore[override]
        return getattr(self.function, "__name__", "own").strip("<>")

    @property
    def formula(self) -> str:  # type: ignore[override]
        return f"{self.name}(t, {', '.join(self.parameters)})"

    @property
    def defaults(self) -> dict[str, Any]:
        arguments = list(inspect.signature(self.function).parameters.values())[1:]
        if not arguments or any(x.kind in (x.VAR_POSITIONAL, x.VAR_KEYWORD) for x in arguments):
            raise DataError(
                f"Write the curve {self.name} as a function of time and then of each parameter by "
                "name, such as curve(t, level, rate)."
            )
        return {x.name: None if x.default is x.empty else float(x.default) for x in arguments}

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.defaults)

    @property
    def reals(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(n for n, x in self.defaults.items() if (n == "level" if x is None else x <= 0))

    @property
    def usually_random(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self.parameters if name == "rate")

    def __call__(self, time: Array, p: Params, sign: float) -> Array:
        """Just after 0 in place of 0, where a power or a log has no derivative."""
        found = self.function(jnp.maximum(time, 1e-100), **p)
        return found + jnp.zeros(jnp.broadcast_shapes(jnp.shape(time), *map(jnp.shape, p.values())))

    def declare(self, extent: Extent) -> dict[str, Parameter]:
        return {name: Positive(spread=5.0) for name in self.parameters}


BENT = {x.name: x for x in (Exponential(), Saturating(), LogLogistic(), Kinetic(), Paris())}
