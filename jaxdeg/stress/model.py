"""Any model under stress. `aged` and `rate_scaled` say where the acceleration factor goes in."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Feature, Model
from jaxdeg.core.objective import Objective, derivatives_of
from jaxdeg.core.parameters import Fixed, Parameter, Params, Positive, Real, Transform
from jaxdeg.core.readings import IGNORING_SCALES, Readings
from jaxdeg.numerics import newton
from jaxdeg.numerics.sharing import shared
from jaxdeg.stress import groups, layout
from jaxdeg.stress.arranged import Arranged
from jaxdeg.stress.layout import Conditions
from jaxdeg.stress.segments import coefficients, named


@shared
def _factor(features: Array, slots: Any, thetas: Params) -> Array:
    return jnp.exp(features @ coefficients(slots, thetas))


@dataclass(frozen=True)
class Stressed(Arranged):
    """The base's parameters hold at the reference. The solvers' coordinates hold mid-test."""

    # ---- For each form to fill in

    @abstractmethod
    def accelerated(
        self, params: Params, arrays: Readings, segments: Any, profile_id: Array
    ) -> tuple[Params, Readings]:
        """What the base sees of `params` and of its own `arrays`, with each unit on its profile."""

    @abstractmethod
    def by_unit(self, function: Callable, params: Params, arrays: Readings, key: Any = None) -> Any:
        """`function(key, params, arrays)` of the base, whose results have a first axis of units."""

    @abstractmethod
    def evened(self, arrays: Readings) -> Readings:
        """The `sample`, with the rough effect of the stress taken out."""

    @abstractmethod
    def recentred(
        self, declared: Mapping[str, Parameter], arrays: Readings
    ) -> dict[str, Parameter]:
        """A declaration made on `evened` arrays, moved to the reference."""

    @abstractmethod
    def base_m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        """The base's parameters from its own M-step, with every θ held."""

    # ---- What it is

    @property
    def reference(self) -> dict[str, Any]:
        return dict(self.scheme.reference)

    def describe(self) -> str:
        laws = " and ".join(law.describe() for law in self.scheme.laws)
        acts = "the rate" if self.stress_on == "rate" else self.scale
        return f"{self.base.describe()}; stress on {acts} from {laws}"

    def provides(self, method: Feature) -> bool:
        if method in ("log_likelihood", "unit_log_likelihoods", "conjugate_update"):
            return super().provides(method)
        if method == "expected_log_likelihood" and not self._keeps_times:
            method = "expected_across"
        if method == "e_step" and self.stress_on == "rate":
            method = "rate_scaled_m_step"
        return self.base.provides(method)

    @property
    def _keeps_times(self) -> bool:
        return self.stress_on == "rate" and not self.shape_by_level

    def own(self, params: Params) -> Params:
        """The base's share of `params`."""
        added = {"shape_ratio", *(law.parameter for law in self.scheme.laws)}
        return {name: x for name, x in params.items() if name not in added}

    # ---- Parameters

    def _added(self, arrays: Readings) -> dict[str, Parameter]:
        conditions, declared = arrays.conditions, {}
        slots, signals = conditions.segments.slots, layout.signals(arrays)
        sizes = named(slots, jnp.outer(1 / conditions.spread, jnp.ones(signals)))
        for law, (name, levels) in zip(self.scheme.laws, slots, strict=True):
            size = sizes[name]
            declared[name] = Real(scale=size, shape=size.shape, labels=levels, about=law.meaning)
        if not self.shape_by_level:
            return dict(declared)
        levels = tuple(f"level {at + 1}" for at in range(1, len(conditions.lengths)))
        about = "exponent of the clock, over that at the lowest level"
        return declared | {
            "shape_ratio": Positive(shape=(len(levels),), labels=levels, spread=0.75, about=about)
        }

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        declared = self.base.parameters(self.evened(arrays))
        if any(isinstance(parameter, Fixed) for parameter in declared.values()):
            whole = self.base.parameters(self.whole(arrays))  # a size is rough, but these are not
            declared = {**declared, **{n: p for n, p in whole.items() if isinstance(p, Fixed)}}
        return self._added(arrays) | self.recentred(declared, arrays)

    def at_centre(self, params: Params, arrays: Readings) -> Array:
        """AF in the middle of the test, by signal."""
        slots = arrays.conditions.segments.slots
        return _factor(arrays.conditions.centre, slots, {name: params[name] for name, _ in slots})

    def rough(self, arrays: Readings) -> Params:
        """The first estimate of each θ."""
        return named(arrays.conditions.segments.slots, arrays.summary.theta)

    def starts(self, arrays: Readings) -> Params:
        if not self.guesses_theta:
            return self.base.starts_under(self, arrays)
        evened, added = self.evened(arrays), Transform(self._added(arrays))
        first = added.coordinates(added.params(jnp.zeros(added.size)) | self.rough(arrays))
        inner, outer = Transform(self.base.parameters(evened)), Transform(self.parameters(arrays))
        return jax.vmap(lambda x: outer.params(jnp.append(first, inner.coordinates(x))))(
            self.base.starts(evened)
        )

    def objective_on(self, arrays: Readings) -> Objective:
        return self.base.objective_under(self, arrays, None)

    # ---- The likelihood

    def with_scale(self, arrays: Readings, x: Array) -> Readings:
        """The base's arrays on another time, or usage."""
        if type(self.base).summarize in IGNORING_SCALES:
            return replace(arrays, scales=arrays.scales | {self.scale: x})
        return self.base.refill(arrays, **{self.scale: x})

    def seen(
        self, params: Params, arrays: Readings, conditions: Conditions, profile_id: Array
    ) -> tuple[Params, Readings]:
        """`accelerated`, after any bend by level, which leaves the end of its test in place."""
        if self.shape_by_level:
            x, end = arrays.scales[self.scale], jnp.asarray(conditions.lengths)[profile_id]
            power = jnp.append(1.0, params["shape_ratio"])[profile_id]
            arrays = self.with_scale(
                arrays, (x > 0) * end * (jnp.where(x > 0, x, end) / end) ** power
            )
        return self.accelerated(params, arrays, conditions.segments, profile_id)

    def seen_whole(
        self, params: Params, arrays: Readings, profile_id: Any = None
    ) -> tuple[Params, Readings]:
        """`seen` for all the units, on their own profiles or else on `profile_id`."""
        profile_id = arrays.summary.profile_id if profile_id is None else profile_id
        return self.seen(params, self.whole(arrays), arrays.conditions, profile_id)

    def by_group(
        self,
        function: Callable,
        params: Params,
        arrays: Readings,
        grouping: groups.Groups,
        stacked: Readings | None = None,
        key: Any = None,
    ) -> Any:
        """`function(key, params, arrays)` of the base for each group, stacked."""
        stacked = stacked or groups.stacked(self.base, arrays, grouping)

        def one(first: Array, group: Readings, profile_id: Array) -> Any:
            own = None if key is None else jax.random.fold_in(key, first)
            return function(own, *self.seen(params, group, arrays.conditions, profile_id))

        return jax.vmap(one)(
            grouping.lines[:, 0],
            stacked,
            jnp.asarray(arrays.summary.profile_id)[grouping.lines[:, :1]],
        )

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self.by_unit(lambda _, *seen: self.base.unit_log_likelihoods(*seen), params, arrays)

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        if (grouping := self.grouping(arrays)) is None:
            return self.base.log_likelihood(*self.seen_whole(params, arrays))
        each = self.by_group(
            lambda _, *seen: self.base.log_likelihood(*seen),
            params,
            arrays,
            grouping,
            arrays.summary.stacked,
        )
        return each.sum()

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        conditions, singles = arrays.conditions, groups.singly(len(arrays.value))

        def one(unit: Readings, profile_id: Array) -> Array:
            (own, seen), (true, lived) = (
                self.seen(x, unit, conditions, profile_id) for x in (params, truth)
            )
            if self._keeps_times:
                return self.base.expected_log_likelihood(own, true, seen)
            return self.base.expected_across(own, seen, true, lived)

        stacked = groups.stacked(self.base, arrays, singles)
        each = jax.vmap(one)(stacked, jnp.asarray(arrays.summary.profile_id)[:, None])
        is_live = arrays.mask.any(tuple(range(1, arrays.mask.ndim)))
        weights = 1.0 if conditions.weights is None else conditions.weights
        return jnp.where(is_live, each * weights, 0.0).sum()

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """The base's own summary of its draws is kept, as it may be more exact than they are."""
        if self.base.provides("with_outcomes"):

            def ended(*given: Any) -> tuple[Array, Any]:
                return (drawn := self.base.simulate(*given)).value, self.outcomes_of(drawn)

            return self.refill(
                self.with_outcomes(arrays, *self.by_unit(ended, params, arrays, key))
            )
        if (grouping := self.grouping(arrays)) is None:
            drawn = self.base.simulate(key, *self.seen_whole(params, arrays))
            value, kept = drawn.value, {"whole": drawn.summary}
        else:
            stacked = arrays.summary.stacked
            drawn = self.by_group(self.base.simulate, params, arrays, grouping, stacked, key)
            value = groups.unstacked(drawn.value, grouping, arrays.value)
            kept = {"stacked": replace(drawn, scales=stacked.scales)}
        new = self.refill(arrays, value)
        return replace(new, summary=new.summary._replace(**kept))

    def outcomes_of(self, drawn: Readings) -> Any:
        return self.base.outcomes_of(drawn)

    def with_outcomes(self, arrays: Readings, value: Array, outcomes: Any) -> Readings:
        return self.base.with_outcomes(arrays, value, outcomes)

    def is_identified(self, arrays: Readings) -> Array:
        return self.base.is_identified(self.whole(arrays))

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return self.by_unit(self.base.draw_effects, params, arrays, key)

    def e_step(self, params: Params, arrays: Readings) -> Any:
        return self.by_unit(lambda _, *seen: self.base.e_step(*seen), params, arrays)

    def m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        """The base's M-step, then Newton on the likelihood for the rest: Liu and Rubin's ECME."""
        transform = Transform(self.parameters(jax.lax.stop_gradient(arrays)))
        count = Transform(self._added(arrays)).size
        theta = transform.coordinates(params | self.base_m_step(params, moments, arrays))

        def value(added: Array, rest: Array, arrays: Readings) -> Array:
            return self.log_likelihood(transform.params(jnp.append(added, rest)), arrays)

        how = functools.partial(derivatives_of, self, arrays)
        added = newton.argmax(
            value, theta[:count], theta[count:], arrays, max_steps=30, differentiate=how
        )
        return transform.params(jnp.append(added, theta[count:]))

    # ---- Beside other models

    def first_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self.by_unit(lambda _, *seen: self.base.first_log_likelihoods(*seen), params, arrays)

    def restrictions(self, null: Model) -> list[str] | None:
        base, has_fewer = null, True
        if isinstance(null, Stressed):
            own, other = ({(law.columns, law.form) for law in m.scheme.laws} for m in (self, null))
            if (
                null.stress_on != self.stress_on
                or not other <= own
                or null.shape_by_level > self.shape_by_level
            ):
                return None
            base, has_fewer = null.base, other < own or self.shape_by_level > null.shape_by_level
        found = [] if base == self.base else self.base.restrictions(base)
        return None if found is None else found + (["interior"] if has_fewer else [])
