"""Life of a monotone process: it has failed by t exactly when it is past the threshold at t."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import unread
from jaxdeg.families.monotone import wearing
from jaxdeg.families.monotone.terms import Term
from jaxdeg.life.passage import Drawn
from jaxdeg.life.starts import Starts
from jaxdeg.life.usage import AlongScales
from jaxdeg.numerics import compiling, sampling
from jaxdeg.numerics.normal import log_complement
from jaxdeg.numerics.tails import quantile


class Law(Protocol):
    """All that life asks of a monotone process; `MonotoneModel` documents the members."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    def condition(self, params: Params, clock: Array, rise: Array) -> Params: ...

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]: ...

    def chance_below(self, params: Params, clock: Array, rise: Array) -> Array: ...

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MonotonePassage(AlongScales):
    """The time to rise by `headroom` from the point `origin` on each scale.

    A unit's past enters through `seen_rise`, its rise while the scales ran between the two values
    in `seen`. For the population that rise is 0, and `starts` may spread the units about the level
    from which `headroom` counts, with offsets that point towards the threshold.
    """

    headroom: Any
    seen: dict[str, Any]
    seen_rise: Any
    law: Law = field(metadata={"static": True})
    starts: Starts | None = None

    @property
    def may_fail_at_start(self) -> bool:  # type: ignore[override]
        return self.starts is not None

    def age(self, params: Params, scale: str, at: Array) -> Array:
        if scale != self.exposure.scale:
            return at
        return self.exposure.age(params, jnp.asarray(at)[..., None])[..., 0]

    def clocks(self, params: Params, elapsed: Array) -> dict[str, Array]:
        """What each scale's clock gains."""
        clocks = {}
        for term in self.law.terms:
            origin, gain = jnp.asarray(self.origin[term.scale]), self.gain(term.scale, elapsed)
            if term.scale == self.exposure.scale:
                gain = self.exposure.gain(params, origin[None], gain[..., None])[..., 0]
            clocks[term.scale] = term.advance(params, self.age(params, term.scale, origin), gain)
        return clocks

    def conditioned(self, params: Params) -> Params:
        """The parameters, with the random effect updated by the unit's past."""
        ends = (t(params, self.age(params, t.scale, self.seen[t.scale])) for t in self.law.terms)
        seen = sum(jnp.diff(pair)[0] for pair in ends)
        return self.law.condition(params, jnp.asarray(seen), self.seen_rise)

    def total(self, params: Params, elapsed: Array) -> Array:
        return sum(self.clocks(params, elapsed).values(), jnp.zeros(()))

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        held, ahead = jax.lax.stop_gradient((params, elapsed))
        rough = self.total(held, ahead)
        is_zero, is_endless = rough <= 1e-280, ~(rough < 1e100)
        is_usual = ~is_zero & ~is_endless
        clock = self.total(params, jnp.where(is_usual, jnp.minimum(elapsed, 1e200), self.typical))
        given, clock = self.conditioned(params), jnp.where(is_usual, clock, 1.0)

        def tails(gap: Array) -> tuple[Array, Array]:
            is_open = gap > 0
            log_sf, log_cdf = self.law.rise_tails(given, clock, jnp.where(is_open, gap, 1.0))
            return (
                jnp.where(is_usual & is_open, log_sf, jnp.where(is_zero & is_open, 0.0, -jnp.inf)),
                jnp.where(is_usual & is_open, log_cdf, jnp.where(is_zero & is_open, -jnp.inf, 0.0)),
            )

        if self.starts is None:
            return tails(self.headroom)
        gaps = self.headroom - self.starts.true_offsets(params)[:, 0]
        return self.starts.mixed(*jax.vmap(tails)(gaps))

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        keys, law, scales = jax.random.split(key, 3), cast(Any, self.law), {}
        for scale in law.scales:
            ages = self.reached(params, scale, jnp.maximum(times - self.delay, 0.0))[:, 0]
            # A step needs some of the clock.
            scales[scale] = ages + 1e-12 * (ages[-1] - ages[0]) * np.arange(len(times))
        level = law.draw_levels(keys[0], params, unread(scales, count)) - self.headroom
        if self.starts is not None:
            level += self.starts.true_offsets(params)[self.starts.drawn(keys[1], count)]
        error = params.get("noise_sd", 0.0) * sampling.normal(keys[2], level.shape)
        return Drawn((level + error)[:, None], level)

    @property
    def monotone_headroom(self) -> Any:
        return self.headroom if self.starts is None else None

    def short_of(self, params: Params, time: Array, limits: Array) -> tuple[Array, Any]:
        """The limits cut the levels into cells, and a cell's units go on from its middle."""

        def clock(time: Array) -> Array:
            is_begun = time > self.delay
            return is_begun * self.total(
                params, jnp.where(is_begun, time - self.delay, self.typical)
            )

        before, rises = (
            clock(time),
            (limits + self.headroom).clip(1e-9 * self.headroom, self.headroom),
        )
        is_new, given = before <= 1e-280, self.conditioned(params)
        below = jax.vmap(lambda x: self.law.chance_below(given, jnp.where(is_new, 1.0, before), x))
        short = jnp.where(is_new, 1.0, below(rises))
        middles = ~is_new * (rises - jnp.diff(rises, prepend=0.0) / 2)

        def sound(later: Array) -> Array:
            gain = jnp.maximum(clock(later) - before, 1e-12)

            def one(rise: Array) -> Array:
                gap = jnp.maximum(self.headroom - rise, 1e-9 * self.headroom)
                return self.law.chance_below(self.law.condition(params, before, rise), gain, gap)

            return jnp.cumsum(jnp.diff(short, prepend=0.0) * jax.vmap(one)(middles))

        return short, sound

    def log_survival(self, params: Params, elapsed: Array, own: tuple, is_capped: bool) -> Array:
        """log R for a normal threshold, whose mean is `own[0]` beyond this one and whose sd is
        `own[1]`. With `is_capped`, this one counts as well."""
        given, starts = (
            self.conditioned(params),
            self.starts or Starts(jnp.zeros((1, 1)), jnp.ones(1)),
        )
        clocks = (elapsed > 0) * self.total(params, jnp.where(elapsed > 0, elapsed, self.typical))

        def one(cap: Array, clock: Array) -> Array:
            return wearing.log_survival(
                self.law, given, clock, cap + own[0], own[1], cap if is_capped else None
            )

        gaps = (
            self.headroom
            - (0 * starts.offsets if self.starts is None else starts.true_offsets(params))[:, 0]
        )
        each = jax.vmap(jax.vmap(one, (None, 0)), (0, None))(gaps, clocks)
        return starts.mixed(each, log_complement(jnp.minimum(each, -1e-100)))[0]


