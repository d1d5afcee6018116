"""A model's parameters as the host sees them, found without running anything."""

import functools
from typing import Any

import jax

from jaxdeg.core.objective import Likelihood
from jaxdeg.core.parameters import Parameter, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.numerics import compiling
from jaxdeg.numerics.describing import describe
from jaxdeg.numerics.precision import in_float64


@in_float64
def declaration(model: Likelihood, arrays: Readings) -> Transform:
    """The parameters' names, shapes and ranges. Their scales are abstract: do not use them."""
    leaves, structure = jax.tree.flatten(arrays)
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
    if not describe(model).foreign:
        return _declared(model, structure, shapes)
    with compiling.afresh() as call:
        return _declared(model, structure, shapes, call.number)


@functools.lru_cache(maxsize=256)
def _declared(
    model: Likelihood, structure: Any, leaves: tuple, call: int | None = None
) -> Transform:
    declared: dict[str, Parameter] = {}
    jax.eval_shape(
        lambda arrays: declared.update(model.parameters(arrays)), structure.unflatten(leaves)
    )
    return Transform(declared)


compiling.also_cleared.append(_declared.cache_clear)


def count_parameters(model: Likelihood, arrays: Readings) -> int:
    return declaration(model, arrays).size
