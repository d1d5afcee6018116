"""A model that stands in front of another, as a transformed distribution does of its base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import pandas as pd
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset


@dataclass(frozen=True)
class Wrapper(Model):
    """Passes on to `base` all that does not depend on the likelihood. Wrappers nest.

    A subclass adds its parameters, and says how the likelihood differs from the base's.
    """

    base: Model

    def around(self, base: Model) -> Self:
        """The same wrapper in front of another base."""
        return self if base is self.base else replace(self, base=base)

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def scales(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.scales

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.conditions

    @property
    def padded_axes(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.base.padded_axes

    @property
    def has_unit_terms(self) -> bool:
        return self.base.has_unit_terms

    @property
    def has_smooth_paths(self) -> bool:
        return self.base.has_smooth_paths

    @property
    def follows_units(self) -> bool:
        return self.base.follows_units

    @property
    def takes_repeats(self) -> bool:
        return self.base.takes_repeats

    @property
    def has_remaining_life(self) -> bool:
        return self.base.has_remaining_life

    @property
    def has_forecasts(self) -> bool:
        return self.base.has_forecasts

    @property
    def is_costly(self) -> bool:
        return self.base.is_costly

    @property
    def holds_nodes(self) -> bool:
        return self.base.holds_nodes

    @property
    def rule(self) -> str:
        return self.base.rule

    @property
    def may_refine(self) -> bool:
        return self.base.may_refine

    def refined(self, arrays: Readings) -> Model | None:
        finer = self.base.refined(arrays)
        return finer and self.around(finer)

    def with_usual_rule(self) -> Model:
        return self.around(self.base.with_usual_rule())

    def with_knots(self, data: Dataset) -> Model:
        return self.around(self.base.with_knots(data))

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        return self.around(self.base.behind_gauge(noise, filter_nodes))

    def suited_to(self, readings: Dataset | Readings) -> Model:
        return self.around(self.base.suited_to(readings))

    def other_starts(self, params: Params) -> list[Params]:
        return self.base.other_starts(params)

    def refit_start(self, truth: Params) -> Params | None:
        return self.base.refit_start(truth)

    def as_intervals(self, arrays: Readings) -> Any:
        return self.base.as_intervals(arrays)

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        return self.base.layout(data)

    def modelled(self, arrays: Readings) -> Any:
        return self.base.modelled(arrays)

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        return self.base.design(params, units, times, **options)

    def simulation_notes(self, params: Params) -> list[str]:
        return self.base.simulation_notes(params)

    def is_identified(self, arrays: Readings) -> Array:
        return self.base.is_identified(arrays)

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        return self.base.unit_index(data, arrays)

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        return self.base.axis_labels(signals, size)

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        return self.base.derived(params, signals)


W = TypeVar("W", bound=Wrapper)


def layer(model: Model, kind: type[W]) -> W | None:
    """The wrapper of this kind in a model, if it has one."""
    while isinstance(model, Wrapper):
        if isinstance(model, kind):
            return model
        model = model.base
    return None


def process_of(model: Model) -> Model:
    """What is inside all of a model's wrappers."""
    return process_of(model.base) if isinstance(model, Wrapper) else model
