"""New readings in the terms of those that were fitted: their units of measure, and their ages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing

CONVERTED = "To match the fit,"
FAR_OFF = 5.0  # the factor in level that no difference between units explains


def stress_unit(data: Dataset, name: str) -> str:
    """The unit of measure that the data states for a stress, or ""."""
    own = [x for x in {**data.conditions, **data.history} if headers.has(name, [x])]
    return data.stress_units.get(own[0]) or measures.stated(own[0]) if own else ""


def units_of(data: Dataset) -> dict[str, str]:
    return {
        "time": data.names.get("time_unit", ""),
        "value": measures.stated(data.names.get("value", "")),
        "usage": measures.stated(data.names.get("usage", ""), is_time=True),
    }


def _stem(name: str) -> str:
    """A signal's name without its unit of measure."""
    unit = headers.plain(measures.stated(name))
    return headers.plain(name).removesuffix(f" {unit}")


def _namesake(name: str, signals: Sequence[str]) -> str:
    """The one of `signals` that differs from this name in its unit alone; or the name itself."""
    found = [x for x in signals if _stem(x) == _stem(name)]
    return found[0] if len(found) == 1 else name


def in_units(readings: Dataset, units: Mapping[str, str]) -> tuple[Dataset, list[str]]:
    """With its signals named and measured as in `units`; and those of them whose unit of measure
    is stated on one side alone."""
    names = [_namesake(x, list(units)) for x in readings.signals]
    names = names if len(set(names)) == len(names) else list(readings.signals)
    own, wanted = [readings.unit_of(x) for x in readings.signals], map(units.get, names)
    each = [(name, a, b or "") for name, a, b in zip(names, own, wanted, strict=True)]
    sizes = np.array([measures.factor(a, b, f"The {x} of the new readings") for x, a, b in each])
    changed = [f"{x} from {a} into {b}" for (x, a, b), n in zip(each, sizes, strict=True) if n != 1]
    found = replace(
        readings,
        signals=tuple(names),
        value=readings.value * sizes[readings.signal],
        resolution=tuple(np.multiply(readings.resolution, sizes)) if readings.resolution else (),
        start=tuple(np.multiply(readings.start, sizes)) if readings.start else (),
        signal_units={name: b or a for name, a, b in each if a or b},
    )
    unsure = [name for name, a, b in each if name in units and bool(a) != bool(b)]
    return _noted(found, changed), unsure


def _noted(data: Dataset, changed: list[str]) -> Dataset:
    note = f"{CONVERTED} converted {'; '.join(dict.fromkeys(changed))}."
    return replace(data, notes=(*data.notes, note)) if changed else data


def other_scale(name: str, ratio: float) -> DataError:
    return DataError(
        f"The new readings of {name} are about {ratio:.2g} times the fitted ones, and only one of "
        "the two files states a unit of measure. State it in both headers, as in 'wear (mm)', or "
        "convert the column."
    )


def _require_like_levels(readings: Dataset, fitted: Dataset, name: str) -> None:
    """Set the size of the new readings beside that of the fitted ones at the same ages."""
    new, old = (
        x.take(np.flatnonzero(x.signal == x.signals.index(name))) for x in (readings, fitted)
    )
    order = np.argsort(old.time, kind="stable")
    near = pd.Series(np.abs(old.value[order])).rolling(2 * len(old.units), 1, center=True)
    low, usual, high = (
        np.interp(new.time, old.time[order], x) for x in (near.min(), near.median(), near.max())
    )
    later = np.maximum(new.time / max(old.time.max(), 1e-300), 1.0)
    size = np.abs(new.value).sum()
    if fitted.stresses:  # wear in service may be far slower than under any tested stress
        low = np.full(len(new), np.abs(old.value).min())
    is_large = size > max(2 * high @ later, FAR_OFF * usual @ later)
    is_small = size < min(low.sum() / 2, usual.sum() / FAR_OFF)
    if (is_large or is_small) and size and usual.any():
        raise other_scale(fitted.called(name), size / usual.sum())


