"""Getting any model's arrays and declaration ready."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.models.parameters import Chart, Parameter
from jaxdeg.models.readings import Readings, padded
from jaxdeg.numerics.precision import in_float64, to_numpy

if TYPE_CHECKING:
    from jaxdeg.models.protocol import Model


@functools.partial(jax.jit, static_argnums=0)
def _summarize(model: Model, arrays: Readings) -> Any:
    return model.summarize(arrays)


def require_dataset(data: object) -> None:
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")


@in_float64
def prepared(model: Model, data: Dataset, pad: bool = False) -> tuple[Readings, list[str]]:
    """`model.prepare`, with its notes returned in place of warnings, and perhaps more padding."""
    require_dataset(data)
    for name in vars(model).keys() - {field.name for field in fields(model)}:
        raise DataError(
            f"{model.name} keeps {name!r} outside its dataclass fields, where compiled code would "
            "miss a change to it. Declare the class with @dataclass(frozen=True)."
        )
    arrays, notes = model.layout(data)
    arrays = padded(arrays, model.padded_axes) if pad else arrays
    return replace(arrays, summary=to_numpy(_summarize(model, arrays))), notes


@in_float64
def declaration(model: Model, arrays: Readings) -> Chart:
    """The parameters' names, shapes and ranges. Their scales are abstract: do not use them."""
    leaves, structure = jax.tree.flatten(arrays)
    return _declared(
        model, structure, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
    )


@functools.lru_cache(maxsize=256)
def _declared(model: Model, structure: Any, leaves: tuple) -> Chart:
    declared: dict[str, Parameter] = {}
    jax.eval_shape(
        lambda arrays: declared.update(model.parameters(arrays)), structure.unflatten(leaves)
    )
    return Chart(declared)


def count_parameters(model: Model, arrays: Readings) -> int:
    return declaration(model, arrays).size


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
    # Rows that the source leaves out are readings at time 0, where such a model starts from 0.
    return from_rows(model, arrays, {"value": jnp.nan_to_num(drawn.to_rows(drawn.value, rows))})
