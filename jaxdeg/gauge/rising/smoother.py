"""A unit's true levels given its readings, for tables: masses carried forward on even grids."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.gauge.rising import steps, windows
from jaxdeg.gauge.rising.unit import Method, Unit

_ORIGINS = 24  # true first levels, where the law of later steps depends on which it was


class Atoms(NamedTuple):
    """Offsets from each reading and their masses, shaped (reading, atom).

    `origin` is the offset of the true first level that each atom's rise counts from, and `width` is
    that of its cell.
    """

    level: Array
    mass: Array
    origin: Array
    width: Array

    def quantiles(self, p: Array) -> Array:
        """With each mass spread evenly over its cell."""

        def one(atoms: tuple[Array, Array, Array]) -> Array:
            level, mass, width = atoms
            x = jnp.linspace((level - width / 2).min(), (level + width / 2).max(), 257)
            below = ((x[:, None] - level) / jnp.maximum(width, 1e-300) + 0.5).clip(0, 1)
            return jnp.interp(p, below @ mass, x)

        return jax.lax.map(one, (self.level, self.mass, self.width))


def _grid(window: windows.Windows, count: int) -> Array:
    """The middles of equal cells."""
    return window.low + (window.high - window.low) * (np.arange(count) + 0.5) / count


def _gathered(window: windows.Windows, count: int, level: Array, mass: Array) -> Array:
    """Each mass, shared between the two nearest points of the grid."""
    width = jnp.where(window.high > window.low, window.high - window.low, 1.0)
    place = jnp.clip((level - window.low) / width * count - 0.5, 0, count - 1).ravel()
    below, mass = jnp.minimum(place.astype(int), count - 2), mass.ravel()
    upper = mass * (place - below)
    return jnp.zeros(count).at[below].add(mass - upper).at[below + 1].add(upper)


class _Pass(NamedTuple):
    """By reading: the log-likelihood so far, the grid and its masses; and the steps."""

    log: Array
    level: Array
    mass: Array
    each: steps.Step


def _forward(method: Method, params: Params, unit: Unit, looks_ahead: bool, probe: Array) -> _Pass:
    """The masses are tilted by exp(`probe`), so that its gradient gives them in hindsight."""
    rough, count = windows.growth(method, params, unit), probe.shape[1]
    window = windows.windows(method, rough, unit, looks_ahead)
    first, each = steps.steps_of(method, params, unit, window)
    levels, start = jax.vmap(lambda x: _grid(x, count))(window), steps.first_points(method, first)
    mass = _gathered(first.window, count, start.level, start.weight * jnp.exp(start.log))
    mass = jnp.where(unit.is_exact, 1 / count, mass) * jnp.exp(probe[0])

    @jax.checkpoint
    def on(mass: Array, inputs: tuple) -> tuple[Array, tuple[Array, Array]]:
        step, level, tilt, is_real = inputs
        at = steps.points(method, params, rough, step, level)
        peak = jnp.max(at.log, where=mass[:, None] * at.weight > 1e-200, initial=-1e100)
        moved = mass[:, None] * at.weight * jnp.exp(jnp.minimum(at.log - peak, 0.0))
        moved = (_gathered(step.end.window, count, at.level, moved) + 1e-250) * jnp.exp(tilt)
        mass = jnp.where(is_real, moved / moved.sum(), mass)
        return mass, (jnp.where(is_real, peak + jnp.log(moved.sum()), 0.0), mass)

    total = mass.sum()
    logs, masses = jax.lax.scan(on, mass / total, (each, levels[:-1], probe[1:], unit.real))[1]
    logs = jnp.cumsum(jnp.append(jnp.log(total), logs))
    return _Pass(logs, levels, jnp.vstack([mass / total, masses]), each)


def _origins(
    method: Method, params: Params, unit: Unit, looks_ahead: bool
) -> tuple[Unit, Array, Array]:
    """The unit from each of some first levels, stacked; their offsets; and their log weights."""
    if not (method.is_loose and method.process.has_random_effect):
        return jax.tree.map(lambda x: x[None], unit), jnp.zeros(1), jnp.zeros(1)
    window = windows.windows(method, windows.growth(method, params, unit), unit, looks_ahead)
    first = steps.steps_of(method, params, unit, window)[0]
    offsets = _grid(first.window, _ORIGINS)
    factor, log = steps.chance(method, first, offsets)
    return jax.vmap(unit.pinned)(offsets), offsets, jnp.log(factor + 1e-300) + log + 0 * offsets


def smoothed(method: Method, params: Params, unit: Unit, count: int) -> Atoms:
    """Given all the readings, on grids of `count` points."""
    units, offsets, weights = _origins(method, params, unit, True)

    def total(probes: Array) -> tuple[Array, Array]:
        found = jax.vmap(lambda unit, probe: _forward(method, params, unit, True, probe))(
            units, probes
        )
        return logsumexp(weights + found.log[:, -1]), found.level

    mass, level = jax.grad(total, has_aux=True)(jnp.zeros((len(offsets), len(unit.sd), count)))
    width = jnp.broadcast_to(level[..., 1:2] - level[..., :1], level.shape)
    if len(offsets) > 1:
        level, width = (
            level.at[:, 0].add(offsets[:, None]),
            width.at[:, 0].set(offsets[1] - offsets[0]),
        )
    level, mass, width = (x.swapaxes(0, 1).reshape(len(unit.sd), -1) for x in (level, mass, width))
    return Atoms(level, mass, jnp.repeat(offsets, count), width)


def predictive_tails(method: Method, params: Params, unit: Unit, count: int) -> Array:
    """By step: the log-probabilities of a lower and of a higher reading, given the earlier ones."""
    beyond = method._replace(
        has_points=False, has_cells=True, has_noise=True, nodes=method.nodes // 2
    )
    far = 1e6 * unit.size

    def from_origin(unit: Unit) -> tuple[Array, Array]:
        found = _forward(method, params, unit, False, jnp.zeros((len(unit.sd), count)))
        rough = windows.growth(method, params, unit)

        def one(step: steps.Step, level: Array, mass: Array, side: Array) -> Array:
            edge, margin = (
                jnp.where(side < 0, step.end.low, step.end.high),
                method.reach * step.end.sd,
            )
            low, high = jnp.where(side < 0, edge - far, edge), jnp.where(side < 0, edge, edge + far)
            window = windows.Windows(low - margin, high + margin, high + margin)
            at = steps.points(
                beyond,
                params,
                rough,
                step._replace(end=steps.Reading(low, high, step.end.sd, window)),
                level,
            )
            return logsumexp(jnp.log(mass[:, None] * at.weight + 1e-300) + at.log)

        both = jax.vmap(one, (None, None, None, 0))
        inputs = found.each, found.level[:-1], found.mass[:-1]
        return found.log[:-1], jax.lax.map(
            lambda x: both(x[0], x[1], x[2], jnp.array([-1, 1])), inputs
        )

    units, _, weights = _origins(method, params, unit, False)
    logs, tails = jax.vmap(from_origin)(units)
    return logsumexp(jax.nn.log_softmax(logs + weights[:, None], 0)[..., None] + tails, 0)
