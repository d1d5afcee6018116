"""What a story is asked, and the steps that it is asked about."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError
from jaxdeg.distributions import laws

Effects = dict[str, Array]
CONDITION = "condition "  # with its name, the mark that holds one at each reading
_TINY = 1e-100


class Step(NamedTuple):
    """One step of one unit. With several signals, `level` and `rise` have an entry for each.

    Attributes:
        scales: By name, the pair of a scale's values at the start and the end.
        level: The level at the start.
        rise: The change from the unit's first reading to the start, counted as increments are.
        conditions: By name, what held during the step.
    """

    scales: dict[str, tuple[Array, Array]]
    level: Array
    rise: Array
    conditions: dict[str, Array]

    @property
    def start(self) -> Array:
        """The age at the start. Under stress it is the equivalent age, of each signal."""
        return self.scales["time"][0]

    @property
    def end(self) -> Array:
        return self.scales["time"][1]


class Story(Protocol):
    """`jaxdeg.Process` documents the members."""

    @property
    def name(self) -> str: ...

    @property
    def fineness(self) -> int: ...

    def random_effects(self, params: Params) -> Mapping[str, Distribution]: ...

    def increment(self, params: Params, effects: Effects, step: Step) -> Distribution: ...


def _off_zero(x: Array) -> Array:
    """A power of 0 has no finite slope, and a story should not have to know that."""
    return jnp.where(x == 0, _TINY, x)


def law_of(story: Story, params: Params, effects: Effects, step: Step) -> Distribution:
    """The story's increment, which must have the shape of a level."""
    try:
        law = story.increment(params, effects, jax.tree.map(_off_zero, step))
    except KeyError as error:
        known = {"params": params, "effects": effects, "scales": step.scales}
        known["conditions"] = step.conditions
        have = "; ".join(f"{kind}: {', '.join(x) or 'none'}" for kind, x in known.items())
        raise DataError(
            f"{story.name}.increment asks for {error}, which is not declared. It has {have}."
        ) from error
    except jax.errors.JAXTypeError as error:
        raise DataError(
            f"Write {story.name}.increment with jax.numpy, and with jnp.where in place of if: "
            f"{str(error).splitlines()[0]}"
        ) from error
    if not isinstance(law, Distribution):
        raise DataError(
            f"{story.name}.increment must return a NumPyro distribution, not a "
            f"{type(law).__name__}."
        )
    wanted = jnp.shape(step.level)
    if law.shape() != wanted:
        each = f"shape {wanted}, with an entry for each signal" if wanted else "a single number"
        raise DataError(
            f"{story.name}.increment returns a distribution of shape {law.shape()}, but a step of "
            f"this data is {each}. Write it for one step of one unit."
        )
    return law


class Steps(NamedTuple):
    """The steps of some units. Arrays have axes for units and steps, and then any for signals.

    The padding holds a copy of a real step. A scale that all units share has one line.
    """

    step: Step
    change: Array
    mask: Array


def by_reading(x: Array) -> Array:
    """From the layout of `Readings`, with signals last, and no axis for them if they are alike."""
    if x.ndim == 2:
        return x
    return x[:, 0] if x.shape[1] == 1 else jnp.swapaxes(x, 1, 2)


def as_readings(x: Array) -> Array:
    """The inverse, for levels."""
    return x if x.ndim == 2 else jnp.swapaxes(x, 1, 2)


def way_of(law: Distribution, change: Array) -> Array:
    """By signal: -1 where a positive increment is the amount lost, and otherwise 1."""
    is_lost = laws.is_positive(law) & (change.sum((0, 1)) < 0)
    return jnp.where(is_lost, -1.0, 1.0)


def steps_of(arrays: Readings) -> Steps:
    """With changes as they were read. `mirrored` turns those of a falling signal."""
    mask = jnp.asarray(arrays.step_mask)
    mask = mask if mask.ndim == 2 else mask[:, 0]

    def filled(x: Array, spare: Any) -> Array:
        is_real = mask if len(x) == len(mask) else mask.any(0, keepdims=True)
        real = jnp.where(is_real.any(), jnp.take(x[:, 0], is_real[:, 0].argmax(), 0), spare)
        return jnp.where(jnp.expand_dims(is_real, range(2, x.ndim)), x, real)

    value = by_reading(jnp.asarray(arrays.value))
    scales = {name: by_reading(jnp.asarray(x)) for name, x in arrays.scales.items()}
    held = {
        name.removeprefix(CONDITION): by_reading(jnp.asarray(x))
        for name, x in arrays.marks.items()
        if name.startswith(CONDITION)
    }
    step = Step(
        {name: (filled(x[:, :-1], 0.0), filled(x[:, 1:], 1.0)) for name, x in scales.items()},
        filled(value[:, :-1], value[0, 0]),
        filled(value[:, :-1] - value[:, :1], 0.0),
        {name: filled(x[:, 1:], x[0, 0]) for name, x in held.items()},
    )
    change = jnp.diff(arrays.value) if arrays.summary is None else arrays.summary
    return Steps(step, filled(by_reading(change), 1.0), mask)


def mirrored(steps: Steps, way: Array) -> Steps:
    step = steps.step._replace(rise=way * steps.step.rise)
    return Steps(step, way * steps.change, steps.mask)


def first_step(steps: Steps) -> Step:
    return jax.tree.map(lambda x: x[0, 0], steps.step)


def each_unit(function: Any, *given: Any, at_once: int | None = None) -> Any:
    """Map over units, `at_once` at a time. Arrays of one line serve all, and are worked on once."""
    leaves, tree = jax.tree.flatten(given)
    count = max(map(len, leaves))

    def one(own: list) -> Any:
        pairs = zip(own, leaves, strict=True)
        return function(
            *jax.tree.unflatten(tree, [x[0] if mine is None else mine for mine, x in pairs])
        )

    own = [x if len(x) == count else None for x in leaves]
    if at_once is None or at_once >= count:
        return jax.vmap(one)(own)
    # In whole batches, so that it is traced once; and with no memory kept for a gradient.
    rows = jnp.arange(-(-count // at_once) * at_once).reshape(-1, at_once) % count
    batch = jax.checkpoint(lambda at: jax.vmap(one)(jax.tree.map(lambda x: x[at], own)))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], jax.lax.map(batch, rows))


def log_densities(story: Story, params: Params, effects: Effects, unit: Steps) -> Array:
    """Of each of one unit's steps, with 0 in the padding."""

    def one(step: Step, change: Array) -> Array:
        return laws.log_density(law_of(story, params, effects, step), change).sum()

    return jnp.where(unit.mask, jax.vmap(one)(unit.step, unit.change), 0.0)


def gamma_log_density(story: Story, params: Params, effects: Effects, unit: Steps) -> Array:
    """Their sum, for gamma steps of one rate. It is taken before the rate comes in, and so only
    once for all the nodes if the effects act on that alone."""

    def one(step: Step, change: Array) -> Array:
        shape = jnp.broadcast_to(law_of(story, params, effects, step).concentration, change.shape)
        return jnp.stack([laws.gamma_base(shape.astype(float), change), shape, change])

    terms = jax.vmap(one, out_axes=-1)(unit.step, unit.change)
    base, shape, total = terms.sum(-1, where=unit.mask)
    rate = law_of(story, params, effects, jax.tree.map(lambda x: x[0], unit.step)).rate
    return (base + shape * jnp.log(rate) - rate * total).sum()
