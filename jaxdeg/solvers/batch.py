"""Simulating from a fit, and fitting again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.numerics import compiling
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers import width
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import Solution, solve
from jaxdeg.solvers.replicates import Job


@compiling.quick()
def _key(seed: Array) -> Array:
    return jax.random.key(seed)


def root_key(seed: int) -> Array:
    if whole_number("seed", seed, 0) >= 2**63:
        raise DataError(f"seed must be below 2**63, not {seed}.")
    return _key(np.int64(seed))


def in_chunks(function: Callable[[np.ndarray], Array], count: int, size: int) -> np.ndarray:
    """Call `function` on the indices 0 to count - 1, always `size` at once so it compiles once."""
    chunks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    return np.concatenate(in_threads(lambda i: np.asarray(function(i)), chunks))[:count]


@compiling.quick(0)
def resample(model: Model, params: Params, arrays: Readings, key: Array, index: Array) -> Readings:
    """Replicate number `index`, which depends on nothing else that is drawn."""
    return model.simulate(jax.random.fold_in(key, index), params, arrays)


@compiling.quick(0)
def for_refit(model: Model, params: Params, arrays: Readings, key: Array, index: Array) -> Readings:
    """As `resample`, but only `model`'s likelihood may be asked of it."""
    key = jax.random.fold_in(key, index)
    return model.simulate_statistics(key, params, arrays)


@dataclass(frozen=True)
class Resampling(Job):
    """A job on data simulated from `model`. Its inputs begin with the arrays."""

    model: Model

    def cpu_width(self, inputs: Any) -> int:
        return width.on_cpu(inputs[0], self.model)

    @property
    def is_costly(self) -> bool:
        return self.model.is_costly


class Refit(Resampling):
    """Its inputs are the arrays, the parameters and the key."""

    def __call__(self, inputs: Any, index: Array) -> Solution:
        arrays, params, key = inputs
        data = for_refit(self.model, params, arrays, key, index)
        return solve(self.model, data, self.model.refit_start(params), Settings())
