"""Stress on time: the base runs on the age τ(t) = ∫ AF ds, and needs to know nothing of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Tabulator
from jaxdeg.contract.states import state_of
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params, Transform, resized, stretch_key
from jaxdeg.core.readings import Readings, planned
from jaxdeg.data.dataset import Dataset
from jaxdeg.life.state import State, by_unit
from jaxdeg.numerics.sharing import shared
from jaxdeg.stress import layout
from jaxdeg.stress.life import Ageing
from jaxdeg.stress.predicting import Predicting, Situation, StressedState


@shared
def _stretch(factor: Array, common: Array) -> Array:
    return jnp.squeeze(factor / common)


@dataclass(frozen=True)
class TimeScaled(Predicting):
    """Cumulative exposure."""

    def accelerated(
        self, params: Params, arrays: Readings, segments: Any, profile_id: Array
    ) -> tuple[Params, Readings]:
        ages = segments.integral(segments.factors(params), profile_id, arrays.scales[self.scale])
        signals = ages.shape[-1]
        if (key := planned(self.scale)) in arrays.marks:
            ahead = segments.integral(segments.factors(params), profile_id, arrays.marks[key])
            arrays = replace(arrays, marks=arrays.marks | {key: ahead[..., 0]})
        if signals > 1:  # each signal keeps the ages of its own θ
            ages = (ages * jnp.eye(signals)[:, None]).sum(-1, keepdims=True)
        return self.own(params), self.with_scale(arrays, ages[..., 0])

    def by_unit(self, function: Callable, params: Params, arrays: Readings, key: Any = None) -> Any:
        return function(key, *self.seen_whole(params, arrays))

    def base_m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        own, seen = self.seen_whole(params, arrays)
        return self.base.m_step(own, moments, seen)

    def _common(self, arrays: Readings) -> Array:
        """The rough AF mid-test, as one number for all signals."""
        return jnp.exp(jnp.log(self.at_centre(self.rough(arrays), arrays)).mean())

    @shared
    def evened(self, arrays: Readings) -> Readings:
        rough, segments = self.rough(arrays), arrays.conditions.segments
        sample, profile_id = self.sample(arrays)
        aged = self.accelerated(rough, sample, segments, profile_id)[1]
        each = self._common(arrays) / self.at_centre(rough, arrays)
        return (
            self.with_scale(aged, aged.scales[self.scale] * each[:, None])
            if len(each) > 1
            else aged
        )

    def objective_on(self, arrays: Readings) -> Objective:
        at = arrays.conditions
        is_plain = at.segments.is_steady and not self.shape_by_level
        if at.groups is None or not is_plain or layout.signals(arrays) > 1:
            return super().objective_on(arrays)
        profile_id = jnp.asarray(arrays.summary.profile_id)[at.groups.lines[:, 0]].reshape(
            len(at.groups.lines), -1
        )
        transform = Transform(self._added(arrays))
        levels = Levels(
            scale=self.scale,
            stacked=arrays.summary.stacked,
            features=(jnp.asarray(at.segments.features)[profile_id[:, 0], 0] - at.centre)
            / at.spread,
            offset=at.centre / at.spread,
            sample=self.evened(arrays),
            start=transform.coordinates(self.rough(arrays)),
            transform=transform,
        )
        return self.base.objective_under(self, arrays, levels)

    def is_identified(self, arrays: Readings) -> Array:
        """Ages can tell apart two scales that run together in time."""
        rough, segments = self.rough(arrays), arrays.conditions.segments
        aged = self.accelerated(rough, self.whole(arrays), segments, arrays.summary.profile_id)[1]
        return self.base.is_identified(aged)

    def recentred(
        self, declared: Mapping[str, Parameter], arrays: Readings
    ) -> dict[str, Parameter]:
        common = self._common(arrays)

        def stretched(size: Callable) -> Callable:
            def given(earlier: Params) -> Any:
                factor = _stretch(self.at_centre(earlier, arrays), common)
                return size(earlier | {stretch_key(self.scale): factor})

            return given

        def moved(parameter: Parameter) -> Parameter:
            sizes = {name: getattr(parameter, name, None) for name in ("scale", "center")}
            return resized(
                parameter, **{name: stretched(x) for name, x in sizes.items() if callable(x)}
            )

        return {name: moved(parameter) for name, parameter in declared.items()}

    def state_in(
        self, situation: Situation, readings: Dataset | None, options: dict[str, Any]
    ) -> State:
        data, segments, past, notes = situation
        exposure = Ageing(by_unit(segments), past, self.scale, len(data.signals))
        plain = state_of(self.base, data, readings, options | {"exposure": exposure})
        return StressedState(self.name, data, readings, plain, notes)

    def base_table(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
    ) -> pd.DataFrame:
        own, seen = self.on_host(params, arrays)
        return self.base.table_of(make, own, data, seen)
