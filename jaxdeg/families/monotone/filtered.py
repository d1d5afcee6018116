"""Any monotone family behind a gauge. It wires the filter of `gauge.rising` to the contract."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.core.model import Model, call
from jaxdeg.core.parameters import Chart, Parameter, Params
from jaxdeg.core.readings import Readings, padded, paths, require_one_signal, require_paths
from jaxdeg.core.surface import Levels, Surface
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.data.shape import mean_change
from jaxdeg.data.wording import argument
from jaxdeg.failure.threshold import Moments, Soundness, Threshold
from jaxdeg.families.monotone import hidden, hidden_tables, tables, wearing
from jaxdeg.families.monotone.origin import Origin, origin
from jaxdeg.families.monotone.surface import MonotoneSurface
from jaxdeg.gauge import marks
from jaxdeg.gauge.gauged import Gauged
from jaxdeg.gauge.rising import likelihood, smoother, windows
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.gauge.tables import true_paths
from jaxdeg.life.passage import Outlook, headroom
from jaxdeg.numerics import newton
from jaxdeg.numerics.iteration import iterate

_NODES = 20
_GRID = 64


@dataclass(frozen=True)
class Filtered(Gauged):
    """`base` is a `MonotoneModel`."""

    base: Any = field()

    def __post_init__(self) -> None:
        if self.filter_nodes is not None:
            whole_number("filter_nodes", self.filter_nodes, 8)

    @property
    def is_costly(self) -> bool:
        return True

    @property
    def rule(self) -> str:
        return f"filter_nodes={self.filter_nodes or _NODES}"

    @property
    def may_refine(self) -> bool:
        return self.filter_nodes is None

    def refined(self, arrays: Readings) -> Model:
        return replace(self, filter_nodes=(self.filter_nodes or _NODES) * 8 // 5)

    def with_usual_rule(self) -> Model:
        return replace(self, filter_nodes=None) if self.filter_nodes else self

    # ---- From a table to the filter's units

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        return self._layout(data, data.directions()[0])

    def _layout(self, data: Dataset, direction: float) -> tuple[Readings, list[str]]:
        require_one_signal(data, self.name)
        require_paths(data, self.name)
        rows, notes = hidden_tables.anchored_rows(data)
        if not self.noise:
            hidden_tables.require_no_falls(data, direction, self.name)
        return marks.marked(paths(data, rows, self.scales, self.name, share=True), data), notes

    def as_intervals(self, arrays: Readings) -> Any:
        return marks.as_intervals(arrays)

    def method(self, arrays: Readings) -> Method:
        nodes = self.filter_nodes or _NODES
        return Method(
            process=self.base,
            nodes=nodes,
            reach=5.6 * max(nodes / _NODES, 1) ** 0.3,  # a finer rule also looks further
            has_points="width" not in arrays.marks,
            has_cells=arrays.is_gauged,
            has_noise=self.noise,
            is_loose="loose" in arrays.marks,
        )

    def units(self, params: Params, arrays: Readings) -> Unit:
        direction, size = self.base.direction(arrays), hidden.typical_change(arrays)
        return hidden.units(self.base.terms, params, arrays, direction, size)

    def plain(self, arrays: Readings) -> Readings:
        """Every step is made to rise, and each unit's total is kept as far as may be."""
        size, bare = hidden.typical_change(arrays), replace(arrays, marks={})
        change = self.base.direction(arrays) * arrays.steps(arrays.value, 0.0)
        rises = jnp.maximum(change, size / 4) * arrays.step_mask
        total = jnp.maximum(change.sum(1, keepdims=True), size / 4)
        return self.base.with_rises(
            bare, rises * total / jnp.maximum(rises.sum(1, keepdims=True), size / 4)
        )

    # ---- The likelihood

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        # Where every reading rises, the error cannot be much more than the smallest rise.
        size = hidden.typical_change(arrays)
        least = jnp.min(
            self.base.direction(arrays) * jnp.diff(arrays.value),
            where=arrays.step_mask,
            initial=size,
        )
        noise = self.declare_noise(
            jnp.where(least > 0, jnp.clip(3 * least, 1e-8 * size, size), size)
        )
        return {**self.base.parameters(self.spaced(arrays)), **noise}

    def _each(self, function: Callable, params: Params, arrays: Readings) -> Array:
        method = self.method(arrays)
        found = jax.vmap(lambda unit: function(method, params, unit))(self.units(params, arrays))
        return jnp.where(arrays.mask[:, 1], found, 0.0)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self._each(likelihood.log_likelihood, params, arrays)

    def soundness(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold
    ) -> Soundness:
        method, units = self.method(arrays), self.units(params, arrays)
        own, sound = wearing.filtered(method, params, units, arrays, at, threshold)
        return Soundness(own[:, None], sound[:, None])

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        path_key, gauge_key = jax.random.split(key)
        true = self.base.simulate(path_key, self.own(params), self.plain(arrays)).value
        return self.read(gauge_key, params, arrays, true), way, true, None

    def starts(self, arrays: Readings) -> Params:
        """The base's, each moved to near the maximum of a normal imitation, which is cheap."""
        chart, size = Chart(self.parameters(arrays)), hidden.typical_change(arrays)
        drop = -jnp.min(self.base.direction(arrays) * arrays.steps(arrays.value, 0.0))
        least = jnp.maximum((drop - jnp.max(arrays.marks.get("width", 0.0))) / 6, size / 20)

        def climbed(params: Params) -> Params:
            first = chart.coordinates(params | {"noise_sd": jnp.maximum(least, size / 3)})

            def height(theta: Array) -> Array:
                each = self._each(windows.normal_log_likelihood, chart.params(theta), arrays)
                return each.sum() - 0.02 * ((theta - first) ** 2).sum()

            slopes = newton.differences(height)
            run = iterate(
                lambda state: newton.step(slopes, state, newton.BLUNT), newton.init(first), 40
            )
            found = chart.params(run.state.theta)
            return found | (
                {"noise_sd": jnp.maximum(found["noise_sd"], least)} if self.noise else {}
            )

        return jax.lax.map(climbed, self.base.starts(self.spaced(arrays)))

    def surface(self, arrays: Readings) -> Surface:
        return MonotoneSurface(self, arrays, self.base.terms)

    def surface_under(self, stressed: Model, arrays: Readings, levels: Levels | None) -> Surface:
        return MonotoneSurface(stressed, arrays, self.base.terms)

    def is_identified(self, arrays: Readings) -> Array:
        return self.base.is_identified(self.spaced(arrays))

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        is_smooth = (
            self.noise and call(self, "_roughness", params, arrays) < 0.2 * params["noise_sd"]
        )
        return self.base.remarks(params, data, replace(arrays, marks={})) + [
            "Beside the gauge's error the true paths have next to no scatter of their own. A "
            "general path such as path.linear, or wiener.M2 with noise, may suit them better."
        ] * bool(is_smooth)

    def _roughness(self, params: Params, arrays: Readings) -> Array:
        """A path's own standard deviation at the end of the test."""
        clock = self.base.clock_steps(params, arrays).sum(1).max()
        return jnp.sqrt(self.base.rough_growth(params, clock)[1] * clock)

    # ---- The true paths

    def _atoms(self, params: Params, arrays: Readings, use: Callable, count: int = _GRID) -> Any:
        method = hidden.for_tables(self.method(arrays), count)
        return jax.lax.map(
            lambda unit: use(unit, smoother.smoothed(method, params, unit, count)),
            self.units(params, arrays),
        )

    def _true(self, params: Params, arrays: Readings, level: float) -> Array:
        def summed(_: Unit, atoms: smoother.Atoms) -> Array:
            mean = (atoms.mass * atoms.level).sum(1)
            sd = jnp.sqrt((atoms.mass * (atoms.level - mean[:, None]) ** 2).sum(1))
            return jnp.stack([mean, sd, *atoms.quantiles(0.5 + jnp.array([-level, level]) / 2).T])

        mean, sd, *ends = self._atoms(params, arrays, summed).swapaxes(0, 1)
        mean, *ends = (arrays.value + self.base.direction(arrays) * x for x in (mean, *ends))
        return jnp.stack([mean, sd, jnp.minimum(*ends), jnp.maximum(*ends)])

    def true_paths(
        self, params: Params, data: Dataset, arrays: Readings, level: float
    ) -> pd.DataFrame:
        return true_paths(data, arrays, np.asarray(call(self, "_true", params, arrays, level)))

    def _totals(self, params: Params, arrays: Readings, count: int) -> tuple[Array, Array, Array]:
        """By unit: Λ, and atoms of the true rise with their masses."""

        def last(unit: Unit, atoms: smoother.Atoms) -> tuple[Array, Array, Array]:
            at = unit.real.sum()
            rise = jnp.maximum(unit.rise[-1] + atoms.level[at] - atoms.origin, 0.0)
            return unit.elapsed[-1:], rise * (at > 0), atoms.mass[at]

        return self._atoms(params, arrays, last, count)

    def _effects(self, params: Params, arrays: Readings) -> tuple[OrderedDict, Array]:
        if self.base.has_random_effect:
            clock, rise, mass = self._totals(params, arrays, _GRID)
        else:
            clock = rise = mass = jnp.ones((len(arrays.value), 1))
        columns = self.base.effect_columns(self.base.condition(params, clock, rise)).items()
        return OrderedDict((name, jnp.broadcast_to(x, mass.shape)) for name, x in columns), mass

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        found = jax.device_get(call(self, "_effects", params, arrays))
        return tables.effects(hidden_tables.effects(*found), data)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        """Given a drawn total rise, which is all that the base needs of a path."""
        (rise_key, effect_key), (_, rise, mass) = (
            jax.random.split(key),
            self._totals(params, arrays, 16),
        )
        total = jnp.take_along_axis(
            rise, jax.random.categorical(rise_key, jnp.log(mass))[:, None], 1
        )
        rises = (total + 1e-12 * hidden.typical_change(arrays)) / jnp.maximum(
            arrays.step_mask.sum(1, keepdims=True), 1
        )
        true = self.base.with_rises(self.spaced(arrays), rises * jnp.ones(arrays.step_mask.shape))
        return self.base.draw_effects(effect_key, self.own(params), true)

    def split(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """Of the true path's mean."""
        mean = np.asarray(call(self, "_true", params, arrays, 0.5))[0]
        return self.base.split(params, data, replace(arrays, value=mean, marks={}))

    def _tails(self, params: Params, arrays: Readings) -> Array:
        method = hidden.for_tables(self.method(arrays), _GRID)
        return jax.lax.map(
            lambda unit: smoother.predictive_tails(method, params, unit, _GRID),
            self.units(params, arrays),
        )

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        tails = np.asarray(call(self, "_tails", params, arrays))
        return hidden_tables.residuals(tails, self.as_intervals(arrays), data, arrays)

    # ---- Predictions

    def _unit(
        self, data: Dataset, unit: Hashable, readings: Dataset | None, **options: Any
    ) -> tuple[Origin, hidden.HiddenPassage]:
        """The origin at the unit's last reading, and its passage with no headroom yet."""
        one, direction = self.history(data, unit, readings), float(data.directions()[0])
        if (one.sides != 0).all():
            raise DataError(
                f"Every reading of unit {unit} is censored, so it has no level to count from. "
                f"Give the level at time 0 with {argument('start')}."
            )
        one = one.take(hidden_tables.anchored_rows(one)[0])
        history = padded(self._layout(one, direction)[0], [-1])
        # The base sees a path that rises at every reading, and so counts from the last.
        found = origin(
            self.base,
            self.name,
            data,
            unit,
            replace(one, value=direction * np.arange(len(one))),
            **options,
        )
        note = (
            f"Counted from the last reading of unit {unit}, at {data.when(one.time[-1])}, and from "
            "the true level that all its readings point to."
        )
        found = found._replace(level=float(one.value[-1]), notes=[note, *found.notes[1:]])
        return found, hidden.HiddenPassage(
            0.0,
            found.passage.typical,
            found.passage,
            history,
            direction,
            mean_change(data),
            self.method(history),
        )

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        if unit is None:
            return self.base.outlook(data, threshold, **options)
        limit, (start, passage) = (
            data.per_signal("threshold", threshold),
            self._unit(data, unit, readings, **options),
        )
        history, sign = passage.history, start.direction
        if not self.noise:  # the level is certainly beyond the near end of each reading's interval
            side = sign * marks.sides(history)
            sure = sign * history.value - (side == 0) * history.marks.get("width", 0.0) / 2
            headroom(limit[0], sign * sure[side >= 0].max(), sign, f"unit {unit} is")
        plain = replace(passage.plain, headroom=sign * (limit[0] - history.value[0, 0]))
        return Outlook(
            replace(passage, plain=plain),
            limit,
            np.array([start.level]),
            plain.origin["time"],
            tuple(start.notes),
        )

    def moments(self, params: Params, data: Dataset, times: Any, **options: Any) -> pd.DataFrame:
        return self.base.moments(params, data, times, **options)

    def forecast(
        self,
        params: Params,
        data: Dataset,
        unit: Hashable,
        times: Any,
        level: float,
        **options: Any,
    ) -> pd.DataFrame:
        if unit is None:
            start = origin(self.base, self.name, data, **options)
            atoms = start.atoms(params)
        else:
            start, passage = self._unit(data, unit, options.pop("readings", None), **options)
            atoms = jax.device_get(hidden.present(passage, params))
        return hidden_tables.forecast(start, atoms, params, data, times, level)
