"""A model's laws together with their reference: from stresses to features."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdeg.core.readings import bucket
from jaxdeg.data import headers, stress
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.stress.laws import Law, label
from jaxdeg.stress.profiles import Profile, Profiles, column_of
from jaxdeg.stress.segments import ENDLESS, Segments, Slots


def in_words(level: Mapping[str, Any]) -> str:
    """Such as "temp_c 40, volts 5"."""
    return ", ".join(f"{n} {x if isinstance(x, str) else f'{x:.6g}'}" for n, x in level.items())


@dataclass(frozen=True)
class Scheme:
    """`reference` is x₀, by column. Until `settled`, it may lack columns and laws may be open."""

    laws: tuple[Law, ...]
    reference: tuple[tuple[str, Any], ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for law in self.laws for name in law.columns))

    @property
    def slots(self) -> Slots:
        return tuple((law.parameter, law.levels[1:]) for law in self.laws)

    def law_of(self, column: str) -> Law:
        """The first that reads a column."""
        return next(law for law in self.laws if column in law.columns)

    def matched(self, given: Mapping[str, Any], argument: str) -> dict[str, Any]:
        """A user's dict, under the model's own spelling of the columns."""
        if not isinstance(given, Mapping):
            raise DataError(f"Give {argument} as a dict by stress: {listing(self.columns)}.")
        for name in (name for name in given if not headers.has(name, self.columns)):
            raise DataError(f"{argument} names no stress {name!r}. {suggest(name, self.columns)}")
        return {headers.find("stress", name, self.columns): x for name, x in given.items()}

    def level(self, given: Mapping[str, Any], argument: str) -> dict[str, np.ndarray]:
        """One checked value of every stress, each as an array of length 1."""
        given, values = self.matched(given, argument), {}
        for name in self.columns:
            law = self.law_of(name)
            if name not in given:
                raise DataError(
                    f"{argument} lacks {name}. Give all of {listing(self.columns, 20)}."
                )
            is_label = law.form == "factor" or (
                isinstance(dict(self.reference).get(name), str) and callable(law.form)
            )
            if is_label and np.ndim(given[name]) == 0:
                values[name] = np.array([label(given[name])], object)
                continue
            values[name] = np.array([stress.number(given[name], law.unit)])
            if not np.isfinite(values[name][0]):
                raise DataError(f"{name} in {argument} must be one number, not {given[name]!r}.")
        self.require_possible(values, lambda _: f"in {argument}")
        return values

    def require_possible(
        self, values: Mapping[str, np.ndarray], where: Callable[[int], str]
    ) -> None:
        for law in self.laws:
            law.require_possible(values, where)

    def settled(self, data: Dataset, profiles: Profiles) -> Scheme:
        """With its laws and reference complete, and the data's stresses checked against them."""
        values, laws = profiles.values(), []
        for law in self.laws:
            unit = data.stress_units.get(column_of(data, law.columns[0]), "")
            laws.append(law.settled(values[law.columns[0]], unit))
            if law.form == "arrhenius" and unit and laws[-1].unit != unit:
                raise DataError(
                    f"The model has {law.name} in {law.unit}, and the data in {unit}. Convert it."
                )
        lowest = {name: np.unique(x)[:1].tolist()[0] for name, x in values.items()}
        draft, owners = Scheme(tuple(laws), tuple(lowest.items())), profiles.owners()

        def where(at: int) -> str:
            rows = (profiles.by_row == owners[at]) & ((data.time > 0) | (not data.time.any()))
            return f"for unit {data.units[data.unit[rows.argmax()]]}"

        draft.require_possible(values, where)
        reference = draft.level(
            lowest | self.matched(dict(self.reference), "reference"), "reference"
        )
        return Scheme(draft.laws, tuple((name, x.tolist()[0]) for name, x in reference.items()))

    def features(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """g(x) - g(x₀), along a new last axis."""
        origin = {
            n: np.array([x], object if isinstance(x, str) else float) for n, x in self.reference
        }
        each = [law.features(values, xp) - law.features(origin, xp)[0] for law in self.laws]
        return xp.concatenate(each, -1)

    def segments(self, each: Sequence[Profile]) -> Segments:
        profiles = Profiles(list(each), np.zeros(0))
        owners, features = profiles.owners(), self.features(profiles.values())
        segment = np.arange(len(owners)) - np.searchsorted(owners, owners)
        shape = (len(each), bucket(int(segment.max()) + 1))
        begins, padded = np.full(shape, ENDLESS), np.zeros((*shape, features.shape[-1]))
        begins[owners, segment] = np.concatenate([np.append(0.0, c.changes) for c in each])
        padded[owners, segment] = features
        return Segments(begins, padded, self.slots)
