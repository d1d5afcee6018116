"""Any monotone family behind a gauge. It wires the filter of `gauge.rising` to the contract."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract import tables
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params, Transform
from jaxdeg.core.readings import Readings, padded, paths, require_one_signal, require_paths
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.data.gauge import as_fitted
from jaxdeg.data.wording import argument
from jaxdeg.families.monotone import hidden, rising, state, wearing
from jaxdeg.families.monotone.search import MonotoneObjective
from jaxdeg.gauge import marks
from jaxdeg.gauge.gauged import Gauged
from jaxdeg.gauge.rising import likelihood, smoother, windows
from jaxdeg.gauge.rising.unit import Method, Unit
from jaxdeg.life.state import State, counted_from
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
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
        arrays, notes = self._layout(data, data.directions()[0])
        if not arrays.step_mask.any() and len(data.units) > 1:
            raise DataError(
                "Too few readings: no unit has a reading after its first that is not censored. Add "
                f"readings, or give the level at time 0 with {argument('start')}."
            )
        return arrays, notes

    def _layout(self, data: Dataset, direction: float) -> tuple[Readings, list[str]]:
        require_one_signal(data, self.name)
        require_paths(data, self.name)
        rows, notes = rising.anchored_rows(data)
        if not len(rows):
            raise _no_level("")
        if not self.noise:
            rising.require_no_falls(data, direction, self.name)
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

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        assert threshold is not None
        method, units = self.method(arrays), self.units(params, arrays)
        own, sound = wearing.filtered(method, params, units, arrays, at, threshold)
        return WearSurvival(own[:, None], sound[:, None])

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        path_key, gauge_key = jax.random.split(key)
        true = self.base.simulate(path_key, self.own(params), self.plain(arrays)).value
        return self.read(gauge_key, params, arrays, true), way, true, None

    def starts(self, arrays: Readings) -> Params:
        """The base's, each moved to near the maximum of a normal imitation, which is cheap."""
        transform, size = Transform(self.parameters(arrays)), hidden.typical_change(arrays)
        drop = -jnp.min(self.base.direction(arrays) * arrays.steps(arrays.value, 0.0))
        least = jnp.maximum((drop - jnp.max(arrays.marks.get("width", 0.0))) / 6, size / 20)

        def ascended(params: Params) -> Params:
            first = transform.coordinates(params | {"noise_sd": jnp.maximum(least, size / 3)})

            def height(theta: Array) -> Array:
                each = self._each(windows.normal_log_likelihood, transform.params(theta), arrays)
                return each.sum() - 0.02 * ((theta - first) ** 2).sum()

            slopes = newton.differences(height)
            run = iterate(
                lambda state: newton.step(slopes, state, newton.DIFFERENCES_SCALE),
                newton.init(first),
                40,
            )
            found = transform.params(run.state.theta)
            return found | (
                {"noise_sd": jnp.maximum(found["noise_sd"], least)} if self.noise else {}
            )

        return jax.lax.map(ascended, self.base.starts(self.spaced(arrays)))

    def objective_on(self, arrays: Readings) -> Objective:
        return MonotoneObjective(self, arrays, self.base.terms)

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        return MonotoneObjective(stressed, arrays, self.base.terms)

    def is_identified(self, arrays: Readings) -> Array:
        return self.base.is_identified(self.spaced(arrays))

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        is_smooth = (
            self.noise and call(self, "_roughness", params, arrays) < 0.2 * params["noise_sd"]
        )
        notes = self.base.remarks(params, data, replace(arrays, marks={}))
        if is_smooth:
            notes.append(
                "Beside the gauge's error the true paths have next to no scatter of their own. A "
                "general path such as path.linear, or wiener.M2 with noise, may suit them better."
            )
        return notes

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

    def true_levels(self, params: Params, arrays: Readings, level: float) -> tables.Columns:
        found = np.asarray(call(self, "_true", params, arrays, level))
        return dict(zip(("mean", "sd", "lower", "upper"), found, strict=True))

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

    def unit_effects(self, params: Params, arrays: Readings) -> tables.Columns:
        """Averaged over the atoms. A spread takes in that of its mean."""
        columns, mass = jax.device_get(call(self, "_effects", params, arrays))
        found = {name: (mass * x).sum(1) for name, x in columns.items()}
        for name in (name for name in columns if f"{name}_sd" in columns):
            squares = columns[f"{name}_sd"] ** 2 + (columns[name] - found[name][:, None]) ** 2
            found[f"{name}_sd"] = np.sqrt((mass * squares).sum(1))
        return found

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

    def scale_parts(self, params: Params, arrays: Readings) -> tables.Columns:
        """Of the true path's mean."""
        mean = np.asarray(call(self, "_true", params, arrays, 0.5))[0]
        return self.base.scale_parts(params, replace(arrays, value=mean, marks={}))

    def _tails(self, params: Params, arrays: Readings) -> Array:
        method = hidden.for_tables(self.method(arrays), _GRID)
        return jax.lax.map(
            lambda unit: smoother.predictive_tails(method, params, unit, _GRID),
            self.units(params, arrays),
        )

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        """An interval's is drawn from its range, always alike, so that it is standard normal."""
        below, above = np.moveaxis(np.exp(np.asarray(call(self, "_tails", params, arrays))), -1, 0)
        inside = self.as_intervals(arrays)[:, 1:] * np.maximum(1 - below - above, 0.0)
        share = np.random.default_rng(0).random(arrays.row.max() + 1)[arrays.row[:, 1:]]
        tails = np.array([below + share * inside, above + (1 - share) * inside])
        shares = tails / (below + above + inside + 1e-300)
        return tables.scores_of_steps(*np.log(shares.clip(1e-300)))

    # ---- Predictions

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        if readings is None:
            return self.base.unit_state(data, None, **options)
        readings, direction = as_fitted(readings, data), data.directions()[0]
        for at in np.flatnonzero(np.bincount(readings.unit, readings.sides == 0) == 0):
            raise _no_level(f"of unit {readings.units[at]} ")
        readings = readings.take(rising.anchored_rows(readings)[0])
        history = padded(self._layout(readings, direction)[0], [-1])
        # The base sees paths that rise at every reading, and so counts from the last.
        steady = replace(readings, value=direction * np.arange(len(readings)))
        plain = state.state(self.base, self.name, data, steady, **options)
        note = (
            f"{counted_from(data, readings, plain.time[0])}, and from the true level that all its "
            "readings point to."
        )
        known = {
            "readings": readings,
            "level": history.value[:, -1],
            "notes": [note, *plain.notes[1:]],
        }
        return state.FilteredState(
            **vars(plain) | known, history=history, method=self.method(history)
        )


def _no_level(whose: str) -> DataError:
    return DataError(
        f"Every reading {whose}is censored, so there is no level to count from. Give the level at "
        f"time 0 with {argument('start')}."
    )
