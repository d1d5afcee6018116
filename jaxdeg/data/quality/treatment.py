"""What a fit does about the findings of screening: it acts on the plain ones, and asks about
the rest."""

from dataclasses import replace

import numpy as np

from jaxdeg.data.dataset import Dataset, History
from jaxdeg.data.errors import Question, listing
from jaxdeg.data.quality import mending
from jaxdeg.data.quality.screening import Findings
from jaxdeg.data.wording import argument


def _ask(data: Dataset, found: Findings) -> None:
    keep = f"To take every reading as it stands, give {argument('keep_all', True)}."
    if len(found.leaps):
        raise Question(
            f"A last reading leaps far beyond all the others: {mending.shown(data, found.leaps)}. "
            "The life depends on whether the unit failed there or the reading is a mistake. For a "
            f"mistake, give {argument('leave_out', 'suspects')}. {keep}",
            {"leave_out": "suspects"},
        )
    if len(found.setbacks):
        raise Question(
            f"The wear goes back, but does not start over as a new unit's would: from "
            f"{mending.drops(data, found.setbacks)}. The life depends on why. If the unit was "
            f"renewed, give {argument('renewals', 'auto')}. If its readings cannot be trusted, "
            f"name it in {argument('leave_out')}. {keep}",
            {"renewals": "auto"},
        )


def _less(data: Dataset, mistakes: np.ndarray) -> Dataset:
    if len(mistakes):
        note = f"Left out as plainly no wear: {mending.shown(data, mistakes)}."
        data = mending.kept(data, np.setdiff1d(np.arange(len(data)), mistakes))
        data = replace(data, notes=(*data.notes, note))
    return replace(data, is_untreated=False)


def without_mistakes(data: Dataset) -> Dataset:
    """Less the readings that are plainly no wear. Renewals stay, for a unit's own prediction."""
    return _less(data, mending.findings(data).mistakes) if data.is_untreated else data


def treated(data: Dataset) -> Dataset:
    """The readings that a fit takes: without plain mistakes, and with renewals as new paths."""
    if not data.is_untreated:
        return data
    _ask(data, found := mending.findings(data))
    after = np.setdiff1d(found.renewed, found.mistakes)
    data = _less(data, found.mistakes)
    if not len(after):
        return data
    data, renewals = mending.as_new_paths(data, after - np.searchsorted(found.mistakes, after))
    note = f"Renewed units are fitted as new from the time in their names: {listing(renewals)}."
    return replace(data, renewals=renewals, notes=(*data.notes, note))


def rejoined(data: Dataset) -> Dataset:
    """The units as their owner knows them, where `treated` made several paths of one."""
    if not data.renewals:
        return data
    labels = np.array(data.units, object)[data.unit]
    scales = {name: x.copy() for name, x in data.scales.items()}
    failures = None if data.failures is None else dict(data.failures)
    for label, (unit, origin) in data.renewals.items():
        rows = data.unit == data.position(label)
        labels[rows] = data.units[data.position(unit)]
        for name, column in scales.items():
            column[rows] += origin[name]
        if failures and label in failures:
            failures[unit] = failures.pop(label).moved(-origin["time"])

    def of_first_paths(record: History) -> History:
        own = ~np.isin(record.owner, list(data.renewals))
        return History(record.by, *(x[own] for x in record[1:]))

    history = {name: of_first_paths(x) for name, x in data.history.items()}
    joined = mending.relabelled(data, labels, scales)
    return replace(joined, history=history, failures=failures, renewals={})
