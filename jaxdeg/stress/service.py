"""The conditions that a prediction is for, and how far they lie from those of the test."""

import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.alignment import stress_unit
from jaxdeg.data.dataset import Dataset, is_missing
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.tables.history import read_history
from jaxdeg.stress.laws import label
from jaxdeg.stress.profiles import Profile, Profiles, merged
from jaxdeg.stress.scheme import Scheme, in_words

OUTSIDE = "lies outside the tested range"
MOST_LEVELS = 12  # beyond this many, the tested levels are summed up in three
_SAMPLES = 2**15  # of a function of time
_REACH = 1e5  # lengths of the test, up to which it is sampled


def _from_table(
    scheme: Scheme, table: Any, data: Dataset, unit: Hashable | None
) -> tuple[Profile, str]:
    records, units, _ = read_history(table, scheme.columns, temperature="")
    size = measures.factor(units["time"], data.names.get("time_unit", ""), "The time in at")
    values = {}
    for name in scheme.columns:
        if not headers.has(name, list(records)):
            raise DataError(
                f"at lacks {name}. Give a column for each of {listing(scheme.columns, 20)}."
            )
        own, law = headers.find("stress", name, list(records)), scheme.law_of(name)
        record = records[own]
        rows = np.flatnonzero((record.owner == str(unit)) | (len(set(record.owner)) == 1))
        rows = rows[record.time[rows] > 0]
        if not len(rows):
            raise DataError(
                "The table in at must hold one unit's conditions, with a row after time 0. Each "
                "row gives the stress up to its time."
            )
        time, values[name] = size * record.time[rows], record.value[rows]
        for at in np.flatnonzero(is_missing(values[name])):
            raise DataError(f"The table in at has no {name} at time {time[at]:g}. Fill it in.")
        to = law.unit if law.form == "arrhenius" else stress_unit(data, name)
        values[name] = stress.expressed(values[name], name, units[own] or measures.stated(own), to)
    scheme.require_possible(values, lambda at: f"in at, at time {time[at]:g}")
    profile = merged(time[:-1], values)
    return profile, (
        f"The stress follows the given table, and after time {time[-1]:g} stays at its last row: "
        f"{in_words(profile.level(-1))}."
    )


def _from_function(scheme: Scheme, function: Callable, span: float) -> tuple[Profile, str]:
    """Each segment takes its value at a point that never falls in step with a cycle."""
    ends = span / 20 * np.sinh(np.linspace(0, np.arcsinh(20 * _REACH), _SAMPLES + 1))
    times = ends[:-1] + np.diff(ends) * (np.arange(1, _SAMPLES + 1) * (5**0.5 - 1) / 2 % 1)

    def named(result: Any) -> dict[str, Any]:
        is_bare = not isinstance(result, Mapping) and len(scheme.columns) == 1
        return scheme.matched(
            {scheme.columns[0]: result} if is_bare else result, "the result of at"
        )

    first = scheme.level(named(function(times[0].item())), "the result of at")
    try:
        table = {
            name: np.broadcast_to(x, times.shape) for name, x in named(function(times)).items()
        }
    except (TypeError, ValueError):  # it takes one time at a time
        rows = [function(time) for time in times.tolist()]
        table = named(pd.DataFrame(rows).to_dict("list") if isinstance(rows[0], Mapping) else rows)
    values = {name: np.asarray(table[name], x.dtype) for name, x in first.items()}
    scheme.require_possible(values, lambda at: f"in at, at time {times[at]:g}")
    return merged(ends[1:-1], values), "The stress follows the given function of time."


def is_constant(at: Any) -> bool:
    """A dict that holds neither functions nor a column of times."""
    if not isinstance(at, Mapping) or any(map(callable, at.values())):
        return False
    return not (
        any(map(np.ndim, at.values())) and any(headers.weight("time", str(x)) > 1 for x in at)
    )


