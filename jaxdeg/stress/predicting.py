"""The everyday side of a model under stress: predictions at given conditions, and its remarks."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.core.model import call
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with, listing
from jaxdeg.data.memory import remembered
from jaxdeg.data.wording import argument
from jaxdeg.life.passage import Outlook
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.stress import layout, service
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.profiles import Profile, Profiles, profiles_of
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.segments import Segments, coefficients


class Situation(NamedTuple):
    """What a prediction is for.

    Attributes:
        data: What the base should start from.
        segments: The stress from time 0 on: for a unit, its past and then its future.
        past: For a population that starts from a reading after time 0, the stress up to that.
    """

    data: Dataset
    segments: Segments
    past: Segments | None
    notes: list[str]


def _late_start(data: Dataset, profiles: Profiles) -> tuple[Dataset, Profile]:
    """Levels read at one time under several stresses are not alike. Take the earliest, mildest."""
    first, directions = np.full(len(profiles.each), np.inf), data.directions()
    np.minimum.at(first, profiles.by_row, data.time)
    for at in np.argsort(first, kind="stable"):
        part = data.take(np.flatnonzero(profiles.by_row == at))
        if len(set(part.signal)) == len(data.signals) and (part.directions() == directions).all():
            return part, profiles.each[at]
    raise DataError(
        "No stress level gives a level to start from. Give the one at time 0 with "
        f"{argument('start')}."
    )


@dataclass(frozen=True)
class Predicting(Stressed):
    """Every prediction takes `at`: constants, a table or a function of time."""

    @abstractmethod
    def under(self, situation: Situation, params: Params) -> tuple[Params, dict[str, Any]]:
        """The parameters and the options with which the base predicts for this situation."""

    @abstractmethod
    def outlook_in(self, situation: Situation, ask: Callable[..., Outlook]) -> Outlook:
        """`ask(**options)` gives the base's outlook."""

    @abstractmethod
    def table(
        self, method: str, params: Params, data: Dataset, arrays: Readings, *args: Any
    ) -> pd.DataFrame:
        """One of the base's tables, with each unit under its own stress."""

    def levels(self, data: Dataset) -> list[dict[str, Any]]:
        return service.tested_levels(self.meet(data)[1])

    @in_float64
    def equivalent_length(self, params: Params, data: Dataset, at: Any) -> float:
        """The time under `at` that ages a unit as the test did its oldest, in any signal."""
        (model, profiles), length = self.meet(data), data.time.max()
        if self.stress_on == "rate" or self.scale != "time":
            return length
        theta = coefficients(model.scheme.slots, params, np)

        def ages(profile: Profile, time: Any) -> np.ndarray:
            """Shaped (time, signal)."""
            rates = np.exp(model.scheme.features(profile.values) @ theta)
            knots = np.concatenate([[0.0], profile.changes, [1e30]])
            totals = np.cumulative_sum(
                np.diff(knots)[:, None] * rates, axis=0, include_initial=True
            )
            return np.column_stack([np.interp(time, knots, total) for total in totals.T])

        lasts = (
            data.time[profiles.by_row == profile_id].max()
            for profile_id in range(len(profiles.each))
        )
        oldest = np.vstack([*map(ages, profiles.each, lasts)]).max(0)
        times = length * np.geomspace(1e-6, 1e12, 4000)
        lived = ages(service.profile_in_service(model.scheme, at, data)[0], times)
        return times[min((lived < oldest).all(1).sum(), len(times) - 1)]

    @remembered
    def _extremes(self, data: Dataset) -> dict[str, np.ndarray]:
        model, profiles = self.meet(data)
        return service.extremes(model.scheme, profiles)

    @in_float64
    def situation(
        self,
        data: Dataset,
        unit: Hashable | None,
        readings: Dataset | None,
        options: dict[str, Any],
    ) -> Situation:
        """This takes `at` out of `options`."""
        if self.shape_by_level:
            raise DataError(
                "With a shape for each level there is no life at another. shape_by_level is for "
                "lr_test; predict from the fit without it."
            )
        (model, profiles), at = self.meet(data), options.pop("at", None)
        scheme, past = model.scheme, None
        if at is None and unit is None:
            example = service.tested_levels(profiles)[0]
            raise DataError(
                f"Life depends on {listing(scheme.columns)}, so give the conditions: such as "
                f"{argument('at', example)}."
            )
        if at is not None:
            profile, note = service.profile_in_service(scheme, at, data, unit)
            if self.scale != "time" and len(profile.changes):
                raise DataError(f"With stress on {self.scale}, at must be constant.")
        if unit is not None and self.follows_units:
            one = (data if readings is None else readings).only(unit)
            own = profiles_of(one, scheme.columns, self.scale)
            scheme.settled(one, own)  # which checks its stresses
            if at is None:
                profile = Profile(np.zeros(0), {n: x[-1:] for n, x in own.each[0].values.items()})
                note = f"The stress stays at the unit's last: {in_words(profile.level(0))}."
            whole = own.each[0].then(np.nanmax(one.scales[self.scale]), profile)
        elif unit is not None:
            raise DataError("Remaining life has no meaning in a destructive test; use lifetime().")
        else:
            whole, is_late = profile, data.time[data.begins_path()].any()
            counts_from_them = self.follows_units and not self.base.provides(
                "first_log_likelihoods"
            )
            if counts_from_them and is_late and options.get("start") is None:
                data, before = _late_start(data, profiles)
                past = scheme.segments([before])
        notes = [note, *service.reach_notes(scheme, self._extremes(data), profile)]
        return Situation(data, scheme.segments([whole]), past, notes)

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        situation = self.situation(data, unit, readings, options)

        def ask(**more: Any) -> Outlook:
            where = situation.data, threshold, unit, readings
            return call_with(self.inner.outlook, self.name, *where, **options, **more)

        found = self.outlook_in(situation, ask)
        return found._replace(notes=(*situation.notes, *found.notes))

    def _predict(
        self, method: str, params: Params, data: Dataset, whose: Any, *args: Any, **options: Any
    ) -> Any:
        situation = self.situation(data, whose, options.get("readings"), options)
        params, more = self.under(situation, params)
        return getattr(self.inner, method)(params, situation.data, *args, **options, **more)

    def moments(self, params: Params, data: Dataset, times: Any, **options: Any) -> pd.DataFrame:
        return self._predict("moments", params, data, options.get("unit"), times, **options)

    def forecast(
        self,
        params: Params,
        data: Dataset,
        unit: Hashable,
        times: Any,
        level: float,
        **options: Any,
    ) -> pd.DataFrame:
        return self._predict("forecast", params, data, unit, unit, times, level, **options)

    def distribution(self, params: Params, data: Dataset, time: float, **options: Any) -> Any:
        return self._predict("distribution", params, data, options.get("unit"), time, **options)

    def rates(self, params: Params, data: Dataset, unit: Hashable, **options: Any) -> Any:
        return self._predict("rates", params, data, unit, unit, **options)

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        return self.table("effects", params, self._laid_out(data), arrays)

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        return self.table("residuals", params, self._laid_out(data), arrays)

    def split(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        return self.table("split", params, data, arrays)

    def true_paths(
        self, params: Params, data: Dataset, arrays: Readings, level: float
    ) -> pd.DataFrame:
        return self.table("true_paths", params, data, arrays, level)

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        return self.inner.unit_index(self._laid_out(data), self.whole(arrays, np))

    def _laid_out(self, data: Dataset) -> Dataset:
        regrouped = layout.regrouped(self.inner, data, self.meet(data)[1])
        return replace(regrouped, time=data.time)

    def _what_changes(
        self, params: Params, arrays: Readings, profile_id: Any
    ) -> tuple[Params, Any]:
        own, seen = self.seen_whole(params, arrays, profile_id)
        return own, (seen.scales, seen.summary)

    def on_host(
        self, params: Params, arrays: Readings, profile_id: Any = None
    ) -> tuple[Params, Readings]:
        """What the base sees of all the units, on their own profiles or else on `profile_id`."""
        profile_id = (
            arrays.summary.profile_id
            if profile_id is None
            else np.full_like(arrays.summary.profile_id, profile_id)
        )
        own, (scales, summary) = to_numpy(call(self, "_what_changes", params, arrays, profile_id))
        return own, replace(arrays, scales=scales, summary=summary, conditions=None)

    def first_readings(self, params: Params, arrays: Readings) -> tuple[float, int] | None:
        return self.inner.first_readings(*self.on_host(params, arrays))

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        if self.base.provides("check_estimates"):
            own, seen = self.on_host(params, arrays)
            self.inner.check_estimates(own, data, seen)

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        model, profiles = self.meet(data)
        notes = [f"The other parameters hold at the reference, {in_words(model.reference)}."]
        for law in model.scheme.laws:
            is_plain = law.form == "arrhenius" and law.columns[0] not in data.stress_units
            if is_plain and law.unit == "C":
                notes.append(f"{law.name} is taken to be in degrees Celsius.")
            if (
                law.form != "factor"
                and not callable(law.form)
                and (params[law.parameter] < 0).any()
            ):
                notes.append(f"Wear slows as {law.name} rises. Check that this is what you expect.")
        if self.shape_by_level:
            each = (f"{at + 1} is {in_words(c.level(0))}" for at, c in enumerate(profiles.each))
            notes.append(f"Level {'; '.join(each)}.")
        own, seen = self.on_host(params, arrays)
        return [*notes, *self.inner.remarks(own, data, seen)]
