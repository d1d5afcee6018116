"""Choose inspection times and usage rates by gradient descent on the expected information.

The information is exact or by quadrature. Gradients through simulated draws would be biased,
because the inverse Gaussian sampler makes a discrete choice.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.rows import from_rows
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.inference import information
from jaxdeg.inference.quantities import Quantity
from jaxdeg.numerics import compiling
from jaxdeg.numerics.linalg import invert
from jaxdeg.numerics.trees import host_take

_STEPS = 400


class Allocation(Protocol):
    """A pytree that puts the units under conditions which the search also chooses."""

    def apply(self, free: Any, arrays: Readings) -> Readings: ...


class Problem(NamedTuple):
    """What stays fixed while the design moves.

    Attributes:
        truth: The planning values.
        sample: Data simulated from them, which fixes the coordinates.
        arrays: The layout of the test.
        inspection: For each row of the layout's table, its inspection's number (0 at time 0).
        unit: For each row, its unit's position.
        target: The quantity whose variance to minimise, or None for the determinant.
        length: The time of the last inspection.
        min_gap: The least time between inspections.
        rates: For each usage scale, the lowest and highest rate.
        allocation: What else there is to choose, from the entry "levels" of the free numbers.
    """

    truth: Params
    sample: Readings
    arrays: Readings
    inspection: Any
    unit: Any
    target: Quantity | None
    length: Any
    min_gap: Any
    rates: dict[str, Any]
    allocation: Allocation | None = None


def starting_designs(count: int, units: int, scales: list[str]) -> dict[str, Any]:
    """Equal spacing, then inspections crowded early and late, as unconstrained numbers."""
    tilts = np.outer([0.0, 2.0, -2.0], np.linspace(-1, 1, count))
    spread = np.arcsin(np.sqrt(np.linspace(1e-9, 1 - 1e-9, units)))
    return {
        "gaps": tilts,
        "rates": {
            s: np.tile(np.roll(spread, i * units // 3), (3, 1)) for i, s in enumerate(scales)
        },
    }


def design(problem: Problem, free: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    """Times and rates that meet the constraints, from unconstrained numbers."""
    spare = problem.length - len(free["gaps"]) * problem.min_gap
    times = jnp.cumsum(problem.min_gap + spare * jax.nn.softmax(free["gaps"]))
    rates = {
        s: low + (high - low) * jnp.sin(free["rates"][s]) ** 2
        for s, (low, high) in problem.rates.items()
    }
    return times.at[-1].set(problem.length), rates


@compiling.full(0)
def optimize(model: Model, problem: Problem, starts: dict[str, Any]) -> tuple[Array, Array, tuple]:
    """From each start: the loss there, the least loss found, and its free numbers and design.

    The loss is the log of the target's variance, or of the inverse information's determinant per
    parameter. Either way it falls by log n when the units are multiplied by n.
    """
    import optax

    transform = Transform(model.parameters(problem.sample))
    theta = transform.coordinates(problem.truth)
    if (target := problem.target) is not None:
        slope = jax.jacfwd(lambda t: target(transform.params(t))[0])(theta)

    def loss(free: dict[str, Any]) -> Array:
        times, rates = design(problem, free)
        time = jnp.append(0.0, times)[problem.inspection]
        columns = {"time": time} | {
            scale: rate[problem.unit] * time for scale, rate in rates.items()
        }
        arrays = problem.arrays
        if problem.allocation is not None:
            arrays = problem.allocation.apply(free["levels"], arrays)
        arrays = from_rows(model, arrays, columns)
        cov, log_det = invert(information.expected(model, transform, theta, arrays))
        return -log_det / len(theta) if target is None else jnp.log(slope @ cov @ slope)

    optimizer = optax.adam(optax.cosine_decay_schedule(0.15, _STEPS), b2=0.9, eps=1e-12)

    def step(state: tuple, _: None) -> tuple[tuple, tuple]:
        free, memory = state
        value, grad = jax.value_and_grad(loss)(free)
        update, memory = optimizer.update(grad, memory)
        return (optax.apply_updates(free, update), memory), (value, (free, *design(problem, free)))

    def descend(free: dict[str, Any]) -> tuple[Array, Array, tuple]:
        values, designs = jax.lax.scan(step, (free, optimizer.init(free)), length=_STEPS)[1]
        best = jnp.nan_to_num(values, nan=jnp.inf).argmin()
        return values[0], values[best], jax.tree.map(lambda x: x[best], designs)

    return jax.lax.map(descend, starts)


def search(model: Model, problem: Problem, starts: dict[str, Any]) -> tuple[float, float, tuple]:
    """The loss at the first start, the least loss from any, and the design that has it."""
    first, least, designs = jax.device_get(optimize(model, problem, starts))
    best = int(np.nan_to_num(least, nan=np.inf).argmin())
    return first[0], least[best], host_take(designs, best)
