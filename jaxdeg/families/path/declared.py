"""A path model's parameters, with sizes from the data."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Fixed, NonNegative, Parameter, Params, Positive, Real
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood, starts
from jaxdeg.families.path.curves import Own
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form

_BETWEEN = 0.3  # a typical standard deviation between units, as a share of a parameter's size


def _in_range(parameter: Parameter, is_positive: bool) -> Parameter:
    """The same size, where the user has put a parameter on the other scale."""
    if is_positive == isinstance(parameter, Positive) or isinstance(parameter, Fixed | NonNegative):
        return parameter
    if isinstance(parameter, Real):
        return Positive(
            scale=lambda earlier: (
                jnp.abs(parameter.center_given(earlier)) + parameter.scale_given(earlier) / 4
            ),
            about=parameter.about,
        )
    return Real(center=parameter.scale, scale=parameter.scale, about=parameter.about)


def _of_curve(form: Form, arrays: Readings) -> dict[str, Parameter]:
    extent = starts.extent(form, arrays)
    declared = form.curve.declare(extent)
    if isinstance(form.curve, Own):
        for name, size in starts.magnitudes(form, arrays).items():
            scale = jnp.where(size == 0, 1.0, jnp.abs(size))
            if name in form.positive:
                declared[name] = replace(declared[name], scale=scale)
            else:
                declared[name] = Real(
                    center=size, scale=extent.change / 4 if name == "level" else scale
                )
    declared = {name: _in_range(x, name in form.positive) for name, x in declared.items()}
    for name in form.random:
        middle = "median" if name in form.positive else "mean"
        declared[name] = replace(
            declared[name], about=f"{declared[name].about or name}; its {middle} over the units"
        )
    return declared | {name: Fixed(scale=x) for name, x in form.fixed}


def parameters(form: Form, arrays: Readings) -> dict[str, Parameter]:
    declared = _of_curve(form, arrays)
    each = likelihood.lines(form, starts.tamed(form, arrays))
    spread = jnp.std(each.value, where=each.mask)
    of = "a reading" if form.response == "identity" else f"a reading's {form.response}"
    more: dict[str, Any] = {}
    if form.random:

        def sizes(earlier: Params) -> Any:
            found = [
                1.0 if x in form.positive else declared[x].scale_given(earlier) for x in form.random
            ]
            return _BETWEEN * jnp.array(found)

        about = "covariance between units; of the logs, for positive parameters"
        more["cov"] = Covariance(
            scale=sizes, shape=(len(form.random),) * 2, symmetric=len(form.random) > 1, about=about
        )
    if form.batch:
        more["block_sd"] = NonNegative(
            scale=spread / 4, is_sd=True, about=f"standard deviation of {of} between batches"
        )
    size = "standard deviation" if form.error == Normal() else "scale of the error"
    about = f"{size} of {of} about " + ("the curve" if form.destructive else "its own curve")
    return declared | more | {"noise_sd": Positive(scale=spread / 4, about=about)}
