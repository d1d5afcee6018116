"""The everyday side of a model under stress: predictions at given conditions, and its remarks."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.contract.model import Tabulator
from jaxdeg.contract.preparing import call
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.life.state import Lives, State, Wrapped, last_by_unit
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.stress import layout, service
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.profiles import Profile, Profiles, profiles_of
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.segments import Segments, coefficients


@dataclass(frozen=True, eq=False)
class StressedState(Wrapped):
    """The base's state, and `notes` on the stress of the first unit."""

    plain: State
    notes: list[str]

    @property
    def base(self) -> State:
        return self.plain

    def lives(self, threshold: PerSignal, **options: Any) -> Lives:
        found = self.plain.lives_with(threshold, options)
        return found._replace(notes=[*self.notes, *found.notes])


class Situation(NamedTuple):
    """What a prediction is for.

    Attributes:
        data: What the base should start from.
        segments: Each unit's stress from time 0 on: its past and then its future.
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
    def state_in(
        self, situation: Situation, readings: Dataset | None, options: dict[str, Any]
    ) -> State:
        """From the base's state, for which the `options` are."""

    @abstractmethod
    def base_table(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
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

    def _in_service(self, data: Dataset, at: Any, unit: Hashable | None) -> tuple[Profile, str]:
        profile, note = service.profile_in_service(self.meet(data)[0].scheme, at, data, unit)
        if self.scale != "time" and len(profile.changes):
            raise DataError(f"With stress on {self.scale}, at must be constant.")
        return profile, note

    def _notes(self, data: Dataset, future: Profile, note: str) -> list[str]:
        model, profiles = self.meet(data)
        tested = service.extremes(model.scheme, profiles)
        return [note, *service.reach_notes(model.scheme, tested, future)]

    def _of_new_unit(self, data: Dataset, at: Any, has_start: bool) -> Situation:
        model, profiles = self.meet(data)
        if at is None:
            raise DataError(
                f"Life depends on {listing(model.scheme.columns)}, so give the conditions: such as "
                f"{argument('at', service.tested_levels(profiles)[0])}."
            )
        (future, note), past = self._in_service(data, at, None), None
        notes = self._notes(data, future, note)
        counts_from_first = self.follows_units and not self.base.provides("first_log_likelihoods")
        if counts_from_first and data.time[data.begins_path()].any() and not has_start:
            data, before = _late_start(data, profiles)
            past = model.scheme.segments([before])
        return Situation(data, model.scheme.segments([future]), past, notes)

    def _of_units(self, data: Dataset, readings: Dataset, at: Any) -> Situation:
        scheme = self.meet(data)[0].scheme
        own = profiles_of(readings, scheme.columns, self.scale)
        scheme.settled(readings, own)  # which checks their stresses
        which = last_by_unit(readings, own.by_row).astype(int)
        pasts, now = (
            [own.each[x] for x in which],
            last_by_unit(readings, readings.scales[self.scale]),
        )
        if at is None:
            lasts = [
                Profile(np.zeros(0), {n: x[-1:] for n, x in y.values.items()}) for y in own.each
            ]
            futures = [lasts[x] for x in which]
            note = f"The stress stays at the unit's last: {in_words(futures[0].level(0))}."
        elif service.may_differ_by_unit(at):
            each = [self._in_service(data, at, unit) for unit in readings.units]
            futures, note = [profile for profile, _ in each], each[0][1]
        else:
            future, note = self._in_service(data, at, None)
            futures = [future] * len(pasts)
        segments = scheme.segments(list(map(Profile.then, pasts, now, futures)))
        return Situation(data, segments, None, self._notes(data, futures[0], note))

    @in_float64
    def unit_state(
        self, data: Dataset, readings: Dataset | None, at: Any = None, **options: Any
    ) -> State:
        if self.shape_by_level:
            raise DataError(
                "With a shape for each level there is no life at another. shape_by_level is for "
                "lr_test; predict from the fit without it."
            )
        if isinstance(at, Mapping) and (own := {x: at[x] for x in self.conditions if x in at}):
            at = {name: x for name, x in at.items() if name in self.scheme.columns} or None
            options["at"] = own
        if readings is None:
            situation = self._of_new_unit(data, at, options.get("start") is not None)
        else:
            situation = self._of_units(data, readings, at)
        return self.state_in(situation, readings, options)

    def table_of(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
    ) -> pd.DataFrame:
        return self.base_table(make, params, self._laid_out(data), arrays)

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        return self.base.unit_index(self._laid_out(data), self.whole(arrays, np))

    def _laid_out(self, data: Dataset) -> Dataset:
        regrouped = layout.regrouped(self.base, data, self.meet(data)[1])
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
        return self.base.first_readings(*self.on_host(params, arrays))

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        if self.base.provides("check_estimates"):
            own, seen = self.on_host(params, arrays)
            self.base.check_estimates(own, data, seen)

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
        return [*notes, *self.base.remarks(own, data, seen)]
