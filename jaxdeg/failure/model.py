"""Any model that follows units, with their failures. It goes between a gauge and a stress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Feature, Model, Tabulator, require_unit_terms
from jaxdeg.contract.wrapper import Wrapper
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params
from jaxdeg.core.readings import Readings
from jaxdeg.data import endings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of
from jaxdeg.data.wording import argument
from jaxdeg.failure import checks, declared, likelihood, records
from jaxdeg.failure.life import FailureState
from jaxdeg.failure.likelihood import cumulative_hazard
from jaxdeg.failure.records import bare, mark
from jaxdeg.life.state import State
from jaxdeg.life.threshold import Threshold, WearSurvival
from jaxdeg.numerics.sampling import without_slope

OPTIONS = ("failure", "link")
KINDS = {
    "wear": (endings.WEAR,),
    "sudden": (endings.SUDDEN,),
    "both": (endings.WEAR, endings.SUDDEN),
}
_OWN = ("log_likelihood", "unit_log_likelihoods", "unit_state", "with_outcomes")
_LOST = ("e_step", "m_step", "rate_scaled_m_step", "conjugate_update")


@dataclass(frozen=True)
class Failing(Wrapper):
    """For wear, the base gives `wear_survival` and `draw_wear`, and its passages `log_survival`.

    Attributes:
        failure: "wear", "sudden" or "both".
        link: Whether the hazard of a sudden failure depends on the level. A path's does by default.
    """

    failure: str = "wear"
    link: bool | None = None

    padded_axes = ()

    def __post_init__(self) -> None:
        one_of("failure", self.failure, KINDS)
        one_of("link", self.link, (None, True, False))
        require_unit_terms(self.base, "A model with failures")
        checks.require_means(self.base, self.failure, self.link)

    @property
    def causes(self) -> tuple[int, ...]:
        return KINDS[self.failure]

    @property
    def wears(self) -> bool:
        return self.failure != "sudden"

    @property
    def has_link(self) -> bool:
        return self.failure != "wear" and self.link is not False and self.base.has_smooth_paths

    def describe(self) -> str:
        ways = ["at a threshold of each unit's own"] if self.wears else []
        if self.failure != "wear":
            ways.append("suddenly, the sooner for their level" if self.has_link else "suddenly")
        return f"{self.base.describe()}; units fail {' or '.join(ways)}"

    def provides(self, method: Feature) -> bool:
        is_lost = method in _LOST or method.startswith("expected")
        return method in _OWN or (not is_lost and self.base.provides(method))

    @property
    def is_costly(self) -> bool:
        return self.base.is_costly or self.failure == "both"

    def own(self, params: Params) -> Params:
        """The base's share of `params`."""
        return {name: x for name, x in params.items() if name not in declared.NAMES}

    # ---- From a table to arrays

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        checks.require_one_path_each(data)
        arrays, notes = self.base.layout(data)
        arrays = records.marked(arrays, data, self.causes)
        return arrays, [*notes, *checks.other_causes(self.failure, self.causes, data)]

    def summarize(self, arrays: Readings) -> Any:
        return self.base.summarize(bare(arrays))

    def check(self, data: Dataset, arrays: Readings) -> None:
        checks.require_failures(self.failure, self.causes, data)
        self.base.check(data, bare(arrays))
        Model.check(self, data, arrays)

    def is_identified(self, arrays: Readings) -> Array:
        cause = jnp.asarray(mark(arrays, "cause"))
        counts = jnp.array([((cause == x) | (cause == endings.EITHER)).sum() for x in self.causes])
        return self.base.is_identified(bare(arrays)) & (counts >= checks.LEAST).all()

    # ---- The likelihood

    def _added(self, arrays: Readings) -> dict[str, Parameter]:
        return declared.parameters(arrays, self.causes, self.has_link)

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        return {**self.base.parameters(bare(arrays)), **self._added(arrays)}

    def starts(self, arrays: Readings) -> Params:
        return declared.completed(self._added(arrays), self.base.starts(bare(arrays)))

    def starts_under(self, stressed: Any, arrays: Readings) -> Params:
        found = self.base.starts_under(replace(stressed, base=self.base), bare(arrays))
        return declared.completed(stressed.parameters(arrays), found)

    def by_unit(self, function: Callable, params: Params, arrays: Readings) -> Any:
        """As for a model under stress."""
        return function(None, params, arrays)

    def objective_on(self, arrays: Readings) -> Objective:
        return self.base.objective_under(self, arrays, None)

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        return self.base.objective_under(stressed, arrays, None)

    def _threshold(self, params: Params, arrays: Readings) -> Threshold | None:
        way, blur = (mark(arrays, name)[0, 0] for name in ("way", "blur"))
        if not self.wears:
            return None
        return Threshold(params["threshold_mean"], params["threshold_sd"], way, blur)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        positions, at, log_width = likelihood.moments_of(arrays)
        given, hazard = (self.own(params), bare(arrays)), jnp.zeros(())
        if self.wears or self.has_link:
            found = self.base.wear_survival(*given, at, self._threshold(params, arrays))
        else:
            found = WearSurvival(self.base.unit_log_likelihoods(*given)[:, None], 0.0)
        if self.failure != "wear":
            ages = at.scales.get("time", records.along(mark(arrays, "calendar"), positions))
            hazard = cumulative_hazard(
                params, ages[:, None], found.curve if self.has_link else None
            )
        return likelihood.log_endings(found, hazard, positions, mark(arrays, "cause")) - log_width

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        path_key, wear_key, sudden_key = jax.random.split(key, 3)
        whole, stop = (
            self.base.refill(records.as_planned(arrays)),
            jnp.asarray(mark(arrays, "stop")),
        )
        worn = struck = jnp.full(stop.shape, jnp.inf)
        if self.wears or self.has_link:
            way = mark(arrays, "way")[0, 0]
            value, way, furthest, curve = self.base.draw_wear(
                path_key, self.own(params), whole, way
            )
        else:
            value = self.base.simulate(path_key, self.own(params), whole).value
        if self.wears:
            own = params["threshold_sd"] * jax.random.normal(wear_key, stop.shape)
            worn = likelihood.worn_at(way * (furthest - params["threshold_mean"] - own))
        if self.failure != "wear":
            ages = whole.scales.get("time", mark(arrays, "calendar"))

            def hazard(position: Array) -> Array:
                age = records.along(ages, position)
                return cumulative_hazard(params, age, curve if self.has_link else None)

            dose = jax.random.exponential(sudden_key, stop.shape)
            struck = likelihood.struck_at(hazard, dose, stop)
        worn, struck = without_slope((worn, struck), "a failure ends a unit's readings")
        outcomes = likelihood.outcomes(arrays, worn, struck)
        return self.refill(self.with_outcomes(arrays, value, outcomes))

    def outcomes_of(self, drawn: Readings) -> Any:
        return records.outcomes_of(drawn)

    def with_outcomes(self, arrays: Readings, value: Array, outcomes: Any) -> Readings:
        return records.with_outcomes(arrays, value, outcomes)

    def faster(self, params: Params, factor: Array) -> Params:
        sooner = {"sudden_scale": params["sudden_scale"] / factor} if self.failure != "wear" else {}
        return params | self.base.faster(params, factor) | sooner

    # ---- Beside other models

    def restrictions(self, null: Model) -> list[str] | None:
        if not isinstance(null, Failing) or null.has_link > self.has_link:
            return None
        found = [] if null.base == self.base else self.base.restrictions(null.base)
        if found is None or self.failure not in (null.failure, "both"):
            return None
        if null.failure != self.failure:
            return [*found, "other"]
        return found + (["interior"] if self.has_link > null.has_link else [])

    def first_readings(self, params: Params, arrays: Readings) -> tuple[float, int] | None:
        return self.base.first_readings(self.own(params), bare(arrays))

    def first_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self.base.first_log_likelihoods(self.own(params), bare(arrays))

    # ---- Tables, which are of the readings alone, and predictions

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return self.base.draw_effects(key, self.own(params), bare(arrays))

    def _seen(
        self, params: Params, data: Dataset, arrays: Readings
    ) -> tuple[Params, Dataset, Readings]:
        return self.own(params), replace(data, failures=None), bare(arrays)

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        self.base.check_estimates(*self._seen(params, data, arrays))

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        few = checks.few_failures(self.causes, data)
        return [*few, *self.base.remarks(*self._seen(params, data, arrays))]

    def table_of(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
    ) -> pd.DataFrame:
        return self.base.table_of(make, *self._seen(params, data, arrays))

    @property
    def has_remaining_life(self) -> bool:
        return True

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        needs_wear = self.wears or self.has_link
        return FailureState(self.name, data, readings, self.base, options, needs_wear)


def with_failures(base: Model, failure: str | None = None, link: bool | None = None) -> Model:
    """`base` itself if there is no `failure`."""
    if failure is None and link is not None:
        raise DataError(f'link goes with {argument("failure", "sudden")} or "both"; give that too.')
    return base if failure is None else Failing(base, failure, link)


def taken_apart(model: Model) -> tuple[Model, dict[str, Any]]:
    """The base, and the options of `with_failures` that give `model` again."""
    if not isinstance(model, Failing):
        return model, {}
    return model.base, {x: getattr(model, x) for x in OPTIONS if getattr(model, x) is not None}
