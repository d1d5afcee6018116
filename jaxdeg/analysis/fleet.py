"""The table of every unit's remaining life."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxdeg.analysis.extrapolation import Doubt, widened
from jaxdeg.analysis.result import Result
from jaxdeg.contract.states import one_unit
from jaxdeg.data.alerts import gathered, issue
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import AlreadyPassed, FitWarning
from jaxdeg.data.quality import mending
from jaxdeg.families import presets
from jaxdeg.inference import axes
from jaxdeg.inference.request import Estimate, Request
from jaxdeg.life import fleet
from jaxdeg.life.state import last_by_unit
from jaxdeg.numerics.progress import tracked

FEW = 50  # units, up to which each has an interval worked out on its own
FIGURES = {"B10": 0.1, "median": 0.5}


def alike(data: Dataset, is_wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Dataset]]:
    """The positions and readings of units that were read equally often, and for the same signals.

    Those with no reading after time 0 go apart, as their stress is found in another way.
    """
    is_read = np.zeros((len(data.units), len(data.signals)), bool)
    is_read[data.unit, data.signal] = True
    traits = [np.bincount(data.unit), last_by_unit(data, data.time) > 0, *is_read.T]
    kind = np.where(is_wanted, np.unique(traits, axis=1, return_inverse=True)[1].ravel(), -1)
    for each, rows in pd.Series(data.unit).groupby(kind[data.unit]).indices.items():
        if each >= 0:
            positions, unit = np.unique(data.unit[rows], return_inverse=True)
            labels = tuple(data.units[at] for at in positions)
            yield positions, replace(data.take(rows), unit=unit, units=labels)


def _present(result: Result, data: Dataset) -> dict[int, tuple[Hashable, Dataset | None, float]]:
    """For each unit that was renewed: the label and readings of its last path, and its start."""
    if not result.model.follows_units:
        return {}
    renewed = np.unique(data.unit[mending.renewals_in(data, result.data)]).tolist()
    return {at: result._present_path(data.units[at], data) for at in renewed}


def _table(
    result: Result, data: Dataset, present: dict, figures: np.ndarray, is_open: np.ndarray
) -> pd.DataFrame:
    """`figures` is shaped (unit, figure, estimate and limits)."""
    names = [f"{figure}{end}" for figure in FIGURES for end in ("", " lower", " upper")]
    index = pd.Index(list(data.units), name="unit")
    table = pd.DataFrame(figures.reshape(len(index), -1), index, names)
    table = table if is_open.any() else table.iloc[:, :0]
    last, ended = last_by_unit(data, data.time), data.endings() if data.failures else None
    table.insert(0, "last read", last)
    lost = np.where(np.isnan(figures).any((1, 2)), "no limit found", "")
    notes = np.where(is_open, lost, "already past the threshold").astype(object)
    if ended and presets.failure_of(result.model):
        notes[ended.cause > 0] = "failed"
        for at in np.flatnonzero(is_open & (ended.end > last)):
            notes[at] += ("; " if notes[at] else "") + f"counted from {data.when(ended.end[at])}"
    for at, (_, _, began) in present.items():
        if is_open[at]:
            notes[at] += ("; " if notes[at] else "") + f"taken as renewed at {data.when(began)}"
    return table.assign(note=notes) if notes.any() else table


def one_by_one(
    result: Result, data: Dataset, intervals: Callable[..., pd.DataFrame]
) -> pd.DataFrame:
    """From `intervals(labels, unit=, data=)`."""
    figures = np.full((len(data.units), len(FIGURES), 3), np.nan)
    is_open = np.zeros(len(data.units), bool)
    for at, unit in enumerate(tracked("Units", data.units)):
        with gathered() as found, contextlib.suppress(AlreadyPassed):
            figures[at] = intervals(list(FIGURES), unit=unit, data=data).iloc[:, :3]
            is_open[at] = True
        issue(*(x for x in found if not isinstance(x, FitWarning)))  # the population gave those
    return _table(result, data, _present(result, data), figures, is_open)


def _fleets(
    result: Result, threshold: PerSignal, data: Dataset, present: dict, options: dict[str, Any]
) -> list[fleet.Fleet]:
    """The units that have not failed. One that was renewed goes by its last path."""
    one_unit(result.model, result.data, data.units[0], data)  # which refuses a destructive test
    batches = list(alike(data, ~np.isin(np.arange(len(data.units)), list(present))))
    batches += [(np.array([at]), paths.only(label)) for at, (label, paths, _) in present.items()]
    fleets = fleet.joined(
        fleet.unfailed(result._lives(threshold, readings, options), positions)
        for positions, readings in tracked("Units", batches)
    )

    def surely_past(whole: fleet.Fleet) -> np.ndarray:
        rows = np.arange(len(whole.units))
        is_past = result._is_past(
            whole.passages, lambda: fleet.log_tails(whole, result._typical(), rows, 0.0 * rows)[0]
        )
        return np.broadcast_to(is_past, len(rows))

    kept = (whole.only(~surely_past(whole)) for whole in fleets)
    return [whole for whole in kept if len(whole.units)]


class Running:
    """The units of some data. Those for which `is_open` have not failed, and each last `began` at
    age 0 or at a renewal, from which its `ages` count."""

    def __init__(self, result: Result, threshold: Any, data: Dataset, options: dict) -> None:
        self.present = _present(result, data)
        self._given = result, threshold, data, self.present, options
        self.began = np.zeros(len(data.units))
        for at, (_, _, began) in self.present.items():
            self.began[at] = began
        self.ages = last_by_unit(data, data.time) - self.began

    @functools.cached_property
    def fleets(self) -> list[fleet.Fleet]:
        return _fleets(*self._given)

    @functools.cached_property
    def is_open(self) -> np.ndarray:
        return np.isin(np.arange(len(self.began)), [at for x in self.fleets for at in x.units])

    def failing(self, params: Any, elapsed: np.ndarray) -> np.ndarray:
        """By unit, the chance of failing within some times: the same for all, or a row each."""
        elapsed = np.broadcast_to(elapsed, (len(self.began), elapsed.shape[-1]))
        found = np.full(elapsed.shape, np.nan)
        for each in self.fleets:
            rows = np.repeat(np.arange(len(each.units)), elapsed.shape[1])
            logs = fleet.log_tails(each, params, rows, elapsed[each.units].ravel())[1]
            found[each.units] = np.exp(logs).reshape(len(each.units), -1)
        return found

    def quantiles(self, params: Any, shares: np.ndarray) -> np.ndarray:
        """Of each unit's remaining life; 0 for one that is taken to have failed."""
        found = np.zeros((len(self.began), len(shares)))
        for each in self.fleets:
            found[each.units] = fleet.quantiles(each, params, shares)
        return found


