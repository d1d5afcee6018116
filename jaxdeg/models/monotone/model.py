"""The base of every family whose paths only rise (or only fall), driven by a sum of clocks."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri_exp

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.models.clocks import Clock, Linear, as_clock
from jaxdeg.models.monotone import life, tables
from jaxdeg.models.monotone.rising import require_wear_to_have_a_cause, rising_rows
from jaxdeg.models.monotone.surface import MonotoneSurface
from jaxdeg.models.monotone.terms import Term
from jaxdeg.models.parameters import Parameter, Params
from jaxdeg.models.passage import Outlook, headroom
from jaxdeg.models.protocol import Model
from jaxdeg.models.readings import Readings, paths, require_one_signal, require_paths

# Two scales' clocks can swap roles, which gives two maxima on one ridge. The first two starts lie
# near its middle and the next two beyond its ends. The rest find the maxima of small samples, in
# which one clock is a burst at the start or the end of the test.
# A row is (bend of the first scale, bend of the other, share of the other).
_STARTS = (
    (1.3, 0.7, 0.3),
    (0.7, 1.3, 0.3),
    (2.0, 0.9, 0.75),
    (1.0, 4.0, 0.13),
    (1.1, 0.25, 0.05),
    (0.25, 1.1, 0.95),
    (12.0, 1.0, 0.98),
    (1.0, 20.0, 0.01),
)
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

    # ---- For a family to use

    def clock_per_rise(self, arrays: Readings) -> Callable[[Params], Array]:
        """A `scale` for a parameter that is about Λ over the rise."""
        rise = self.typical_rise(arrays)
        return lambda earlier: sum(term(earlier, term.span(arrays)) for term in self.terms) / rise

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
        return sum((jnp.diff(t(params, arrays.scales[t.scale])) for t in self.terms), jnp.zeros(()))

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

    # ---- The protocol

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        require_one_signal(data, self.name)
        require_paths(data, self.name)
        rows, notes = rising_rows(data, data.directions()[0], self.name)
        arrays = paths(data, rows, self.scales, self.name, share=True)
        require_wear_to_have_a_cause(data, arrays, self.name)
        return arrays, notes

    def start_plan(self) -> tuple[np.ndarray, np.ndarray]:
        """For each start and scale: how much the clock bends, and its share of Λ."""
        count = len(self.scales)
        if count == 1 or all(isinstance(term.clock, Linear) for term in self.terms):
            return np.ones((1, count)), np.full((1, count), 1 / count)
        bends, shares = [], []
        for (others, own, share), scale in itertools.product(_STARTS, range(1, count)):
            is_own = np.arange(count) == scale
            bends.append(np.where(is_own, own, others))
            shares.append(np.where(is_own, share, (1 - share) / (count - 1)))
        return np.array(bends), np.array(shares)

    def start_clocks(self, arrays: Readings, bends: Array, shares: Array) -> Params:
        """Clock parameters from one row of `start_plan`, with Λ = 1 at the end of the test."""
        params = {}
        for term, bend, share in zip(self.terms, bends, shares, strict=True):
            span = term.span(arrays)
            if term.clock.declare(span) is not None:
                params[term.alpha] = term.clock.guess(bend, span)
            params[term.beta] = share / term.shape_at(params, span)
        return params

    def starts(self, arrays: Readings) -> Params:
        def start(bends: Array, shares: Array) -> Params:
            return self.complete_start(self.start_clocks(arrays, bends, shares), arrays)

        return jax.vmap(start)(*map(jnp.asarray, self.start_plan()))

    def surface(self, arrays: Readings) -> MonotoneSurface:
        return MonotoneSurface(self, arrays)

    def is_identified(self, arrays: Readings) -> Array:
        """Two linear clocks on proportional scales are one clock."""
        straight = [
            arrays.steps(arrays.scales[term.scale], 0.0).ravel()
            for term in self.terms
            if isinstance(term.clock, Linear)
        ]
        apart = jnp.array(True)
        for a, b in itertools.combinations(straight, 2):
            apart &= (a @ b) ** 2 < (1 - 1e-8) * (a @ a) * (b @ b)
        return apart

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        notes = []
        if data.directions()[0] < 0:
            notes.append("The signal falls, so the model describes the amount lost.")
        if (data.time[data.begins_path()] > 0).any():
            notes.append("Where a unit has no reading at time 0, the fit starts from its first.")
        if not tables.is_identified(self, arrays):
            notes.append(
                "Usage is proportional to time, so linear clocks cannot tell the two apart. Fit "
                "one scale, or add units with other usage rates."
            )
        return notes

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        limit = data.per_signal("threshold", threshold)
        passage, level, direction, notes = life.origin(self, data, unit, readings, **options)
        who = "the population starts" if unit is None else f"unit {unit} is"
        passage = replace(passage, headroom=headroom(limit[0], level, direction, who))
        return Outlook(passage, limit, np.array([level]), passage.origin["time"], tuple(notes))

    def forecast(
        self,
        params: Params,
        data: Dataset,
        unit: Hashable,
        times: Any,
        level: float,
        **options: Any,
    ) -> pd.DataFrame:
        start = life.origin(self, data, unit, **options)
        table = {"time": times, "signal": data.signals[0]}
        tail = start.direction * level / 2
        for name, p in {"median": 0.5, "lower": 0.5 - tail, "upper": 0.5 + tail}.items():
            rise = tables.rise_quantile(
                start.passage, params, start.elapsed(times), p, np.ptp(data.value)
            )
            table[name] = start.level + start.direction * np.asarray(rise)
        return pd.DataFrame(table)

    def split(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        parts = zip(self.scales, jax.device_get(tables.split(self, params, arrays)), strict=True)
        columns = {f"from_{scale}": part[arrays.mask] for scale, part in parts}
        return data.take(arrays.row[arrays.mask]).to_frame().assign(**columns)

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        table = pd.DataFrame(jax.device_get(tables.effects(self, params, arrays)))
        return table.iloc[: len(data.units)].set_axis(pd.Index(data.units, name="unit"))

    def moments(self, params: Params, data: Dataset, times: Any, **options: Any) -> pd.DataFrame:
        start = life.origin(self, data, **options)
        table = jax.device_get(tables.moments(start.passage, params, start.elapsed(times)))
        return pd.DataFrame(
            {"time": times, **table, "mean": start.level + start.direction * table["mean"]}
        )

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        below, above = (
            x[arrays.step_mask] for x in jax.device_get(tables.step_tails(self, params, arrays))
        )
        score = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
        rows = arrays.row[:, 1:][arrays.step_mask]
        return data.take(rows).to_frame().assign(pit=np.exp(below), residual=score)

    def shares_arrays(self, other: Model) -> bool:
        return type(other) is type(self) and other.scales == self.scales

    def restrictions(self, null: Model) -> list[str] | None:
        if type(null) is not type(self) or not set(null.scales) <= set(self.scales):
            return None
        kept = {term.scale: term.clock for term in null.terms}
        found: list[str | None] = []
        for term in self.terms:
            if term.scale not in kept:
                found.append("other" if term.clock.key else "boundary")
            elif kept[term.scale] != term.clock:
                found.append("interior" if term.clock.contains(kept[term.scale]) else None)
        own, other = (getattr(model, "random_effect", None) is not None for model in (self, null))
        found += ["boundary" if own else None] * (own != other)
        return None if None in found else [str(kind) for kind in found]
