"""How much each reading and each unit moves an estimate, without refitting."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.rows import from_rows
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.inference import information
from jaxdeg.inference import quantities as q
from jaxdeg.numerics import compiling, newton


class Influence(NamedTuple):
    """Two tables, each with a column per quantity.

    Attributes:
        readings: The change per unit added to each reading; 0 for one that the fit skipped.
        units: The change if a unit (in a destructive test, a rig) were left out, to first order.
    """

    readings: pd.DataFrame
    units: pd.DataFrame


@compiling.quick(0)
def _of_readings(
    model: Model, params: Params, arrays: Readings, quantity: q.Quantity, values: Array
) -> Array:
    def estimate(values: Array) -> Array:
        moved = from_rows(model, arrays, {"value": values})
        transform = Transform(model.parameters(moved))
        theta = jax.lax.stop_gradient(transform.coordinates(params))
        return quantity(
            transform.params(
                newton.implicit(lambda t: model.log_likelihood(transform.params(t), moved), theta)
            )
        )

    return jax.jacrev(estimate)(values).T


@compiling.quick(0)
def _scores(model: Model, params: Params, arrays: Readings, directions: Params) -> Array:
    def along(direction: Params) -> Array:
        return jax.jvp(lambda p: model.unit_log_likelihoods(p, arrays), (params,), (direction,))[1]

    return jax.vmap(along, out_axes=1)(directions)


def influence(
    model: Model, params: Params, data: Dataset, arrays: Readings, targets: q.Targets
) -> Influence:
    directions = information.ellipsoid(model, params, arrays).directions
    units = model.unit_index(data, arrays)
    scores = np.asarray(_scores(model, params, arrays, directions))[: len(units)]
    by_reading: dict[str, np.ndarray] = {}
    by_unit: dict[str, np.ndarray] = {}
    for labels, quantity in targets.groups:
        scale = q.shown_slope(q.evaluate_at(quantity, params), quantity.ranges)
        each = scale * np.asarray(_of_readings(model, params, arrays, quantity, data.value))
        left_out = -scale * (scores @ np.asarray(information.slopes(quantity, params, directions)))
        by_reading |= dict(zip(labels, each.T, strict=True))
        by_unit |= dict(zip(labels, left_out.T, strict=True))
    table = data.by_reading()
    names = {label: f"{label} (influence)" for label in targets.labels if label in table}
    readings = table.join(pd.DataFrame(by_reading)[targets.labels].rename(columns=names))
    return Influence(readings, pd.DataFrame(by_unit, units)[targets.labels])
