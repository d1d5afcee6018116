"""The parameters of failure, with sizes from how the units ended."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Positive, Real, stretch
from jaxdeg.core.readings import Readings
from jaxdeg.data import endings
from jaxdeg.failure import records
from jaxdeg.failure.records import mark
from jaxdeg.numerics import compiling

NAMES = ("threshold_mean", "threshold_sd", "sudden_shape", "sudden_link", "sudden_scale")


def _levels(arrays: Readings, cause: int) -> tuple[Array, Array, Array]:
    """The mean and spread of the last readings before such failures, and how many there were."""
    own, reached = jnp.asarray(mark(arrays, "cause")), mark(arrays, "reached")
    weight = (own == cause) + (own == endings.EITHER) * 1.0 + 1e-9
    mean = (weight * reached).sum() / weight.sum()
    variance = (weight * (reached - mean) ** 2).sum() / weight.sum()
    step = mark(arrays, "blur")[0, 0] * weight.sum()
    return mean, jnp.sqrt(variance + (step / 3) ** 2 + (1e-6 * mean) ** 2), weight.sum()


def parameters(arrays: Readings, causes: Sequence[int], has_link: bool) -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    if endings.WEAR in causes:
        level, spread, _ = jax.lax.stop_gradient(_levels(arrays, endings.WEAR))
        found["threshold_mean"] = Real(center=level, scale=spread, about="mean level at failure")
        found["threshold_sd"] = NonNegative(
            scale=spread, is_sd=True, about="its standard deviation between units"
        )
    if endings.SUDDEN in causes:
        centre, size, count = jax.lax.stop_gradient(_levels(arrays, endings.SUDDEN))
        plan = (
            records.plan_of(arrays, "time") if "time" in arrays.scales else mark(arrays, "calendar")
        )
        ages = jax.lax.stop_gradient(records.along(plan, mark(arrays, "until")))
        share = jnp.maximum(count, 1) / len(ages) / len(causes) ** 0.5

        def scale(earlier: Params) -> Array:
            """That which gives about the failures seen, whatever the shape and the link."""
            shape, pull = earlier["sudden_shape"], earlier.get("sudden_link", 0.0) * centre
            dose = jnp.mean(jnp.maximum(ages / ages.max(), 1e-30) ** shape) / share
            return stretch(earlier) * ages.max() * jnp.exp((jnp.log(dose) + pull) / shape)

        found["sudden_shape"] = Positive(spread=1.0, about="Weibull shape of sudden failures")
        if has_link:
            size = jnp.hypot(size, jnp.std(records.lines(arrays.value)))
            found["sudden_link"] = Real(
                scale=1 / size, spread=3.0, about="log of their hazard, per unit of the level"
            )
        found["sudden_scale"] = Positive(scale=scale, about="their Weibull scale")
    return found


def completed(declared: Mapping[str, Parameter], starts: Params) -> Params:
    """The base's starting values, each with those of failure at their natural sizes."""

    def one(params: Params) -> Params:
        params = dict(params)
        for name in (name for name in declared if name in NAMES):
            params[name] = declared[name].constrain(jnp.full(1, 0.8 * (name == NAMES[1])), params)
        return params

    return jax.vmap(one)(starts)


@compiling.once(0)
def with_failures(model: Model, arrays: Readings, params: Params) -> Params:
    """The same for one set of the base's parameters."""
    stacked = completed(model.parameters(arrays), {k: x[None] for k, x in params.items()})
    return {name: x[0] for name, x in stacked.items()}