@compiling.quick()
def rise_quantile(
    passage: MonotonePassage, params: Params, elapsed: Array, p: Array, typical: Array
) -> Array:
    clock, given = passage.total(params, elapsed), passage.conditioned(params)

    def tails(rise: Array) -> tuple[Array, Array]:
        below, above = passage.law.rise_tails(given, jnp.where(clock > 0, clock, 1.0), rise)
        return above, below

    return jnp.where(clock > 0, quantile(tails, jnp.full_like(clock, p), typical), 0.0)


@compiling.quick()
def moments(passage: MonotonePassage, params: Params, elapsed: Array) -> OrderedDict:
    """The mean and sd of the rise, and the correlation between the scales' parts of it."""
    drift, noise, between, left_out = passage.law.growth_moments(passage.conditioned(params))
    clocks, total = passage.clocks(params, elapsed), passage.total(params, elapsed)
    table = OrderedDict(mean=total * drift, sd=jnp.sqrt(total * noise + total**2 * between))
    pairs = list(itertools.combinations(clocks, 2))
    for a, b in pairs:
        parts = [clocks[s] * between / (noise + clocks[s] * between) for s in (a, b)]
        table["correlation" if len(pairs) == 1 else f"correlation_{a}_{b}"] = jnp.sqrt(
            parts[0] * parts[1]
        )
    table["left_out"] = jnp.full_like(total, left_out)
    return table
