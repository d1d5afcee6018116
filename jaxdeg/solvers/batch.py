"""Many fits in one compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdeg.core.capabilities import Cost, Simulation, capability
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.numerics import compiling
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.climb import Settings
from jaxdeg.solvers.maximize import Solution, solve


@compiling.quick()
def _key(seed: Array) -> Array:
    return jax.random.key(seed)


def root_key(seed: int) -> Array:
    if whole_number("seed", seed, 0) >= 2**63:
        raise DataError(f"seed must be below 2**63, not {seed}.")
    return _key(np.int64(seed))


def lanes(readings: int, platform: str | None = None) -> int:
    """How many data sets of this size to fit in lockstep.

    A batch runs until its slowest member ends. That keeps it small on a CPU, while an accelerator
    needs thousands of lanes to be busy. Either way it holds a bounded number of readings.
    """
    most, budget = (16, 2**17) if (platform or jax.default_backend()) == "cpu" else (4096, 2**23)
    return int(np.clip(2 ** (budget // readings).bit_length() // 2, 1, most))


def work(arrays: Readings, *models: Model) -> int:
    """A size for `lanes`: a filter does for each reading what a formula does for hundreds."""
    return arrays.value.size * (512 if any(capability(x, Cost).is_costly for x in models) else 1)


def batched(function: Callable[[Any], Any], inputs: Any, width: int) -> Any:
    """Map over the first axis, `width` at a time."""
    return jax.lax.map(function, inputs, batch_size=width)


def in_chunks(
    function: Callable[[np.ndarray], Any],
    count: int,
    size: int,
    progress: Callable[[int], None] | None = None,
) -> Any:
    """Call `function` on the indices 0 to count - 1, always `size` at once so it compiles once."""
    parts = []
    for first in range(0, count, size):
        indices = np.minimum(np.arange(first, first + size), count - 1)
        parts.append(jax.device_get(function(indices)))
        if progress is not None:
            progress(min(size, count - first))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def in_threaded_chunks(
    function: Callable[[np.ndarray], Array], count: int, size: int
) -> np.ndarray:
    """`in_chunks` on every core, for a function that gives one array."""
    chunks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    return np.concatenate(in_threads(lambda i: np.asarray(function(i)), chunks))[:count]


@compiling.quick(0)
def resample(model: Model, params: Params, arrays: Readings, key: Array, index: Array) -> Readings:
    """Replicate number `index`, which depends on nothing else that is drawn."""
    return capability(model, Simulation).simulate(jax.random.fold_in(key, index), params, arrays)


@compiling.full(0)
def refit(model: Model, params: Params, arrays: Readings, key: Array, indices: Array) -> Solution:
    """Simulate and fit these replicates."""

    def one(index: Array) -> Solution:
        return solve(model, resample(model, params, arrays, key, index), None, Settings())

    return batched(one, indices, lanes(work(arrays, model)))
