"""How a model declares its parameters: their range, shape and natural size.

The declaration gives solvers and intervals dimensionless coordinates. A bound that the maximum
may lie on is reached through a square, so that it is an ordinary stationary point there.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdeg.data.errors import DataError, suggest

Params = dict[str, Any]
Size = ArrayLike | Callable[[Params], ArrayLike]

BOUNDARY = 1e-8  # a variance below this share of its scale is on its boundary


def stretch(earlier: Params, scale: str = "time") -> Any:
    """The factor by which ages have grown since the declaration, given the parameters so far.

    A `scale` that depends on the length of the test should multiply that length by this. Its
    coordinate then stays put while a stress parameter moves. Without stress it is 1.
    """
    return earlier.get(stretch_key(scale), 1.0)


def stretch_key(scale: str) -> str:
    return f"stretch of {scale}"


def _resolve(size: Size, earlier: Params) -> Array:
    return jnp.asarray(size(earlier) if callable(size) else size, float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(ABC):
    """One entry of `params`.

    Attributes:
        scale: Its typical size, or a function that gives this from the parameters declared
            before it. Take it from the data, and fits will not depend on the units of measure.
        shape: The shape of its value. By default that of its scale, unless that is a function.
        tied: Whether all its entries are one number.
        about: A few words for the summary.
        labels: Names along its first axis, where that is not one of signals.
    """

    scale: Size = 1.0
    shape: tuple[int, ...] = ()
    tied: bool = False
    about: str = ""
    labels: tuple[str, ...] = ()

    requirement = "finite"

    def __post_init__(self) -> None:
        shape: Any = self.shape
        if shape == () and not callable(self.scale) and np.size(self.scale) > 1:
            shape = np.shape(self.scale)
        object.__setattr__(self, "shape", (shape,) if isinstance(shape, int) else tuple(shape))

    @property
    def size(self) -> int:
        """The number of free coordinates."""
        return math.prod(self.free_shape)

    def scale_given(self, earlier: Params) -> Array:
        return _resolve(self.scale, earlier)

    def expand(self, free: Array) -> Array:
        """From `size` numbers to the declared shape."""
        return jnp.broadcast_to(free[0], self.shape) if self.tied else free.reshape(self.shape)

    def free(self, value: Array) -> Array:
        """From the declared shape to `size` numbers."""
        return jnp.ravel(value)[: self.size]

    @property
    def free_shape(self) -> tuple[int, ...]:
        """The shape of the numbers that are estimated."""
        return () if self.tied else self.shape

    def completed(self, free: Array, earlier: Params) -> Array:
        """The value, from numbers in `free_shape`."""
        return jnp.broadcast_to(free, self.shape)

    def entries(self) -> list[tuple[int, ...]]:
        """The positions that are worth a row in a table."""
        return list(np.ndindex(self.shape))[: self.size]

    @abstractmethod
    def constrain(self, theta: Array, earlier: Params) -> Array:
        """The value at these coordinates."""

    @abstractmethod
    def unconstrain(self, value: Array, earlier: Params) -> Array:
        """The coordinates of a value."""

    def on_boundary(self, value: Array, earlier: Params) -> Array:
        """Whether each entry lies on the edge of the range."""
        return jnp.zeros(self.shape, bool)

    def settle(self, value: Array, earlier: Params) -> Array:
        """The value, put exactly on its boundary where only rounding keeps it off."""
        return value

    def allows(self, value: np.ndarray) -> bool:
        return True

    @property
    def typical(self) -> float:
        """The coordinate of a usual value."""
        return 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Real(Parameter):
    """Any real number, typically within `spread` times `scale` of `center`."""

    center: Size = 0.0
    spread: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape == () and not callable(self.center) and np.size(self.center) > 1:
            object.__setattr__(self, "shape", np.shape(self.center))

    def center_given(self, earlier: Params) -> Array:
        return _resolve(self.center, earlier)

    def constrain(self, theta: Array, earlier: Params) -> Array:
        return self.center_given(earlier) + self.scale_given(earlier) * self.expand(theta)

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        return self.free((value - self.center_given(earlier)) / self.scale_given(earlier))


@dataclass(frozen=True, eq=False, kw_only=True)
class Positive(Parameter):
    """A number above 0, typically within a factor exp(`spread`) of `scale`."""

    spread: float = 2.5

    requirement = "positive"

    def constrain(self, theta: Array, earlier: Params) -> Array:
        return self.scale_given(earlier) * jnp.exp(self.expand(theta))

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        return self.free(jnp.log(value / self.scale_given(earlier)))

    def allows(self, value: np.ndarray) -> bool:
        return bool((value > 0).all())


@dataclass(frozen=True, eq=False, kw_only=True)
class EndsFixed(Positive):
    """Positive numbers, but the last along the last axis is held at its `scale`."""

    @property
    def free_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] - 1)

    def free(self, value: Array) -> Array:
        return jnp.ravel(value[..., :-1])

    def expand(self, free: Array) -> Array:
        return jnp.pad(free.reshape(self.free_shape), [(0, 0)] * (len(self.shape) - 1) + [(0, 1)])

    def completed(self, free: Array, earlier: Params) -> Array:
        return jnp.broadcast_to(self.scale_given(earlier), self.shape).at[..., :-1].set(free)

    def entries(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.free_shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class NonNegative(Parameter):
    """A number whose estimate may be exactly 0: a variance, or with `is_sd` its square root."""

    is_sd: bool = False

    requirement = "0 or more"

    def _as_variance(self, value: Array, earlier: Params) -> Array:
        relative = value / self.scale_given(earlier)
        return relative**2 if self.is_sd else relative

    def constrain(self, theta: Array, earlier: Params) -> Array:
        root = jnp.sinh(self.expand(theta))  # linear near 0, logarithmic far from it
        return self.scale_given(earlier) * (
            jnp.where(root < 0, -root, root) if self.is_sd else root**2
        )

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        return self.free(jnp.arcsinh(jnp.sqrt(self._as_variance(value, earlier))))

    def on_boundary(self, value: Array, earlier: Params) -> Array:
        return self._as_variance(value, earlier) < BOUNDARY

    def settle(self, value: Array, earlier: Params) -> Array:
        return jnp.where(self.on_boundary(value, earlier), 0.0, value)

    def allows(self, value: np.ndarray) -> bool:
        return bool((value >= 0).all())

    @property
    def typical(self) -> float:
        return math.asinh(1.0)


@dataclass(frozen=True, eq=False)
class Between(Parameter):
    """A number from `low` to `high`, whose estimate may lie on either.

    A bound may be a function of the parameters before it. `high` may be infinite, and then `scale`
    is the typical distance from `low`; a negative one puts the number below `low`.
    """

    low: Size
    high: Size = math.inf

    requirement = "within its bounds"

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.known_bounds
        if not low < high or (isinstance(self.low, float) and not math.isfinite(low)):
            raise DataError(f"Between needs a finite low below its high, not {low} and {high}.")

    @property
    def known_bounds(self) -> tuple[float, float]:
        """Those that are plain numbers, and else infinities."""
        low = self.low if isinstance(self.low, int | float) else -math.inf
        return low, self.high if isinstance(self.high, int | float) else math.inf

    @property
    def is_open(self) -> bool:
        return isinstance(self.high, float) and self.high == math.inf

    def ends(self, earlier: Params) -> tuple[Array, Array]:
        """`low`, and the distance to `high` or else the scale."""
        low = _resolve(self.low, earlier)
        if self.is_open:
            return low, self.scale_given(earlier)
        return low, _resolve(self.high, earlier) - low

    def _share(self, value: Array, earlier: Params) -> Array:
        low, width = self.ends(earlier)
        return jnp.clip((value - low) / width, 0.0, jnp.inf if self.is_open else 1.0)

    def constrain(self, theta: Array, earlier: Params) -> Array:
        low, width = self.ends(earlier)
        return low + width * (jnp.sinh if self.is_open else jnp.sin)(self.expand(theta)) ** 2

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        inverse = jnp.arcsinh if self.is_open else jnp.arcsin
        return self.free(inverse(jnp.sqrt(self._share(value, earlier))))

    def on_boundary(self, value: Array, earlier: Params) -> Array:
        share = self._share(value, earlier)
        return (share if self.is_open else jnp.minimum(share, 1 - share)) < BOUNDARY

    def allows(self, value: np.ndarray) -> bool:
        low, high = self.known_bounds
        return bool(((value >= low) & (value <= high)).all())

    @property
    def typical(self) -> float:
        return math.asinh(1.0) if self.is_open else math.pi / 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Fixed(Parameter):
    """An entry of `params` that is reported but not estimated. Its value is `scale`."""

    @property
    def size(self) -> int:
        return 0

    def constrain(self, theta: Array, earlier: Params) -> Array:
        return self.scale_given(earlier)

    def unconstrain(self, value: Array, earlier: Params) -> Array:
        return jnp.zeros(0)


def resized(parameter: Parameter, **sizes: Size) -> Parameter:
    """A copy with another `scale` or `center`, which keeps all else that it has worked out."""
    copied = copy.copy(parameter)
    vars(copied).update(sizes)
    return copied


@dataclass(frozen=True)
class Transform:
    """All of a model's parameters as one vector of coordinates."""

    declared: Mapping[str, Parameter]

    @property
    def size(self) -> int:
        return sum(parameter.size for parameter in self.declared.values())

    def split(self, theta: Array) -> dict[str, Array]:
        """Each parameter's own coordinates."""
        parts, at = {}, 0
        for name, parameter in self.declared.items():
            parts[name] = theta[at : at + parameter.size]
            at += parameter.size
        return parts

    def params(self, theta: Array) -> Params:
        params: Params = {}
        for name, part in self.split(theta).items():
            params[name] = self.declared[name].constrain(part, params)
        return params

    def coordinates(self, params: Params) -> Array:
        return jnp.concatenate([p.unconstrain(params[n], params) for n, p in self.declared.items()])

    def settle(self, params: Params) -> Params:
        return {name: p.settle(params[name], params) for name, p in self.declared.items()}

    def boundary(self, params: Params) -> dict[str, Array]:
        return {
            name: p.on_boundary(params[name], params).any() for name, p in self.declared.items()
        }

    def check(self, params: Mapping[str, Any]) -> Params:
        """Values that a user typed, as float arrays, or an error that names the wrong one."""
        for name in params.keys() - self.declared.keys():
            raise DataError(f"This model has no parameter {name!r}. {suggest(name, self.declared)}")
        checked = {}
        for name, parameter in self.declared.items():
            if (
                name not in params
                and isinstance(parameter, Fixed)
                and type(parameter.scale) is float
            ):
                params = {**params, name: parameter.scale}
            if name not in params:
                raise DataError(f"No value for {name!r}. Give all of {', '.join(self.declared)}.")
            try:
                value = np.asarray(params[name], float)
                if value.size == 1 and len(parameter.shape) < 2:
                    value = np.full(parameter.shape, value.item())
                value = value.reshape(parameter.shape) if value.size == 1 else value
            except (TypeError, ValueError):
                value = None
            if value is None or value.shape != parameter.shape:
                wanted = f"an array of shape {parameter.shape}" if parameter.shape else "a number"
                raise DataError(f"{name} must be {wanted}, not {params[name]!r}.")
            if not (np.isfinite(value).all() and parameter.allows(value)):
                raise DataError(f"{name} must be {parameter.requirement}, not {params[name]!r}.")
            if parameter.tied and np.ptp(value) > 0:
                raise DataError(f"This model has one {name} for all signals; give one number.")
            checked[name] = value
        return checked
