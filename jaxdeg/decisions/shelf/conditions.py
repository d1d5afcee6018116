"""The parts of a stability study: each product under each condition, and which are long-term."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import storage, stress
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.data.wording import argument

# The warmest that each kind of storage may be, in °C. Anything warmer is an accelerated test.
WARMEST = {"freezer": -5.0, "refrigerator": 12.0, "room": 33.0}
_AS_LONG = 0.9  # of the longest, for a condition to count as followed equally long


class Part(NamedTuple):
    """One combination of the study's factors.

    Attributes:
        labels: Its level of each.
        product: Those of them, such as a pack or a strength, that are no storage condition.
        celsius: NaN if it is not known, as is `humidity`.
        rows: Of the data.
        period: The time of its last result.
    """

    title: str
    labels: tuple[str, ...]
    product: tuple[str, ...]
    celsius: float
    humidity: float
    rows: np.ndarray
    period: float

    @property
    def storage(self) -> str | None:
        """None where the temperature is unknown, or too high for any."""
        return next((name for name, most in WARMEST.items() if self.celsius <= most), None)

    @property
    def is_hot(self) -> bool:
        return self.celsius > WARMEST["room"]

    @property
    def may_be_intermediate(self) -> bool:
        """30 °C at 65% is either that or a long-term condition. A damper one is long-term."""
        return 28 <= self.celsius <= WARMEST["room"] and not self.humidity > 70


def _factors(data: Dataset) -> pd.DataFrame:
    """By row, as text: the stresses, and the groups that the units fall into."""
    columns = {
        name: x if x.dtype == object else np.array([f"{y:g}" for y in x], object)
        for name, x in data.conditions.items()
    }
    for name, own in data.groups.items():
        columns[name] = np.array([own.get(str(x), "") for x in data.units], object)[data.unit]
    return pd.DataFrame(columns, range(len(data)))


def _climate(data: Dataset, name: str, label: str) -> tuple[float, float]:
    """What one level of one factor says of the temperature and the humidity."""
    unit = data.stress_units.get(name, "")
    if name in data.conditions and data.conditions[name].dtype != object:
        if stress.kind(name, unit) == "temperature":
            return stress.convert(float(label), unit or "C", "C"), np.nan
        if stress.kind(name, unit) == "humidity":
            return np.nan, float(label) * (100 if float(label) <= 1 else 1)
    return storage.climate(name, label)


def parts_of(data: Dataset) -> list[Part]:
    factors = _factors(data)
    climates = {
        name: {x: _climate(data, name, x) for x in factors[name].unique()} for name in factors
    }
    products = [name for name, x in climates.items() if np.isnan(list(x.values())).all()]
    varied = [name for name, x in climates.items() if len(x) > 1]
    found = []
    for rows in factors.assign(_=0).groupby([*factors, "_"], sort=False).indices.values():
        own = factors.iloc[rows[0]]
        known = [(np.nan, np.nan), *(climates[name][x] for name, x in own.items())]
        celsius, humidity = np.fmax.reduce(known).tolist()
        title = ", ".join(f"{name} {own[name]}" for name in varied)
        labels, product = tuple(own), tuple(own[products])
        found.append(Part(title, labels, product, celsius, humidity, rows, data.time[rows].max()))
    return found


def _picked(parts: list[Part], condition: str) -> list[Part]:
    """Those with every label that the user named, or with the temperature in it."""
    wanted = {x.strip().casefold() for x in str(condition).split(",")}
    found = [x for x in parts if wanted <= {label.casefold() for label in x.labels}]
    celsius, humidity = storage.climate("condition", str(condition))
    found = found or [
        x for x in parts if x.celsius == celsius and not abs(x.humidity - humidity) > 0
    ]
    if not found:
        labels = dict.fromkeys(label for x in parts for label in x.labels)
        rest = (
            suggest(condition, labels) if labels else f"Name its column with {argument('stress')}."
        )
        raise DataError(f"The study has no condition {condition!r}. {rest}")
    return found


def long_term(parts: list[Part], kept: str | None, condition: str | None) -> list[Part]:
    """Those that the shelf life must hold for. The user may have said how the product is `kept`,
    or picked a `condition`. Otherwise it is kept in the way that was followed the longest."""
    if condition is not None:
        return _picked(parts, condition)
    mild = [x for x in parts if not x.is_hot] or parts
    longest = max(x.period for x in mild)
    ways = {kept} if kept else {x.storage for x in mild if x.period >= _AS_LONG * longest}
    found = [x for x in mild if x.storage in {*ways, None}]
    if not found:
        raise DataError(
            f"{argument('storage', kept)} was given, but the study is at "
            f"{listing(dict.fromkeys(f'{x.celsius:g} °C' for x in parts))}. Leave it out."
        )
    return found
