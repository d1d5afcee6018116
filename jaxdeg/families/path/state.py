"""What is known of some units' curves, and the readings and lives that follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, padded
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.families.path import spread
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.life import PathPassage, Subject
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.state import (
    Columns,
    Each,
    Lives,
    State,
    by_unit,
    counted_from,
    last_by_unit,
    of_first,
    require_later,
)

_PARTS, _NODES = 4, 6  # of a long history, and the readings that stand for each part
_SMOOTH = ("exponential", "growth", "runaway")


@dataclass(frozen=True, eq=False)
class PathState(State):
    subject: Subject
    time: np.ndarray

    def _note(self) -> str:
        if self.readings is not None:
            return f"{counted_from(self.data, self.readings, self.time[0])}."
        if self.subject.form.destructive:
            return "Specimens scatter about the curve, and those past the threshold have failed."
        if self.subject.form.random:
            return "Life is when a unit's own curve, free of error, reaches the threshold."
        return (
            "No parameter is random, so every unit has the same life. Name some in "
            f"{argument('random')}."
        )

    def lives(self, threshold: PerSignal, relative: bool = False) -> Lives:
        who, limit = self.subject, self.data.per_signal("threshold", threshold)
        if who.form.response != "identity" and limit[0] <= 0:
            raise DataError(
                f"With a {who.form.response} response the threshold must be positive, not "
                f"{limit[0]:g}."
            )
        notes, length = [self._note()], float(self.data.time.max())
        if relative:
            notes.append(f"The threshold is {limit[0]:g} times the curve's level at time 0.")
        passage = PathPassage(
            0.0,
            length,
            limit[0],
            who.history,
            who.now,
            who.form,
            bool(relative),
            exposure=who.exposure,
        )
        return Lives(passage, limit, None, self.time, notes)

    def _ahead(
        self, params: Params, times: np.ndarray, level: float, has_error: bool, width: float
    ) -> Columns:
        require_later(times, self.time[0])
        who, points = of_first(self.subject), spread.points(self.subject.form, 2**14)
        found = spread.ahead(who, params, times - self.time[0], level, points, has_error, width)
        names = "mean", "sd", "median", "lower", "upper"
        return dict(zip(names, np.asarray(found)[..., None], strict=True))

    def true_moments(self, params: Params, times: np.ndarray) -> Columns:
        """A specimen's scatter is part of its true level."""
        found = self._ahead(params, times, 0.5, self.subject.form.destructive, 0.0)
        return {"mean": found["mean"], "sd": found["sd"]}

    def band(self, params: Params, times: np.ndarray, level: float) -> Columns:
        return self._ahead(params, times, level, True, float(sum(self.data.resolution)))


def _gauss_rule(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Times, values and weights whose squared distance from any quintic is that of the readings,
    less a constant: the Gauss rule of these times, and the fitted quintic at its nodes."""
    x = 2 * (time - time[0]) / np.ptp(time) - 1
    basis = np.linalg.qr(np.polynomial.legendre.legvander(x, _NODES - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (time[:, None] * basis))
    roots = (basis @ vectors).sum(0)
    return np.stack([nodes, value @ basis @ vectors / roots, roots**2])


def condensed(form: Form, history: Readings) -> Readings:
    """Long histories as a few weighted readings that say the same of a smooth curve.

    Remaining life then costs the same, and is compiled once, whatever a history's length.
    """
    is_plain = form.error == Normal() and form.response != "sqrt" and not history.is_gauged
    is_long = ((np.diff(history.time) > 0).sum(1) >= _PARTS * _NODES).all()
    if not (is_plain and is_long and form.curve.name in _SMOOTH):
        return history

    def of_line(time: np.ndarray, value: np.ndarray, mask: np.ndarray) -> np.ndarray:
        firsts = [x[0] for x in np.array_split(np.unique(time), _PARTS)[1:]]
        parts = np.split(np.flatnonzero(mask), np.searchsorted(time, firsts))
        return np.hstack([_gauss_rule(time[x], form.h(value[x], np)) for x in parts])

    time, value, weight = np.stack(list(map(of_line, history.time, history.value, history.mask)), 1)
    return replace(
        history,
        value=np.exp(value) if form.response == "log" else value,
        scales={"time": time},
        mask=np.ones(time.shape, bool),
        row=np.zeros(time.shape, int),
        marks=history.marks | {"weight": weight},
    )


def state(
    form: Form,
    layout: Callable[[Dataset], tuple[Readings, list[str]]],
    name: str,
    data: Dataset,
    readings: Dataset | None,
    *,
    exposure: Exposure = CALENDAR,
) -> PathState:
    if readings is None:
        return PathState(name, data, None, Subject(None, 0.0, exposure, form), np.zeros(1))
    start = readings.start if len(readings) > len(readings.units) else ()
    readings = replace(readings, resolution=readings.resolution or data.resolution, start=start)
    history, now = layout(readings)[0], last_by_unit(readings, readings.time)
    if exposure is CALENDAR:
        history = condensed(form, history)
    subject = Subject(by_unit(padded(history, [-1])), Each(now), exposure, form)
    return PathState(name, data, readings, subject, now)
