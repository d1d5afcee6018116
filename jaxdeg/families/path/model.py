"""Lu and Meeker's general path: h(y) = h(curve(t)) + ε, with parameters that vary between units."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.covariance import correlations
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.families.path import checks, em, layout, life, likelihood, mixed, spread, starts, state
from jaxdeg.families.path.objective import PathObjective
from jaxdeg.families.path.specification import Specification
from jaxdeg.gauge import marks
from jaxdeg.life.state import Columns, State
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import outer

_TO_FAILURE = ("growth", "runaway", "knee", "spline")  # units may end at their own times


@dataclass(frozen=True)
class Path(Specification):
    """A smooth curve for each unit, read with a normal error. What is None is taken from the data.

    Attributes:
        curve: A preset's name, or a JAX function of time and then of each parameter by name.
        random: The parameters that vary between units: jointly normal, in logs if positive.
        fixed: Parameters to hold at given values.
        positive: The parameters that are above 0. In your own curve, all but `level` and those
            whose default is not.
        response: The scale on which errors are normal: "identity", "log" or "sqrt".
        clock: For "linear", the clock that it is linear in.
        nodes: The quadrature's nodes on each axis; 1 is Laplace's method.
        direction: 1 if the readings rise, -1 if they fall.
        destructive: Whether each reading is of another specimen.
        batch: In a destructive test, whether each block has an effect.
        robust: Whether errors follow Student's t, so that a dip or a typo costs little.
        knots: For "spline", their number.
    """

    # ---- From a table to arrays

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        is_plain = self.destructive is None and "cov" not in params and not self.random
        return layout.design(
            params, self.destructive or is_plain, self.form.sign, units, times, **options
        )

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        form = self.suited_to(data).form
        found = layout.layout(form, self.name, data)
        checks.require_positive(form, self.name, data.take(gauge.real_rows(data)))
        return found

    def modelled(self, arrays: Readings) -> Any:
        return arrays.mask

    def as_intervals(self, arrays: Readings) -> Any:
        return marks.as_intervals(arrays)

    def check(self, data: Dataset, arrays: Readings) -> None:
        checks.require_support(self.suited_to(data).form, self.name, data, arrays)
        super().check(data, arrays)

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        if self.curve == "saturating":
            checks.require_levelling(self.form, params, arrays)

    # ---- Pure functions

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        return starts.parameters(self.suited_to(arrays).form, arrays)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        each = likelihood.lines(self.form, arrays)
        if self.is_exact and each.cells is None:
            return mixed.log_likelihoods(self.form, params, each)
        nodes, long = self._nodes(arrays.value.shape[1]), layout.long_lines(arrays)
        return likelihood.log_likelihoods(self.form, nodes, params, each, *long)

    def first_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        each = likelihood.lines(self.form, arrays)
        first = jax.tree.map(lambda x: x[:, :1], each)
        return likelihood.log_likelihoods(self.form, self._nodes(1), params, first)

    @staticmethod
    def _by_line(model: Any, arrays: Readings) -> starts.ByLine:
        if isinstance(model, Path):
            return lambda function, params: function(params, arrays)
        return lambda function, params: model.by_unit(
            lambda _, *seen: function(*seen), params, arrays
        )

    def starts(self, arrays: Readings) -> Params:
        return self.starts_under(self, arrays)

    def starts_under(self, stressed: Any, arrays: Readings) -> Params:
        transform, form = Transform(stressed.parameters(arrays)), self.suited_to(arrays).form
        pooled = arrays = starts.tamed(form, arrays)
        if stressed is self and form.random and self.curve in _TO_FAILURE:
            pooled = starts.in_step(form, arrays)
        by_line, together = (self._by_line(stressed, x) for x in (arrays, pooled))
        return starts.search(form, transform, by_line, together, arrays.mask.sum())

    def other_starts(self, params: Params) -> list[Params]:
        return starts.others(self.form, params)

    def refit_start(self, truth: Params) -> Params:
        return truth

    def objective_on(self, arrays: Readings) -> Objective:
        return self.objective_under(self.suited_to(arrays), arrays, None)

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        if not stressed.is_costly:
            return Objective(stressed, arrays)
        return PathObjective(
            stressed, arrays, self.suited_to(arrays).form, self._by_line(stressed, arrays)
        )

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Any = None) -> tuple:
        form, (effect_key, error_key) = self.form, jax.random.split(key)
        effects = (
            sampling.normal(effect_key, (len(arrays.value), 1, form.size)) @ form.root(params).T
        )
        error = form.error.from_normal(sampling.normal(error_key, arrays.value.shape))
        value = form.h_inverse(form.mean(params, arrays.time, effects) + params["noise_sd"] * error)

        def curve(ages: Array) -> Array:
            return life.true_level(
                form, params, ages, jnp.expand_dims(effects, range(2, ages.ndim))
            )

        return marks.shown(arrays, value), form.sign, curve(arrays.time), curve

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        return self.refill(arrays, self.draw_wear(key, params, arrays)[0])

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        nodes = self._nodes(arrays.value.shape[1])
        return life.wear_survival(self.form, nodes, params, arrays, at, threshold)

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        return self.expected_across(params, arrays, truth, arrays)

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        if self.robust:
            raise self._lacks("formula for its expected information with robust errors")
        form = self.suited_to(arrays).form
        return likelihood.expected(
            form, params, likelihood.lines(form, arrays), truth, likelihood.lines(form, lived)
        )

    def e_step(self, params: Params, arrays: Readings) -> em.Moments:
        return em.e_step(self.form, max(self._nodes(arrays.value.shape[1]), 3), params, arrays)

    def m_step(self, params: Params, moments: em.Moments, arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))

    def rate_scaled_m_step(
        self, params: Params, moments: em.Moments, arrays: Readings, factors: Array
    ) -> Params:
        return em.m_step(self.form, self.improve, params, moments, arrays, factors)

    def faster(self, params: Params, factor: Array) -> Params:
        form, moved = self.form, {"rate": params["rate"] * factor}
        if "rate" in form.random and "rate" not in form.positive:
            both = jnp.where(np.array(form.random) == "rate", factor, 1.0)
            moved["cov"] = params["cov"] * outer(both, both)
        return params | moved

    def _own(self, params: Params, effects: Array) -> OrderedDict:
        if not self.form.size:
            raise self._lacks("random effects")
        own = self.form.own(params, effects)
        return OrderedDict(
            {name: own[name] for name in self.form.random} or {"block": effects[..., 0]}
        )

    def _effects(self, params: Params, arrays: Readings) -> tuple[OrderedDict, Array]:
        effects, weights = self.e_step(params, arrays)
        return self._own(params, effects), weights

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        """From the normal law that has each line's mean and covariance."""
        effects, weights = self.e_step(params, arrays)
        mean = (weights[..., None] * effects).sum(1, keepdims=True)
        mixed = jnp.sqrt(weights) * sampling.normal(key, weights.shape)
        return dict(self._own(params, mean[:, 0] + (mixed[..., None] * (effects - mean)).sum(1)))

    # ---- Tables and predictions

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        return self.form.random if size == len(self.form.random) else signals

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        form = self.form
        names = [f"log {x}" if x in form.positive else x for x in form.random]
        sd, corr = correlations(params["cov"]) if "cov" in params else (np.zeros(0), np.zeros(0))
        pairs = itertools.combinations(range(len(sd)), 2)
        return {f"sd[{name}]": x for name, x in zip(names, sd, strict=False)} | {
            f"corr[{names[i]}, {names[j]}]": corr[i, j] for i, j in pairs
        }

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        notes = [f"{name} is fixed at {x:g}." for name, x in self.form.fixed]
        if len(self.form.random) > 1:
            sd = np.sqrt(np.diag(params["cov"]))
            if not sd.all() or np.linalg.eigvalsh(params["cov"] / np.outer(sd, sd))[0] < 1e-6:
                notes.append(
                    "cov is singular: some combination of the random parameters does not vary "
                    f"between units. Naming fewer in {argument('random')} may fit as well."
                )
        return notes

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        if self.form.batch:
            return pd.Index(data.blocks, name="block")
        return pd.Index(data.units, name="unit").take(
            data.unit[arrays.row[:, 0]] if self.destructive else np.arange(len(data.units))
        )

    def unit_effects(self, params: Params, arrays: Readings) -> Columns:
        own, weights = jax.device_get(call(self, "_effects", params, arrays))
        columns = {}
        for name, x in own.items():
            columns[name] = (weights * x).sum(1)
            columns[f"{name}_sd"] = np.sqrt((weights * (x - columns[name][:, None]) ** 2).sum(1))
        return columns

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        return np.asarray(spread.innovations(self.form, params, arrays))

    def true_levels(self, params: Params, arrays: Readings, level: float) -> Columns:
        if self.destructive:
            raise DataError(
                "A destructive test follows no unit, so there is no true path; see moments()."
            )
        found = spread.behind(self.form, params, arrays, level, spread.points(self.form, 2**11))
        mean, sd, _, lower, upper = np.asarray(found)
        return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        return state.state(self.form, self.layout, self.name, data, readings, **options)
