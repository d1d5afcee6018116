"""A model that stands in front of another, as a transformed distribution does of its base."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from jax import Array

from jaxdeg.core.capabilities import Every, capability
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Parameter, Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal


@dataclass(frozen=True)
class Wrapper(Every):
    """Passes on to `base` all that does not depend on the likelihood. Wrappers nest.

    A subclass adds its parameters, and says how the likelihood differs from the base's.
    """

    base: Model

    _holds_defaults = True

    @property
    def inner(self) -> Every:
        return capability(self.base, Every)

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def scales(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.scales

    @property
    def padded_axes(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.base.padded_axes

    @property
    def _has_unit_terms(self) -> bool:  # type: ignore[override]
        return self.base._has_unit_terms

    @property
    def follows_units(self) -> bool:  # type: ignore[override]
        return self.inner.follows_units

    @property
    def takes_repeats(self) -> bool:  # type: ignore[override]
        return self.inner.takes_repeats

    @property
    def is_costly(self) -> bool:
        return self.inner.is_costly

    @property
    def rule(self) -> str:
        return self.inner.rule

    @property
    def may_refine(self) -> bool:
        return self.inner.may_refine

    def refined(self, arrays: Readings) -> Model | None:
        finer = self.inner.refined(arrays)
        return finer and replace(self, base=finer)

    def other_starts(self, params: Params) -> list[Params]:
        return self.inner.other_starts(params)

    def with_usual_rule(self) -> Model:
        base = self.inner.with_usual_rule()
        return self if base is self.base else replace(self, base=base)

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        base = self.inner.behind_gauge(noise, filter_nodes)
        return self if base is self.base else replace(self, base=base)

    def suited_to(self, readings: Dataset | Readings) -> Model:
        base = self.inner.suited_to(readings)
        return self if base is self.base else replace(self, base=base)

    def as_intervals(self, arrays: Readings) -> Any:
        return self.inner.as_intervals(arrays)

    @abstractmethod
    def parameters(self, arrays: Readings) -> Mapping[str, Parameter]: ...

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        return self.base.layout(data)

    def modelled(self, arrays: Readings) -> Any:
        return self.base.modelled(arrays)

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        return self.inner.design(params, units, times, **options)

    def simulation_notes(self, params: Params) -> list[str]:
        return self.inner.simulation_notes(params)

    def is_identified(self, arrays: Readings) -> Array:
        return self.inner.is_identified(arrays)

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        return self.inner.unit_index(data, arrays)

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        return self.inner.axis_labels(signals, size)

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        return self.inner.derived(params, signals)

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Any:
        return self.inner.outlook(data, threshold, unit, readings, **options)
