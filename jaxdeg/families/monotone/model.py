"""The base of every family whose paths only rise (or only fall), driven by a sum of clocks."""

from __future__ import annotations

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract import tables
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.clocks import Clock, as_clock, spline_for
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params, stretch
from jaxdeg.core.readings import Readings, paths, require_one_signal, require_paths
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.families.monotone import from_tails, search, state, wearing
from jaxdeg.families.monotone.effects import Effect
from jaxdeg.families.monotone.filtered import Filtered
from jaxdeg.families.monotone.rising import require_wear_to_have_a_cause, rising_rows
from jaxdeg.families.monotone.search import MonotoneObjective
from jaxdeg.families.monotone.terms import Term, gains
from jaxdeg.life.state import State
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
from jaxdeg.numerics.linalg import running_total

_NUMBERS = {("time", "usage"): ("M0", "M1"), ("time",): ("M3", "M4"), ("usage",): ("M3u", "M4u")}


@dataclass(frozen=True)
class MonotoneModel(Model):
    """Independent positive increments, whose law depends on the scales through ΔΛ alone.

    Attributes:
        scales: The scales whose clocks add up to Λ: "time" and the names of usage columns.
        clock: One clock for all scales, or a tuple with one each.
    """

    scales: tuple[str, ...] = ("time",)
    clock: Any = "power"

    def __post_init__(self) -> None:
        scales = (self.scales,) if isinstance(self.scales, str) else tuple(self.scales)
        object.__setattr__(self, "scales", scales)
        if isinstance(self.clock, list | tuple):
            object.__setattr__(self, "clock", tuple(self.clock))
            if len(self.clock) != len(scales):
                raise DataError(f"Give one clock, or one for each of {', '.join(scales)}.")
        if not scales or len({term.beta for term in self.terms}) < len(scales):
            raise DataError(f"scales must be one or more different names, not {scales!r}.")
        for term in self.terms:
            term.clock.check()

    @property
    def terms(self) -> tuple[Term, ...]:
        each: tuple[str | Clock, ...] = self.clock
        if not isinstance(each, tuple):
            each = (each,) * len(self.scales)
        return tuple(Term(s, as_clock(clock)) for s, clock in zip(self.scales, each, strict=True))

    def numbered(self, family: str, has_random_effect: bool) -> str:
        """The preset's name, where the scales are those of one."""
        if self.scales in _NUMBERS:
            return f"{family}.{_NUMBERS[self.scales][not has_random_effect]}"
        return f"{family}({'+'.join(self.scales)}{'' if has_random_effect else ', fixed'})"

    def describe_clocks(self) -> str:
        return " and ".join(f"{term.scale} ({term.clock.name} clock)" for term in self.terms)

    # ---- For a family to fill in

    @abstractmethod
    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        """The logs of P(Y < rise) and P(Y ≥ rise), for the rise Y while Λ gains `clock`."""

    def chance_below(self, params: Params, clock: Array, rise: Array) -> Array:
        """P(Y < rise), for sums over many levels, where four places are enough."""
        return jnp.exp(self.rise_tails(params, clock, rise)[0])

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        """`params` for a unit that was seen to rise by `rise` while Λ gained `clock`."""
        return params

    @abstractmethod
    def complete_start(self, clocks: Params, arrays: Readings) -> Params:
        """Starting values, given clock parameters that are right up to a common factor."""

    def effect_columns(self, params: Params) -> Params:
        """The columns of `fit.effects()`, from what `condition` returns."""
        raise self._lacks("random effects")

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        """m, v and w, for a rise with mean mΛ and variance vΛ + wΛ²; and any mass left out."""
        raise self._lacks("formula for its moments")

    @property
    def has_random_effect(self) -> bool:
        learns = type(self).condition is not MonotoneModel.condition
        return bool(getattr(self, "random_effect", learns))

    def stray_share(self, params: Params) -> float:
        """The share of units whose random effect is impossible, which life counts as failed."""
        return 0.0

    @property
    def piles_up_at_0(self) -> bool:
        """For gauges: whether a step's density goes as a power near 0, which saves work."""
        return False

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        """For gauges: the log-density that goes with `rise_tails`. By default, its derivative."""
        return from_tails.log_density(self, params, clock, rise)

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]:
        """For gauges: rough but finite m, v and w, for clocks of about this size or less."""
        return from_tails.growth(self, params, clock)

    # ---- For a family to use

    def clock_per_rise(self, arrays: Readings) -> Callable[[Params], Array]:
        """A `scale` for a parameter that is about Λ over the rise."""
        rise = self.typical_rise(arrays)

        def size(earlier: Params) -> Array:
            ends = (t(earlier, t.span(arrays) * stretch(earlier, t.scale)) for t in self.terms)
            return sum(ends) / rise

        return size

    def typical_rise(self, arrays: Readings) -> Array:
        return jnp.mean(self.total_rise(arrays), where=arrays.mask[:, 1])

    def rises(self, arrays: Readings) -> Array:
        """The size of each step, mirrored if the signal falls; 1 in the padding."""
        return arrays.steps(arrays.value * self.direction(arrays))

    def total_rise(self, arrays: Readings) -> Array:
        return jnp.abs(arrays.value[:, -1] - arrays.value[:, 0]) * arrays.mask[:, 1]

    def direction(self, arrays: Readings) -> Array:
        return jnp.where((arrays.value[:, -1] - arrays.value[:, 0]).sum() < 0, -1.0, 1.0)

    def clock_steps(self, params: Params, arrays: Readings) -> Array:
        """ΔΛ for each step; 0 in the padding. One line if all units share a schedule."""
        return sum(gains(self.terms, params, arrays).values(), jnp.zeros(()))

    def unit_steps(self, params: Params, arrays: Readings) -> Array:
        """ΔΛ with a line for every unit, and 1 in the padding, as in `rises`."""
        return jnp.where(arrays.step_mask, self.clock_steps(params, arrays), 1.0)

    def given_paths(self, params: Params, arrays: Readings) -> Params:
        """`condition` for each unit's whole path."""
        clock = self.clock_steps(params, arrays).sum(1)
        return self.condition(params, clock, self.total_rise(arrays))

    def clock_parameters(self, arrays: Readings, size: Array) -> dict[str, Parameter]:
        """Declare every α and β, given the typical size of Λ at the end of the test."""
        alone = len(self.scales) == 1
        return {n: p for t in self.terms for n, p in t.declare(arrays, size, alone).items()}

    def scale_clocks(self, params: Params, factor: Array) -> Params:
        return params | {term.beta: params[term.beta] * factor for term in self.terms}

    def with_rises(self, arrays: Readings, rises: Array) -> Readings:
        """Paths that take these steps from the same first readings."""
        return self.refill(
            arrays, arrays.value[:, :1] + arrays.totals(self.direction(arrays) * rises)
        )

    # ---- The contract

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        require_one_signal(data, self.name)
        require_paths(data, self.name)
        rows, notes = rising_rows(data, data.directions()[0], self.name)
        arrays = paths(data, rows, self.scales, self.name, share=True)
        require_wear_to_have_a_cause(data, arrays, self.name)
        return arrays, notes

    def with_knots(self, data: Dataset) -> Model:
        return (
            replace(self, clock=spline_for(data, self.scales)) if self.clock == "spline" else self
        )

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        return Filtered(self, noise, filter_nodes)

    def start_plan(self) -> tuple[np.ndarray, np.ndarray]:
        """For each start and scale: how much the clock bends, and its share of Λ."""
        return search.start_plan(self.terms)

    def start_clocks(self, arrays: Readings, bends: Array, shares: Array) -> Params:
        """Clock parameters from one row of `start_plan`, with Λ = 1 at the end of the test."""
        return search.start_clocks(self.terms, arrays, bends, shares)

    def starts(self, arrays: Readings) -> Params:
        def start(bends: Array, shares: Array) -> Params:
            return self.complete_start(self.start_clocks(arrays, bends, shares), arrays)

        return jax.vmap(start)(*map(jnp.asarray, self.start_plan()))

    def objective_on(self, arrays: Readings) -> MonotoneObjective:
        return MonotoneObjective(self, arrays, self.terms)

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        return MonotoneObjective(stressed, arrays, self.terms)

    def is_identified(self, arrays: Readings) -> Array:
        return search.is_identified(self.terms, arrays)

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        notes = []
        if data.directions()[0] < 0:
            notes.append("The signal falls, so the model describes the amount lost.")
        if (data.time[data.begins_path()] > 0).any():
            notes.append("Where a unit has no reading at time 0, the fit starts from its first.")
        if len(self.scales) > 1 and not call(self, "is_identified", arrays):
            notes.append(
                "Usage is proportional to time, so linear clocks cannot tell the two apart. Fit "
                "one scale, or add units with other usage rates."
            )
        return notes

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        assert threshold is not None
        sound = wearing.exactly_read(self, params, arrays, at, threshold)
        return WearSurvival(self.unit_log_likelihoods(params, arrays)[:, None], sound[:, None])

    def draw_levels(self, key: Array, params: Params, arrays: Readings) -> Array:
        """The readings of `simulate` alone, by any faster way."""
        return self.simulate(key, params, self.refill(arrays)).value

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        value = self.simulate(key, params, arrays).value
        return value, way, value, None

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        return state.state(self, self.name, data, readings, **options)

    def scale_parts(self, params: Params, arrays: Readings) -> tables.Columns:
        return jax.device_get(call(self, "_parts", params, arrays))

    def unit_effects(self, params: Params, arrays: Readings) -> tables.Columns:
        return jax.device_get(call(self, "_effects", params, arrays))

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        return tables.scores_of_steps(*jax.device_get(call(self, "_step_tails", params, arrays)))

    def _parts(self, params: Params, arrays: Readings) -> OrderedDict:
        """Given a step, a scale's expected share of it is that scale's share of ΔΛ."""
        per_clock = jnp.diff(arrays.value) / self.unit_steps(params, arrays)
        each = gains(self.terms, params, arrays).items()
        return OrderedDict((scale, running_total(gain * per_clock)) for scale, gain in each)

    def _effects(self, params: Params, arrays: Readings) -> OrderedDict:
        columns = self.effect_columns(self.given_paths(params, arrays)).items()
        return OrderedDict((name, jnp.broadcast_to(x, len(arrays.value))) for name, x in columns)

    def _step_tails(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        """The log-probabilities of a smaller and a larger step, given the unit's earlier ones."""
        steps, rises = self.unit_steps(params, arrays), self.rises(arrays)
        given = self.condition(params, running_total(steps)[:, :-1], running_total(rises)[:, :-1])
        return self.rise_tails(given, steps, rises)

    def shares_arrays(self, other: Model) -> bool:
        is_alike = isinstance(other, MonotoneModel) and type(other) is type(self)
        return is_alike and other.scales == self.scales

    def restrictions(self, null: Model) -> list[str] | None:
        if not (isinstance(null, MonotoneModel) and type(null) is type(self)):
            return None
        own, other = (getattr(model, "random_effect", None) for model in (self, null))
        is_other_law = own and other and (own == "lognormal") != (other == "lognormal")
        if is_other_law or not set(null.scales) <= set(self.scales):
            return None
        kept = {term.scale: term.clock for term in null.terms}
        found: list[str | None] = []
        for term in self.terms:
            if term.scale not in kept:
                found.append("other" if term.clock.key else "boundary")
            elif kept[term.scale] != term.clock:
                found.append("interior" if term.clock.contains(kept[term.scale]) else None)
        found += ["boundary" if own else None] if (own is None) != (other is None) else []
        return None if None in found else [str(kind) for kind in found]


class WithEffect(MonotoneModel):
    """A family whose random effect has a choice of laws."""

    effect_name: str  # in tables

    @property
    @abstractmethod
    def effect_law(self) -> Effect: ...

    def condition(self, params: Params, clock: Array, rise: Array) -> Params:
        return self.effect_law.condition(params, clock, rise)

    def rise_tails(self, params: Params, clock: Array, rise: Array) -> tuple[Array, Array]:
        return self.effect_law.rise_tails(params, clock, rise)

    def rise_log_density(self, params: Params, clock: Array, rise: Array) -> Array:
        return self.effect_law.rise_log_density(params, clock, rise)

    def rough_growth(self, params: Params, clock: Array) -> tuple[Array, Array, Array]:
        return self.effect_law.rough_growth(params)

    def growth_moments(self, params: Params) -> tuple[Array, Array, Array, Array]:
        return self.effect_law.growth_moments(params)

    def effect_columns(self, params: Params) -> Params:
        mean, sd = self.effect_law.mean_and_sd(params)
        return {self.effect_name: mean, f"{self.effect_name}_sd": sd}

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        given = self.given_paths(params, arrays)
        return {self.effect_name: self.effect_law.draw_given(key, given)}

    def m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))