def together(
    result: Result,
    estimate: Estimate,
    threshold: PerSignal,
    data: Dataset,
    request: Request,
    is_wald: bool,
    options: dict[str, Any],
    doubt: Doubt | None,
) -> pd.DataFrame:
    """All the units in one batch, with limits by `inference.axes`, widened by any `doubt`."""
    running, shares = Running(result, threshold, data, options), np.array([*FIGURES.values()])
    fleets = running.fleets
    centres = [fleet.quantiles(each, result.params, shares, enough=1e-12) for each in fleets]
    figures = np.full((len(data.units), len(shares), 3), np.nan)

    # A costly or sampled life is itself good to four or five digits, and no more are sought.
    is_rough = result.model.is_costly or any(x.passages.is_sampled for x in fleets)
    enough = 3e-4 if is_rough and not is_wald else 1e-9

    def logs(params: Any) -> np.ndarray:
        each = zip(fleets, centres, strict=True)
        found = [fleet.quantiles(x, params, shares, near, enough) for x, near in each]
        return np.log(np.vstack(found))

    if fleets:
        units, centre = np.concatenate([x.units for x in fleets]), np.vstack(centres)
        with np.errstate(divide="ignore", over="ignore"):
            root = ndtri(request.tails[1])
            lower, upper = np.exp(axes.log_limits(estimate, logs, np.log(centre), root, is_wald))
        lower[:] = 0.0 if request.side == "upper" else lower
        upper[:] = np.inf if request.side == "lower" else upper
        figures[units] = np.stack([centre, lower, upper], -1)
        if doubt:
            warps = doubt.warps(centre[:, 1:], running.ages[units, None])
            figures[units] = widened(figures[units], warps)
    return _table(result, data, running.present, figures, running.is_open)