def profile_in_service(
    scheme: Scheme, at: Any, data: Dataset, unit: Hashable | None = None
) -> tuple[Profile, str]:
    """From constants, a table or a function of time; with a note. `data` is the test's."""
    profile, note = _profile(scheme, at, data, unit)
    _require_same_scales(profile.values, data)
    return profile, note


def _require_same_scales(values: Mapping[str, Any], data: Dataset) -> None:
    tested = {**data.conditions, **{name: x.value for name, x in data.history.items()}}
    for name, given in values.items():
        if (
            headers.has(name, list(tested))
            and np.isfinite(numbers := pd.to_numeric(np.ravel(given), "coerce")).any()
        ):
            stress.require_same_scale(
                name, tested[headers.find("stress", name, list(tested))], numbers
            )


def _profile(scheme: Scheme, at: Any, data: Dataset, unit: Hashable | None) -> tuple[Profile, str]:
    span = data.time.max()
    if is_constant(at):
        _require_same_scales(at, data)  # before a law refuses it for a lesser reason
        profile = Profile(np.zeros(0), scheme.level(at, "at"))
        return profile, f"The stress is {in_words(profile.level(0))}."
    if isinstance(at, Mapping):
        if any(map(callable, at.values())):
            return _from_function(
                scheme, lambda t: {n: x(t) if callable(x) else x for n, x in at.items()}, span
            )
    elif callable(at):
        return _from_function(scheme, at, span)
    elif not (isinstance(at, str | os.PathLike) or hasattr(at, "columns")):
        raise DataError(
            f"at must be a dict of {listing(scheme.columns)}, a table of them by time, or a "
            f"function of time, not {at!r}."
        )
    return _from_table(scheme, at, data, unit)


def may_differ_by_unit(at: Any) -> bool:
    """A table may have rows for each unit."""
    if isinstance(at, Mapping):
        return not (is_constant(at) or any(map(callable, at.values())))
    return not callable(at)


def tested_levels(profiles: Profiles) -> list[dict[str, Any]]:
    """Every combination in the test; if there are many, the lowest, middle and highest values."""
    table = pd.DataFrame(profiles.values())
    levels = table.drop_duplicates().sort_values(list(table))
    if len(levels) > MOST_LEVELS:
        ordered = pd.DataFrame({name: np.sort(table[name].to_numpy()) for name in table})
        levels = ordered.iloc[[0, len(table) // 2, -1]].drop_duplicates()
    return levels.to_dict("records")


def extremes(scheme: Scheme, profiles: Profiles) -> dict[str, np.ndarray]:
    """The few tested conditions at which a stress, or a law's measure of it, is least or most."""
    tested, laws = profiles.values(), [law for law in scheme.laws if law.form != "factor"]
    measures = [
        x for law in laws for x in (law.features(tested)[:, 0], *(tested[n] for n in law.columns))
    ]
    rows = [end(x) for x in measures for end in (np.argmin, np.argmax)]
    return {name: x[rows] for name, x in tested.items()}


def reach_notes(scheme: Scheme, tested: dict[str, np.ndarray], profile: Profile) -> list[str]:
    """How far a prediction lies outside the tested range of each stress, on its law's scale."""
    notes = []
    for law in scheme.laws:
        if law.form == "factor":
            continue
        known, wanted = law.features(tested)[:, 0], law.features(profile.values)[:, 0]
        beyond = np.maximum(known.min() - wanted, wanted - known.max())
        if beyond.max() > 1e-9 * np.ptp(known) > 0:
            level = in_words({name: profile.level(beyond.argmax())[name] for name in law.columns})
            ranges = ", ".join(
                f"{label(min(tested[n]))} to {label(max(tested[n]))}" for n in law.columns
            )
            notes.append(
                f"{level} {OUTSIDE} ({ranges}), by "
                f"{beyond.max() / np.ptp(known):.2g} times that range's width on the scale of its "
                "law. Life there rests on the law, and on the same kind of wear."
            )
    return notes
