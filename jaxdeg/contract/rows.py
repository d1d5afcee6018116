"""Moving numbers between layouts, by the row of the table that each entry came from."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.readings import Readings


def from_rows(model: Model, arrays: Readings, columns: Mapping[str, Array]) -> Readings:
    """Refill from columns that have an entry per row of the `Dataset`: "value", or any scale."""
    new = {}
    for name, old in {"value": arrays.value, **arrays.scales}.items():
        if name in columns:
            picked = jnp.asarray(columns[name])[arrays.row[tuple(map(slice, old.shape))]]
            new[name] = (
                jnp.where(jnp.isnan(picked) & ~arrays.mask, 0.0, picked)
                if name == "value"
                else picked
            )
    return model.refill(arrays, **new)


def relaid(source: Model, drawn: Readings, model: Model, arrays: Readings, rows: int) -> Readings:
    """One model's simulated readings in another's layout of the same table of `rows` rows."""
    if model.shares_arrays(source):
        return drawn
    if source.provides("with_outcomes"):  # then both have failures, and one plan
        value = drawn.value.reshape(arrays.value.shape)
        return model.refill(model.with_outcomes(arrays, value, model.outcomes_of(drawn)))
    # Rows that the source leaves out are readings at time 0, where such a model starts from 0.
    return from_rows(model, arrays, {"value": jnp.nan_to_num(drawn.to_rows(drawn.value, rows))})
