"""Stress on the rate: each unit has the base's parameters, made `faster` by its own AF."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Tabulator
from jaxdeg.contract.preparing import call
from jaxdeg.contract.states import state_of
from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Parameter, Params, Real, resized
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.life.state import Lives, State, by_unit, of_first
from jaxdeg.numerics.precision import to_numpy
from jaxdeg.numerics.sharing import shared
from jaxdeg.stress import checks, groups, layout
from jaxdeg.stress.life import RateScaledPassage, rate_scaled
from jaxdeg.stress.predicting import Predicting, Situation, StressedState
from jaxdeg.stress.segments import Segments


def _remedy() -> str:
    return f"Use {argument('stress_on', 'time')}, in which wear adds up over changing conditions."


@dataclass(frozen=True)
class RateScaled(Predicting):
    """It holds for a stress that never changes within a unit."""

    stress_on: str = "rate"

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        profiles = self.meet(data)[1]
        checks.require_steady(profiles, data, argument("stress_on", "rate"), _remedy())
        arrays, notes = super().layout(data)
        for row in layout.mixed_lines(arrays, profiles.by_row):
            raise DataError(
                f"{argument('stress_on', 'rate')} needs one stress for all the specimens of a "
                f"rig, but block {data.blocks[data.block[row]]} has several. {_remedy()}"
            )
        return arrays, notes

    def grouping(self, arrays: Readings) -> groups.Groups:
        return arrays.conditions.groups or groups.singly(len(arrays.value))

    def _at(self, params: Params, segments: Segments, profile_id: Any = 0) -> Params:
        return rate_scaled(self.base, self.own(params), segments.factors(params)[profile_id, 0])

    def accelerated(
        self, params: Params, arrays: Readings, segments: Any, profile_id: Array
    ) -> tuple[Params, Readings]:
        return self._at(params, segments, profile_id.max()), arrays  # padding is on profile 0

    def by_unit(self, function: Callable, params: Params, arrays: Readings, key: Any = None) -> Any:
        each = self.by_group(function, params, arrays, groups.singly(len(arrays.value)), key=key)
        return jax.tree.map(lambda x: x[:, 0] if x.ndim > 1 else x, each)

    def _factors(self, params: Params, arrays: Readings, profile_id: Array) -> Array:
        """Shaped (unit, signal)."""
        return arrays.conditions.segments.factors(params)[
            jnp.reshape(profile_id, (len(profile_id), -1)).max(1), 0
        ]

    def base_m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        seen = self.seen_whole(params, arrays)[1]
        factors = self._factors(params, arrays, arrays.summary.profile_id)
        factors = factors if factors.shape[1] > 1 else factors[:, 0]
        return self.base.rate_scaled_m_step(self.own(params), moments, seen, factors)

    @shared
    def evened(self, arrays: Readings) -> Readings:
        rough, (sample, profile_id) = self.rough(arrays), self.sample(arrays)
        factors = self._factors(rough, arrays, profile_id) / self.at_centre(rough, arrays)
        between = (1,) * (arrays.value.ndim - 3)
        factors = (
            factors.reshape(len(factors), *between, -1, 1) if arrays.value.ndim > 2 else factors
        )
        first = sample.value[..., :1] if self.follows_units else 0.0
        return self.base.refill(sample, first + (sample.value - first) / factors)

    def recentred(
        self, declared: Mapping[str, Parameter], arrays: Readings
    ) -> dict[str, Parameter]:
        ones = {name: jnp.ones(parameter.shape) for name, parameter in declared.items()}

        def moved(name: str, parameter: Parameter) -> Parameter:
            def mid_test(earlier: Params) -> Params:
                return rate_scaled(
                    self.base, ones | self.own(earlier), self.at_centre(earlier, arrays)
                )

            def at_reference(earlier: Params, value: Array) -> Array:
                value = jnp.broadcast_to(value, parameter.shape)
                return rate_scaled(
                    self.base, ones | {name: value}, 1 / self.at_centre(earlier, arrays)
                )[name]

            def center(earlier: Params) -> Array:
                assert isinstance(parameter, Real)
                return at_reference(earlier, parameter.center_given(mid_test(earlier)))

            def scale(earlier: Params) -> Array:
                size = parameter.scale_given(mid_test(earlier))
                if isinstance(parameter, Covariance):
                    return size * jnp.sqrt(jnp.diag(at_reference(earlier, ones[name])))
                if isinstance(parameter, Real):
                    return at_reference(earlier, size) - at_reference(earlier, 0 * size)
                return at_reference(earlier, size)

            return resized(
                parameter,
                scale=scale,
                **({"center": center} if isinstance(parameter, Real) else {}),
            )

        return {name: moved(name, parameter) for name, parameter in declared.items()}

    def state_in(
        self, situation: Situation, readings: Dataset | None, options: dict[str, Any]
    ) -> State:
        if not situation.segments.is_steady:
            raise DataError(
                f"{argument('stress_on', 'rate')} needs a stress that stays constant, so at can "
                f"neither vary nor move a unit to another level. {_remedy()}"
            )
        data, segments, _, notes = situation
        plain = state_of(self.base, data, readings, options)
        return _RateScaledState(self.name, data, readings, plain, notes, self, by_unit(segments))

    def base_table(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
    ) -> pd.DataFrame:
        """The whole table is made at each level's parameters, and that level's rows are kept."""
        by_row, frame, parts = arrays.conditions.by_row[: len(data)], data.by_reading(), []
        for profile_id in range(by_row.max() + 1):
            own, seen = self.on_host(params, arrays, profile_id)
            table = self.base.table_of(make, own, data, seen)
            flat = table.reset_index()
            keys = [key for key in ("block", "unit") if key in flat]
            wanted = pd.MultiIndex.from_frame(frame.loc[by_row == profile_id, keys])
            rows = np.flatnonzero(pd.MultiIndex.from_frame(flat[keys]).isin(wanted))
            parts.append((rows, table.iloc[rows]))
        rows, tables = zip(*parts, strict=True)
        return pd.concat(tables).iloc[np.argsort(np.concatenate(rows))]


@dataclass(frozen=True, eq=False)
class _RateScaledState(StressedState):
    model: RateScaled
    segments: Segments

    def for_base(self, params: Params) -> Params:
        return to_numpy(call(self.model, "_at", params, of_first(self.segments)))

    def lives(self, threshold: PerSignal, **options: Any) -> Lives:
        found = super().lives(threshold, **options)
        plain = found.passage
        rate_scaled = RateScaledPassage(
            plain.delay, plain.typical, plain, self.segments, self.model.base
        )
        return found._replace(passage=rate_scaled)
