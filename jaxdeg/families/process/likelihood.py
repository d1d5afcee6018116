"""All that follows from the posteriors of a data set's units: the likelihood, EM and tables."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.distributions import laws
from jaxdeg.families.process import averaging
from jaxdeg.families.process.effects import Population
from jaxdeg.families.process.posterior import Belief, Nodes
from jaxdeg.families.process.story import (
    Effects,
    Step,
    Story,
    as_readings,
    each_unit,
    first_step,
    law_of,
    mirrored,
    steps_of,
    way_of,
)
from jaxdeg.families.process.structure import structure_of

_AT_ONCE = 2**11  # steps in memory together, under one continuous effect
_PER_EFFECT = 128  # and so many times fewer for each further one


class Sample:
    """The units of some arrays, under a story at some parameters."""

    def __init__(self, story: Story, params: Params, arrays: Readings) -> None:
        self.story, self.params, self.arrays = story, params, arrays
        self.population, read = Population(story, params), steps_of(arrays)
        effects, step = self.population.typical(), first_step(read)
        self.law = law_of(story, params, effects, step)
        self.way = way_of(self.law, read.change)
        self.steps = mirrored(read, self.way)
        self.structure = structure_of(story, params, effects, step)

    def each(self, function: Callable[..., Any], *more: Any) -> Any:
        """`function` of each unit's `Belief`, and of its part of `more`."""
        room = _AT_ONCE * _PER_EFFECT ** (1.0 - self.population.dimension) / self.population.states
        return each_unit(
            lambda unit, *own: function(
                Belief(self.story, self.params, unit, self.structure), *own
            ),
            self.steps,
            *more,
            at_once=max(int(room / self.steps.mask.shape[1]), 1),
        )

    def nodes(self) -> Nodes:
        return self.each(Belief.nodes)

    def log_likelihoods(self) -> Array:
        def one(belief: Belief, nodes: Nodes) -> Array:
            return logsumexp(belief.log_terms(nodes) + nodes.log_weight)

        return jnp.where(self.steps.mask.any(1), self.each(one, self.nodes()), 0.0)

    def expected(self, nodes: Nodes) -> Array:
        """EM's Q: the complete log-likelihood, averaged under earlier posteriors."""
        each = self.each(lambda belief, own: own.share @ belief.log_terms(own), nodes)
        return each.sum(where=self.steps.mask.any(1))

    def effect_columns(self) -> OrderedDict:
        """The mean and spread of each effect; for one of over two states, the chance of each."""

        def one(belief: Belief) -> OrderedDict:
            nodes, columns = belief.nodes(), OrderedDict[str, Array]()
            for name in self.population.laws:
                x, states = belief.effects_at(nodes)[name], self.population.values.get(name, ())
                if len(states) > 2:
                    columns |= {f"{name}={k}": nodes.share @ (x == k) for k in range(len(states))}
                    continue
                for at in np.ndindex(x.shape[1:]):
                    label, own = f"{name}{list(at) or ''}", x[:, *at]
                    columns[label] = nodes.share @ own
                    columns[f"{label}_sd"] = jnp.sqrt(nodes.share @ (own - columns[label]) ** 2)
            return columns

        return self.each(one)

    def drawn_effects(self, key: Array) -> Effects:
        """Given the readings, from the posterior's weights on a rule with many nodes."""

        def one(belief: Belief, key: Array) -> Effects:
            nodes = belief.on(belief.lines(), 16)
            at = jax.random.categorical(key, jnp.log(nodes.share))
            return belief.population.effects(nodes.z[at], nodes.state[at])

        return self.each(one, jax.random.split(key, len(self.steps.mask)))

    def step_tails(self) -> tuple[Array, Array]:
        """The logs of the chances of a smaller and a larger step, given the unit's earlier ones."""

        def one(belief: Belief) -> Array:
            unit = belief.unit
            assert unit is not None

            def of_step(at: Array) -> Array:
                is_earlier = unit.mask & (jnp.arange(len(unit.mask)) < at)
                before = belief._replace(unit=unit._replace(mask=is_earlier))
                step, change = jax.tree.map(lambda x: x[at], (unit.step, unit.change))

                def of_signal(signal: Array) -> Array:
                    def tails(effects: Effects) -> tuple[Array, Array]:
                        below, above = laws.tails(law_of(*belief[:2], effects, step), change)
                        return below.ravel()[signal], above.ravel()[signal]

                    return jnp.stack(averaging.mean_tails(before, lines, tails, tails))

                lines = before.lines()
                return jax.lax.map(of_signal, jnp.arange(change.size)).T.reshape(2, *change.shape)

            return jax.lax.map(of_step, jnp.arange(len(unit.mask)))

        found = self.each(one)
        return as_readings(found[:, :, 0]), as_readings(found[:, :, 1])

    def simulated(self, key: Array) -> Array:
        """The changes of new units from the same first readings, laid out as `Readings` are."""

        def one(belief: Belief, key: Array) -> Array:
            assert belief.unit is not None
            (own, rest), steps = jax.random.split(key), belief.unit.step
            effects, first = self.population.draw(own), steps.level[0]

            def advance(rise: Array, given: tuple[Step, Array]) -> tuple[Array, Array]:
                step = given[0]._replace(level=first + self.way * rise, rise=rise)
                change = laws.draw(law_of(self.story, self.params, effects, step), given[1])
                return rise + change, self.way * change

            keys = jax.random.split(rest, len(steps.level))
            if self.structure.has_memory:
                return jax.lax.scan(advance, jnp.zeros_like(first), (steps, keys))[1]
            return jax.vmap(advance, (None, 0))(jnp.zeros_like(first), (steps, keys))[1]

        changes = as_readings(self.each(one, jax.random.split(key, len(self.steps.mask))))
        return jnp.where(self.arrays.step_mask, changes, 0.0)
