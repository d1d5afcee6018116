"""Life under a story: the first passage given the effects, averaged over what is known of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.distributions import laws
from jaxdeg.families.process import averaging, crossings, wearing
from jaxdeg.families.process.averaging import Tails
from jaxdeg.families.process.effects import Population
from jaxdeg.families.process.likelihood import Sample
from jaxdeg.families.process.posterior import Belief
from jaxdeg.families.process.story import Effects, Step, Story, law_of
from jaxdeg.life.passage import Drawn
from jaxdeg.life.starts import Starts
from jaxdeg.life.threshold import log_short
from jaxdeg.life.usage import AlongScales
from jaxdeg.numerics import panels, sampling
from jaxdeg.numerics.normal import log_complement
from jaxdeg.numerics.trees import select

# A rising path is past the threshold once it has crossed. Normal steps have Fortet's equation.
Kind = Literal["rising", "normal", "simulated"]
_BRIEF = 1e-9  # of the test's length, the shortest step that a story is asked about
_LONGEST = {"rising": 1e12, "normal": 1e5, "simulated": 1e4}  # and the longest
_PATHS, _STEPS = 2**14, 48  # of a simulated passage
_FAILED: Any = panels.NOTHING, 0.0
_STATIC = {"static": True}


def _of_chance(failed: Array) -> tuple[Array, Array]:
    """log R and log F. The rounding in a sum of masses would pass for units that never fail."""
    log_cdf, log_sf = laws.tails_of_chance(failed, 1e-12)
    return log_sf, log_cdf


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class StoryPassage(AlongScales):
    """From `level` to `limit`. With several signals, all of these have an entry for each.

    Attributes:
        first: The unit's first reading.
        way: 1 where the limit lies above, and -1 where below.
        mirror: -1 where an increment is the amount lost, and otherwise 1.
        span: The length of the test.
        history: The unit's readings, if it has a step.
        chosen: The signals that count.
    """

    level: Any
    first: Any
    limit: Any
    way: Any
    mirror: Any
    span: Any
    conditions: dict[str, Any]
    history: Readings | None
    starts: Starts | None
    story: Story = field(metadata=_STATIC)
    kind: Kind = field(metadata=_STATIC)
    chosen: tuple[int, ...] = field(metadata=_STATIC)

    @property
    def may_fail_at_start(self) -> bool:  # type: ignore[override]
        return self.starts is not None

    @property
    def is_sampled(self) -> bool:
        return self.kind == "simulated"

    # ---- One unit, given its effects

    def belief(self, params: Params) -> Belief:
        if self.history is None:
            return Belief(self.story, params, None)
        scale, scales = self.exposure.scale, dict(self.history.scales)
        ages = self.exposure.age(params, jnp.reshape(scales[scale], (-1, 1))).T
        scales[scale] = ages[None] if self.history.value.ndim > 2 else ages
        sample = Sample(self.story, params, replace(self.history, scales=scales))
        return Belief(
            self.story, params, jax.tree.map(lambda x: x[0], sample.steps), sample.structure
        )

    def transition(self, params: Params, times: Array) -> Callable[..., Distribution]:
        """The law between two of these times ahead, as a function of the effects, the positions of
        the two, and the level at the first."""
        ages = {name: self.reached(params, name, times) for name in self.origin}
        # Under stress a population may wait for an age that it was read at, but a step needs some.
        ages["time"] += _BRIEF * 1e-3 * times[:, None]
        ages = {name: x[:, 0] if x.shape[1] == 1 else x for name, x in ages.items()}

        def law(effects: Effects, start: Any, end: Any, level: Array) -> Distribution:
            scales = {name: (x[start], x[end]) for name, x in ages.items()}
            step = Step(scales, level, self.mirror * (level - self.first), self.conditions)
            return law_of(self.story, params, effects, step)

        return law

    def ahead(self, params: Params, elapsed: Array) -> Callable[[Effects], Distribution]:
        """The law of the change from now, as a function of the effects."""
        law = self.transition(params, jnp.append(0.0, elapsed))
        return lambda effects: law(effects, 0, 1, self.level)

    def _counted(self, x: Array) -> Array:
        return jnp.ravel(x)[np.array(self.chosen)]

    def _of_all(self, short: Array, past: Array) -> tuple[Array, Array]:
        """From the tails of each signal, which are independent given the effects."""
        short, past = self._counted(short), self._counted(past)
        before = jnp.cumsum(jnp.append(0.0, short[:-1]))
        return short.sum(), jax.nn.logsumexp(before + past)

    def _short_then(self, params: Params, elapsed: Array) -> Tails:
        ahead = self.ahead(params, elapsed)

        def tails(effects: Effects) -> tuple[Array, Array]:
            below, above = laws.tails(ahead(effects), self.mirror * (self.limit - self.level))
            is_up = self.way * self.mirror > 0
            return self._of_all(jnp.where(is_up, below, above), jnp.where(is_up, above, below))

        return tails

    def _short_throughout(self, params: Params, elapsed: Array) -> Tails:
        law = self.transition(params, crossings.fortet_times(elapsed, self.span))

        def tails(effects: Effects) -> tuple[Array, Array]:
            failed = crossings.fortet(partial(law, effects), self.level, self.limit, self.way)
            return self._of_all(*_of_chance(failed))

        return tails

    def _path(self, params: Params, effects: Effects, key: Array, times: Array) -> tuple:
        """At each time, the level counted from the limit; and each step's continuous variance."""
        count, brief = len(times), 1e-5
        law = self.transition(params, jnp.append(times, times[:-1] + brief * jnp.diff(times)))

        def advance(level: Array, given: tuple[Array, Array]) -> tuple[Array, tuple]:
            at, key = given
            after = level + self.mirror * laws.draw(law(effects, at, at + 1, level), key)
            if self.kind == "rising":
                return after, (after, 0 * after)
            return after, (after, crossings.diffusion(law(effects, at, count + at, level)) / brief)

        each = jnp.arange(count - 1), jax.random.split(key, count - 1)
        levels, variances = jax.lax.scan(advance, jnp.asarray(self.level, float), each)[1]
        gaps = self.way * (jnp.concatenate([jnp.asarray(self.level)[None], levels]) - self.limit)
        return jax.vmap(self._counted)(gaps), jax.vmap(self._counted)(variances)

    # ---- Over the effects and the starting levels

    def moved(self, offset: Array) -> "StoryPassage":
        offset = offset.reshape(jnp.shape(self.level))
        return replace(self, level=self.level + offset, first=self.first + offset, starts=None)

    def over_starts(self, function: Callable[["StoryPassage"], tuple]) -> tuple[Array, Array]:
        """The mixture of two tails."""
        if self.starts is None:
            return function(self)
        each = jax.lax.map(lambda x: function(self.moved(x)), self.starts.offsets)
        return self.starts.mixed(*each)

    def averaged(
        self, params: Params, tails: Callable[..., Tails], guide: Callable[..., Tails], *each: Array
    ) -> tuple[Array, Array]:
        """Both take a passage, the parameters and a row of `each`, of which the first is a time."""
        belief, held = self.belief(params), jax.lax.stop_gradient((self, params))
        rows = jax.lax.stop_gradient(each)
        along = averaging.steepest(belief.held(), guide(*held, *(x[0] for x in rows)))
        lines = belief.held().lines(along)

        def one(row: tuple) -> tuple[Array, Array]:
            def of_start(own: StoryPassage) -> tuple[Array, Array]:
                rough = guide(*jax.lax.stop_gradient((own, params, *row)))
                return averaging.mean_tails(belief, lines, tails(own, params, *row), rough)

            return self.over_starts(of_start)

        return jax.lax.map(one, each)

    def _simulated(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        """On fixed draws, with the chance of a crossing between them from a Brownian bridge."""
        belief, keys = self.belief(params), jax.random.split(jax.random.key(0), (3, _PATHS))
        effects = jax.vmap(belief.population.draw)(keys[0])
        if self.history is not None:
            nodes = belief.nodes()
            at = jnp.searchsorted(jnp.cumsum(nodes.share), (np.arange(_PATHS) + 0.5) / _PATHS)
            effects = jax.tree.map(lambda x: x[at], belief.effects_at(nodes))

        def failed(time: Array) -> Array:
            def lasts(effects: Effects, key: Array, start: Array) -> Array:
                times = crossings.grid(time, self.span, _STEPS)
                gaps, variances = self._drawn_start(start)._path(params, effects, key, times)
                return crossings.stays_short(gaps[:-1], gaps[1:], variances).prod()

            return 1 - jax.vmap(lasts)(effects, keys[1], keys[2]).mean()

        return _of_chance(jax.lax.map(failed, elapsed))

    def _drawn_start(self, key: Array) -> "StoryPassage":
        if self.starts is None:
            return self
        return self.moved(jnp.asarray(self.starts.offsets)[self.starts.drawn(key, 1)[0]])

    def within_reach(self, elapsed: Array) -> Array:
        return jnp.clip(elapsed, _BRIEF * self.span, _LONGEST[self.kind] * self.span)

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        def tails(own: StoryPassage, params: Params, time: Array) -> Tails:
            found = (own._short_then if self.kind == "rising" else own._short_throughout)(
                params, time
            )
            is_open = (own._counted(own.way * (own.limit - own.level)) > 0).all()
            return lambda effects: select(is_open, found(effects), _FAILED)

        time = self.within_reach(elapsed)
        if self.kind == "simulated":
            log_sf, log_cdf = self._simulated(params, time)
        else:
            log_sf, log_cdf = self.averaged(params, tails, StoryPassage._short_then, time)
        is_lost = jnp.isnan(log_sf) & (time > 100 * self.span)  # a clock has overflowed
        return (
            jnp.where(is_lost | (log_sf < -1e200), -jnp.inf, log_sf),
            jnp.where(is_lost, 0.0, jnp.where(log_cdf < -1e200, -jnp.inf, log_cdf)),
        )

    def error(self, params: Params, t: Array) -> Array:
        sf = self.sf(params, t)
        return jnp.sqrt(sf * (1 - sf) / _PATHS) * self.is_sampled

    def log_survival(self, params: Params, elapsed: Array, own: tuple, is_capped: bool) -> Array:
        """log R for a normal threshold, whose mean is `own[0]` beyond this one and whose sd is
        `own[1]`. With `is_capped`, this one counts as well."""

        def tails(passage: StoryPassage, params: Params, time: Array, own: Array) -> Tails:
            gap = passage.way * (passage.limit - passage.level)
            ahead = passage.ahead(params, passage.within_reach(time))
            sd = jnp.maximum(own[1], 1e-9 * jnp.abs(gap + own[0]))

            def given(effects: Effects) -> tuple[Array, Array]:
                later = wearing.log_sound(
                    ahead(effects), gap + own[0], sd, gap if is_capped else None
                )
                found = jnp.minimum(
                    jnp.where(time > 0, later, log_short(gap + own[0], sd)), -1e-100
                )
                return found, log_complement(found)

            return given

        rows = jnp.broadcast_to(jnp.stack(own), (len(elapsed), 2))
        return self.averaged(params, tails, tails, elapsed, rows)[0]

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        population = Population(self.story, params)
        ahead = jnp.maximum(times - self.delay, 0.0) + _BRIEF * self.span * np.arange(len(times))

        def one(keys: Array) -> Drawn:
            own = self._drawn_start(keys[0])
            gaps, variances = own._path(params, population.draw(keys[1]), keys[2], ahead)
            tops = sampling.bridge_top(keys[3], gaps[:-1], gaps[1:], variances)
            return Drawn(gaps.T, jnp.concatenate([gaps[:1], tops]).max(1))

        return jax.vmap(one)(jax.random.split(key, (count, 4)))