def _in_scales(readings: Dataset, fitted: Dataset) -> Dataset:
    """With time, usage and stresses in the fitted units."""
    own, wanted = units_of(readings), units_of(fitted)
    sizes = {
        x: measures.factor(own[x], wanted[x], f"The {x} of the new readings")
        for x in ("time", "usage")
    }
    changed = [f"{x} from {own[x]} into {wanted[x]}" for x in sizes if sizes[x] != 1]
    units = dict(readings.stress_units)

    def expressed(name: str, values: np.ndarray) -> np.ndarray:
        unit, to = stress_unit(readings, name), stress_unit(fitted, name)
        found = stress.expressed(values, name, unit, to)
        if not np.array_equal(found, values, equal_nan=values.dtype != object):
            changed.append(f"{name} from {unit} into {to}")
            units[name] = to
        return found

    conditions = {name: expressed(name, x) for name, x in readings.conditions.items()}
    history = {
        name: x._replace(time=x.time * sizes["time"], value=expressed(name, x.value))
        for name, x in readings.history.items()
    }
    found = replace(
        readings,
        time=readings.time * sizes["time"],
        usages={name: x * sizes["usage"] for name, x in readings.usages.items()},
        conditions=conditions,
        history=history,
        stress_units=units,
        names={**readings.names, **{x: own for x, own in fitted.names.items() if x != "value"}},
        first_dates={unit: x * sizes["time"] for unit, x in readings.first_dates.items()},
        failures=readings.failures
        and {k: x.moved(0, sizes["time"]) for k, x in readings.failures.items()},
    )
    return _noted(found, changed)


def _ends(data: Dataset, signal: str) -> pd.DataFrame:
    """By the unit's label as text: its first and last level, and its last time."""
    rows = np.flatnonzero(data.signal == data.signals.index(signal))
    table = pd.DataFrame({"value": data.value[rows], "time": data.time[rows]})
    paths = table.groupby(np.array(list(map(str, data.units)), object)[data.unit[rows]])
    return paths.agg(first=("value", "first"), last=("value", "last"), end=("time", "last"))


def _from_first_dates(readings: Dataset, fitted: Dataset) -> Dataset:
    """Dated readings of a fitted unit are aged from its first date in the fit, not from theirs."""
    shared = [x for x in fitted.signals if x in readings.signals]
    if not (readings.first_dates and shared):
        return readings
    units = _ends(fitted, shared[0]).join(
        _ends(readings, shared[0])["first"].rename("now"), how="inner"
    )
    ages = units.index.map(
        lambda x: readings.first_dates.get(x, np.nan) - fitted.first_dates.get(x, np.nan)
    )
    units["age"], worn = ages.to_numpy(float), units["now"] - units["first"]
    share = worn / (units["last"] - units["first"])
    for unit in units.index[units["age"].isna() & (share > 0.5)][:1]:
        raise DataError(
            f"The dates of unit {unit} begin when it was already worn, and the fit does not know "
            "its first date. Give its readings from the first on, or give ages in place of dates."
        )
    for unit in units.index[units["age"] < 0][:1]:
        raise DataError(
            f"Unit {unit} has dates before its first in the fit, from which its age counts. Fit "
            "again with all of its readings, or if it is another unit, give it another label."
        )
    is_new = (units["age"] > units["end"]) & (share < 0.25)
    moved = units["age"][(units["age"] > 0) & ~is_new].to_dict()
    notes = []
    if moved:
        notes.append(
            f"{CONVERTED} the ages of {counted(len(moved), 'unit')} count from their first dates "
            f"in it: {listing(moved)}."
        )
    if is_new.any():
        notes.append(
            f"{CONVERTED} units that start over after its last date are taken as new ones under "
            f"old labels: {listing(units.index[is_new])}."
        )
    shift = np.array([moved.get(str(x), 0.0) for x in readings.units])
    return replace(
        readings,
        time=readings.time + shift[readings.unit],
        first_dates={k: x - moved.get(k, 0.0) for k, x in readings.first_dates.items()},
        failures=readings.failures
        and {k: x.moved(-moved.get(k, 0.0)) for k, x in readings.failures.items()},
        notes=(*readings.notes, *notes),
    )


def aligned(readings: Dataset, fitted: Dataset) -> Dataset:
    """Converted where both state a unit, with a note. Refused where the two are unrelated, or where
    one side alone states a unit and the levels plainly disagree."""
    readings, unsure = in_units(
        _in_scales(readings, fitted), {x: fitted.unit_of(x) for x in fitted.signals}
    )
    readings = _from_first_dates(readings, fitted)
    for name in unsure:
        _require_like_levels(readings, fitted, name)
    return readings
