"""A cycle runs from one new unit to the next. The cost rate is its mean cost over its length."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.numerics.logs import exprel

FIGURES = ("cost_rate", "failure_share", "mean_length")


class Costs(NamedTuple):
    """As for `jaxdeg.maintain`. With `is_hidden`, a failure waits for the next inspection."""

    planned: Any
    failure: Any
    inspection: Any
    downtime: Any
    discount: Any
    is_hidden: Any

    def span(self, start: Any, end: Any) -> Array:
        """The discounted time between two ages."""
        return (
            jnp.exp(-self.discount * start) * (end - start) * exprel(self.discount * (start - end))
        )


class Period(NamedTuple):
    """From one inspection to the next, for each limit.

    Attributes:
        entering: The share of cycles that go on after the first.
        surviving: The share that reach the second with no failure.
        time: The mean discounted time that a cycle's unit runs in between.
        lost: The same from its failure to the second.
    """

    entering: Array
    surviving: Array
    time: Array
    lost: Array


def lowest(values: np.ndarray, costs: np.ndarray, reach: int = 1) -> float:
    """Where the cost is least, by a polynomial through the cheapest of some rising values and
    `reach` more on either side."""
    at = int(costs.argmin())
    if not 0 < at < len(values) - 1:
        return float(values[at])
    near, width = slice(max(at - reach, 0), at + reach + 1), values[at + 1] - values[at - 1]
    x = (values[near] - values[at]) / width
    series = np.linalg.solve(np.vander(x), costs[near])
    ends = (values[[at - 1, at + 1]] - values[at]) / width
    flat = np.append(np.roots(np.polyder(series)).real.clip(*ends), 0.0)
    return float(values[at] + width * flat[np.polyval(series, flat).argmin()])


def by_age(
    costs: Costs, age: Any, tails: Any, integrals: Any, is_planned: bool, xp: Any = np
) -> Any:
    """The `FIGURES`, from R and F at `age` and their discounted integrals. If no replacement
    `is_planned`, the age is only where the integrals end.

    Failures are discounted by parts, on F: every term is then positive, and nothing cancels.
    """
    (lasting, failed), (time, lost), late = tails, integrals, xp.exp(-costs.discount * age)
    cost = costs.failure * (late * failed + costs.discount * lost)
    cost += is_planned * costs.planned * late * lasting
    return xp.stack([cost / time, 1 - is_planned * lasting, time])


def by_inspection(
    period: Callable[[Array, Any], tuple[Period, Any]],
    state: Any,
    costs: Costs,
    interval: Any,
    count: Any,
    size: int,
) -> Array:
    """The `FIGURES` for each of `size` limits. A unit is replaced by inspection `count`.

    `period` takes its number and a `state`, and returns the next state too.
    """

    def add(at: Array, totals: tuple) -> tuple:
        cost, failed, length, before, state = totals
        (entering, surviving, time, lost), state = period(at, state)
        start, end = at * interval, (at + 1) * interval
        early, late = jnp.exp(-costs.discount * start), jnp.exp(-costs.discount * end)
        failing, whole = jnp.maximum(entering - surviving, 0.0), entering * costs.span(start, end)
        at_once = costs.failure * (late * failing + costs.discount * lost)
        found = late * failing * (costs.failure + costs.inspection) + costs.downtime * lost
        cost += (
            costs.planned * early * jnp.maximum(before - entering, 0.0)
            + costs.inspection * late * surviving
        )
        cost += jnp.where(costs.is_hidden, found, at_once)
        length += jnp.where(costs.is_hidden, whole, time)
        return cost, failed + failing, length, surviving, state

    zero = jnp.zeros(size)
    cost, failed, length, left, _ = jax.lax.fori_loop(
        0, count, add, (zero, zero, zero, zero + 1, state)
    )
    cost += costs.planned * jnp.exp(-costs.discount * count * interval) * left
    return jnp.stack([cost / length, failed, length])
