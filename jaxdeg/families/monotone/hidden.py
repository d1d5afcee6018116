"""A monotone process behind a gauge: its arrays as the filter's units, and remaining life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.monotone import wearing
from jaxdeg.families.monotone.life import MonotonePassage
from jaxdeg.families.monotone.terms import Term, gains
from jaxdeg.gauge import marks
from jaxdeg.gauge.rising import likelihood, smoother
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.life.crossing import from_smaller
from jaxdeg.life.passage import Passage
from jaxdeg.life.threshold import Threshold
from jaxdeg.numerics import compiling

_FLOOR = 1e-5  # the least error, as a share of the changes on either side of a reading
_IDLE = 1e-4  # stands in for a step of the clock that is 0, as a share of the mean step


def typical_change(arrays: Readings) -> Array:
    change = jnp.abs(arrays.steps(arrays.value, 0.0)).sum() / jnp.maximum(arrays.step_mask.sum(), 1)
    change = jnp.maximum(change, 0.1 * jnp.max(arrays.marks.get("width", 0.0)))
    return jnp.where(change > 0, change, 1.0)


def units(
    terms: Sequence[Term], params: Params, arrays: Readings, direction: Any, size: Any
) -> Unit:
    """Every unit, stacked. `size` is a typical change."""
    change, real = direction * arrays.steps(arrays.value, 0.0), arrays.step_mask
    clock = jnp.where(real, sum(gains(terms, params, arrays).values()), 0.0)
    usual = jnp.where(clock.sum() > 0, clock.sum() / jnp.maximum(real.sum(), 1), 1.0)
    is_idle = real & ~(clock > 0)
    clock = jnp.where(real, jnp.where(is_idle, _IDLE * usual, clock), usual)
    side, half = direction * marks.sides(arrays), arrays.marks.get("width", 0.0) / 2
    low = jnp.where(side < 0, -1e5 * size, jnp.where(side > 0, 0.0, -half))
    high = jnp.where(side > 0, 1e5 * size, jnp.where(side < 0, 0.0, half))
    gaps = jnp.pad(
        jnp.where(change > 0, change, jnp.inf), [(0, 0), (1, 1)], constant_values=jnp.inf
    )
    floor = _FLOOR * jnp.minimum(jnp.minimum(gaps[:, 1:], gaps[:, :-1]), size)
    sd = jnp.sqrt(params.get("noise_sd", 0.0) ** 2 + floor**2)
    is_exact = ~jnp.broadcast_to(arrays.marks.get("loose", False), (len(real), 1))[:, 0]
    sizes = jnp.full(len(real), size)
    return Unit(change, clock, real, low, high, sd, side != 0, is_exact, sizes, is_idle)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HiddenPassage(Passage):
    """A unit's remaining life, averaged over its true level by running the filter once more.

    The `headroom` of `plain` counts from the unit's first reading.
    """

    plain: MonotonePassage
    history: Readings
    direction: Any
    size: Any
    method: Method = field(metadata={"static": True})

    may_fail_at_start = True

    @property
    def is_sampled(self) -> bool:
        return True

    def unit(self, params: Params) -> Unit:
        ages = {name: self.plain.age(params, name, x) for name, x in self.history.scales.items()}
        past = replace(self.history, scales=ages)
        return jax.tree.map(
            lambda x: x[0], units(self.plain.law.terms, params, past, self.direction, self.size)
        )

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        unit, gap, count = self.unit(params), self.plain.headroom, len(elapsed)

        def weighed(time: Array, kind: Array, cap: Array) -> Array:
            def ending(rises: Array, offset: Array) -> Array:
                def tails(rise: Array) -> Array:
                    left = jnp.maximum(gap - offset - rise, 1e-12 * self.size)
                    moved = replace(self.plain, headroom=left, seen_rise=jnp.maximum(rise, 0.0))
                    return jnp.concatenate(
                        [*moved.elapsed_tails(params, time[None]), jnp.zeros(1)]
                    )[kind]

                return jnp.maximum(jax.vmap(tails)(rises), -1e4)

            return likelihood.log_likelihood(self.method, params, unit, ending, cap)

        # Over the paths still short of the threshold: those that last, those that fail, and all.
        times = jnp.concatenate([elapsed, elapsed, jnp.full(2, self.typical)])
        kinds = jnp.asarray(np.repeat([0, 1, 2], [count, count, 2]))
        found = jax.vmap(weighed)(
            times, kinds, jnp.append(jnp.full(2 * count + 1, gap), gap + 1e7 * self.size)
        )
        lasts, fails, short = jnp.split(
            jnp.minimum(found[:-1] - found[-1], 0.0), [count, 2 * count]
        )
        past = jnp.log(jnp.maximum(-jnp.expm1(short) - 1e-9, 1e-300))
        log_sf, log_cdf = (
            jnp.where(lasts < -5e3, -jnp.inf, lasts),
            jnp.minimum(jnp.logaddexp(past, fails), 0.0),
        )
        return from_smaller(log_sf, log_cdf)

    def log_survival(self, params: Params, elapsed: Array, own: tuple, is_capped: bool) -> Array:
        """As for `MonotonePassage`."""
        unit, gap = self.unit(params), self.plain.headroom
        sd = Threshold(0.0, own[1], 1.0, 1e-6 * self.size).blurred(
            wearing.filters_blur(params, self.history)
        )

        def weighed(time: Array, counts: Array) -> Array:
            def ending(rises: Array, offset: Array) -> Array:
                def one(rise: Array) -> Array:
                    moved = replace(
                        self.plain, headroom=gap - offset - rise, seen_rise=jnp.maximum(rise, 0.0)
                    )
                    return moved.log_survival(params, time[None], (own[0], sd), is_capped)[0]

                return counts * jnp.maximum(jax.vmap(one)(rises), -1e4)

            cap = jnp.where(counts > 0, gap, gap + 1e7 * self.size) if is_capped else None
            return likelihood.log_likelihood(self.method, params, unit, ending, cap)

        found = jax.vmap(weighed)(jnp.append(elapsed, 0.0), jnp.append(jnp.ones_like(elapsed), 0.0))
        return jnp.where(found[:-1] - found[-1] < -5e3, -1e100, found[:-1] - found[-1])


def for_tables(method: Method, count: int) -> Method:
    """Points close enough together to fill a grid of `count`."""
    return method._replace(nodes=count, reach=5.2)


@compiling.full()
def present(passage: HiddenPassage, params: Params) -> tuple[Array, Array, Array]:
    """The true level at the last reading: offsets from it, the rises behind them, and masses."""
    unit = passage.unit(params)
    atoms, last = (
        smoother.smoothed(for_tables(passage.method, 64), params, unit, 64),
        unit.real.sum(),
    )
    return (
        atoms.level[last],
        jnp.maximum(unit.rise[-1] + atoms.level[last] - atoms.origin, 0.0),
        atoms.mass[last],
    )
