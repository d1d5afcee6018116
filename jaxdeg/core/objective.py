"""What a solver climbs: the log-likelihood of one data set over dimensionless coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Parameter, Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.numerics import newton


class Likelihood(Protocol):
    """All that an objective asks of a model."""

    def __hash__(self) -> int: ...

    @property
    def is_costly(self) -> bool: ...

    @property
    def holds_nodes(self) -> bool: ...

    def parameters(self, arrays: Readings) -> Mapping[str, Parameter]: ...

    def log_likelihood(self, params: Params, arrays: Readings) -> Array: ...

    def starts(self, arrays: Readings) -> Params: ...


def tolerance_scale(model: Likelihood) -> float:
    """For `newton.step`. A numerical integral has ripples, which no ascent can see past."""
    return newton.DIFFERENCES_SCALE if model.is_costly else 1.0


def takes_differences(model: Likelihood) -> bool:
    """Autodiff through a rule's own search is slow to compile and to run."""
    return model.is_costly and not model.holds_nodes


def derivatives_of(
    model: Likelihood, arrays: Readings, objective: newton.Function
) -> newton.Derivatives:
    """How to differentiate a function that is mostly this model's likelihood."""
    if not takes_differences(model):
        return newton.autodiff(objective)
    return newton.differences(objective, min(max(1024 // len(arrays.value), 1), 40))


class Levels(NamedTuple):
    """Groups of units, each on one schedule, along which a `scale` runs at a pace of its own.

    For coordinates z, the log of that pace is z·(features + offset).

    Attributes:
        stacked: The base's arrays, with a first axis for the groups.
        features: Shaped (group, coordinate), and about 0 on average.
        sample: Arrays of the base with the pace roughly taken out, for starting values.
        start: A first estimate of z.
        transform: The parameters that z stands for.
    """

    scale: str
    stacked: Readings
    features: Array
    offset: Array
    sample: Readings
    start: Array
    transform: Transform


class Objective:
    """The objective that follows from a model's declaration. It lives inside one trace.

    A family may subclass it to go faster, say by maximising some parameters in closed form and
    leaving them out of the coordinates. `value` must still be the log-likelihood at `params`.
    """

    tie = 0.0  # maxima whose heights differ by less are taken as one, under other labels

    def __init__(self, model: Likelihood, arrays: Readings) -> None:
        self.model, self.arrays = model, arrays
        self.transform = Transform(model.parameters(arrays))

    def params(self, theta: Array) -> Params:
        return self.transform.params(theta)

    def coordinates(self, params: Params) -> Array:
        return self.transform.coordinates(params)

    def value(self, theta: Array) -> Array:
        return self.model.log_likelihood(self.params(theta), self.arrays)

    def hints(self, params: Params) -> dict[str, Array]:
        """Marks that make a costly likelihood quicker to work out near these parameters."""
        return {}

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian. A costly model is also given the last Hessian."""
        return derivatives_of(self.model, self.arrays, self.value)(theta, *near)

    def starts(self) -> Array:
        """Starting points, a row each, in the order in which to try them."""
        given = self.model.starts(self.arrays)
        if self.transform.declared.keys() - given.keys():  # a subclass has added parameters
            usual = self.transform.params(jnp.full(self.transform.size, 0.3))
            return jax.vmap(lambda start: self.coordinates(usual | start))(given)
        return jax.vmap(self.coordinates)(given)

    def restart(self, start: Array, tried: Array, best: Array) -> Array:
        """The next starting point: the planned `start`, or one derived from the `best` so far."""
        return start

    def is_settled(self, hessian: Array, tried: Array) -> Array:
        """Whether to skip the remaining starts, given the Hessian at the best maximum so far."""
        return jnp.array(False)
