"""From a table's stress columns, and any history, to the fields of a `Dataset`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.dataset import Dataset, History, is_missing
from jaxdeg.data.errors import DataError, Question, counted, listing, one_of
from jaxdeg.data.files.cells import MISSING
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.cells import Conventions, Place
from jaxdeg.data.tables.columns import measured
from jaxdeg.data.tables.layouts import Long
from jaxdeg.data.wording import argument

_SHORT = 0.05  # of a history's length
_KELVIN_OR_NOT = (250.0, 450.0)  # for the coolest level of a temperature with no scale


def parse(
    column: pd.Series, name: str, place: Place, style: Conventions, temperature: str | None
) -> tuple[np.ndarray, str]:
    """Numbers or else labels, and their unit of measure if the cells or the header give one.

    A `temperature` of "" leaves a bare temperature's scale open, and asks nothing.
    """
    unit, written = stress.unit_in_header(name), ""
    if (found := measured(column)) is not None:
        units = set(map(stress.suffix, found))
        if len({each.lower() for each in units}) > 1:
            raise DataError(
                f"The column {name!r} mixes units of measure ({', '.join(sorted(units))}). Write "
                "it in one."
            )
        unit, written = (
            min(units),
            max(x[0] for x in found) + ("°" if any("°" in x[0] for x in found) else ""),
        )
        bare = {x: stress.MEASURED.sub(r"\1", cells.label(x)) for x in pd.unique(column)}
        column = column.astype(object).map(bare)
    elif not style.holds_numbers(column):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        labels = ["" if x.lower() in MISSING else x for x in map(cells.label, distinct)]
        return np.array(labels, object)[codes], ""
    values = style.numbers(column, name, place)
    if temperature:
        one_of("temperature", temperature, stress.TEMPERATURES)
        is_other = stress.meaning(name, unit, values, written) not in (unit, None)
        is_open = stress.kind(name) in ("temperature", None) and not is_other
        if is_open and unit in ("", *stress.TEMPERATURES.values()):
            return values, stress.TEMPERATURES[temperature]
    if (meant := stress.meaning(name, unit, values, written)) is None:
        scale = next(word for word, letter in stress.TEMPERATURES.items() if letter == unit)
        raise Question(
            f"Cells such as {written} in {name!r} may be no temperatures. If they are, give "
            f"{argument('temperature', scale)}. If not, take the {unit} out of them.",
            {"temperature": scale},
        )
    (low, high), coolest = _KELVIN_OR_NOT, np.fmin.reduce(values)
    is_bare = not unit and temperature is None and stress.kind(name) == "temperature"
    if is_bare and low <= coolest <= high and coolest < np.fmax.reduce(values):
        raise Question(
            f"The temperatures in {name!r}, {coolest:g} to {np.fmax.reduce(values):g}, could be "
            f"in kelvin or in Celsius. Give {argument('temperature', 'kelvin')} or "
            f"{argument('temperature', 'celsius')}.",
            {"temperature": "kelvin"},
        )
    return values, meant


def _filled(column: np.ndarray, labels: dict[str, np.ndarray]) -> tuple[np.ndarray, int]:
    """Fill the gaps of each unit that has one level in all its other rows; and count them."""
    if not (gaps := is_missing(column)).any():
        return column, 0
    owners = pd.MultiIndex.from_arrays([labels[r] for r in ("block", "unit") if r in labels])
    known = pd.Series(column).mask(gaps).groupby(owners.factorize()[0], sort=False)
    fills = gaps & (known.transform("nunique") == 1).to_numpy()
    first = known.transform("first").to_numpy(column.dtype)
    return np.where(fills, first, column), int(fills.sum())


def columns_of(
    long: Long, style: Conventions, temperature: str | None, asked: list[str], remarks: Remarks
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each stress by row, and its unit of measure. One that was not `asked` for may be dropped."""
    columns, units = {}, {}
    for name, cell in long.columns.get("stress", {}).items():
        if name in ("time", "value", "unit", "signal", "block", "usage"):
            raise DataError(f"A stress may not be called {name!r}. Rename the column.")
        try:
            columns[name], units[name] = parse(cell, name, long.place, style, temperature)
        except DataError as error:
            if headers.has(name, asked) or isinstance(error, Question):
                remarks.questions.append(error)
                columns[name] = np.where(
                    cell.isna(), np.nan, pd.factorize(cell)[0]
                )  # to go on with
            else:
                remarks.warn(f"The column {name!r} looks like a stress, but was not used. {error}")
    return columns, units


def without_gaps(
    columns: dict[str, np.ndarray], labels: dict[str, np.ndarray], remarks: Remarks
) -> dict[str, np.ndarray]:
    filled = {name: _filled(column, labels) for name, column in columns.items()}
    for name, (_, count) in filled.items():
        if count:
            remarks.note(f"Filled {counted(count, 'gap')} in {name!r} with the unit's only level.")
    return {name: column for name, (column, _) in filled.items()}


def with_unread_rows(
    unit: np.ndarray, time: np.ndarray, conditions: dict[str, np.ndarray]
) -> dict[str, History]:
    """A row with no reading still says what a changing stress was, up to its time."""
    history, owner = {}, np.array([str(label) for label in unit], object)
    for name, column in conditions.items():
        rows = np.flatnonzero(time >= 0)
        rows = rows[np.lexsort((time[rows], pd.factorize(owner[rows])[0]))]
        if (pd.Series(column[rows]).groupby(owner[rows]).nunique() > 1).any():
            history[name] = History("unit", owner[rows], time[rows], column[rows])
    return history


def _held(record: History, data: Dataset) -> tuple[History, float]:
    """A log that stops just short of a reading keeps its last value; and the longest such gap."""
    labels, codes = data.owners(record.by)
    needed = pd.Series(data.time).groupby(np.array([str(x) for x in labels])[codes]).max()
    last = np.flatnonzero(np.append(record.owner[1:] != record.owner[:-1], True))
    time = record.time.copy()
    gaps = needed.reindex(record.owner[last]).to_numpy() - time[last]
    is_short = (gaps > 0) & (gaps <= _SHORT * time[last])
    time[last[is_short]] = needed[record.owner[last[is_short]]]
    return record._replace(time=time), gaps.max(where=is_short, initial=0.0)


def with_history(data: Dataset, records: dict, units: dict, unused: list[str]) -> Dataset:
    """`units` has the history's unit of "time" too."""
    note, units = f"The history gives {listing(records, 10)}.", dict(units)
    own, wanted = units.pop("time"), data.names.get("time_unit", "")
    if (size := measures.factor(own, wanted, "The history's time")) != 1:
        records = {name: x._replace(time=x.time * size) for name, x in records.items()}
        note += f" Its times were turned from {own} into {wanted}."
    note += f" Its columns not used: {listing(unused, 10)}." if unused else ""
    held = {name: _held(record, data) for name, record in records.items()}
    records = {name: record for name, (record, _) in held.items()}
    if gap := max(gap for _, gap in held.values()):
        note += f" It ends up to {gap:g} before a unit's last reading, and is held until then."
    kept = {name: x for name, x in data.conditions.items() if not headers.has(name, list(records))}
    earlier = {name: x for name, x in data.history.items() if name in kept}
    known = {**data.stress_units, **{name: unit for name, unit in units.items() if unit}}
    notes = (*data.notes, note)
    return replace(
        data, conditions=kept, history=earlier | records, stress_units=known, notes=notes
    )
