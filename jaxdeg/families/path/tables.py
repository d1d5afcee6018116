"""The path family's predictions, tables and sentences."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, padded
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.data.shape import last_time
from jaxdeg.data.wording import argument
from jaxdeg.families.path import history, spread
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.life import PathPassage, Subject
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.fleet import Fleet, for_all
from jaxdeg.life.passage import Outlook
from jaxdeg.numerics.quadrature import sobol_normals

Layout = Callable[[Dataset], tuple[Readings, list[str]]]


def points(form: Form, count: int) -> np.ndarray:
    return sobol_normals(form.size + 2, count).reshape(form.size + 2, -1)


def subject(
    form: Form,
    layout: Layout,
    data: Dataset,
    unit: Hashable | None = None,
    readings: Dataset | None = None,
    exposure: Exposure = CALENDAR,
) -> Subject:
    if unit is None:
        return Subject(None, 0.0, exposure, form)
    if form.destructive:
        raise DataError("Remaining life has no meaning in a destructive test; use lifetime().")
    one = (data if readings is None else readings).only(unit)
    one = replace(
        one, resolution=one.resolution or data.resolution, start=one.start * (len(one) > 1)
    )
    own = layout(one)[0]
    own = history.condensed(form, own) if exposure == CALENDAR else own
    return Subject(padded(own, [-1]), float(one.time.max()), exposure, form)


def outlook(
    who: Subject, data: Dataset, threshold: PerSignal, unit: Hashable | None, relative: bool
) -> Outlook:
    form, limit = who.form, data.per_signal("threshold", threshold)
    if form.response != "identity" and limit[0] <= 0:
        raise DataError(
            f"With a {form.response} response the threshold must be positive, not {limit[0]:g}."
        )
    if unit is not None:
        note = f"Counted from the last reading of unit {unit}, at {data.when(who.now)}."
    elif form.destructive:
        note = "Specimens scatter about the curve, and those past the threshold have failed."
    elif form.random:
        note = "Life is when a unit's own curve, free of error, reaches the threshold."
    else:
        note = (
            "No parameter is random, so every unit has the same life. Name some in "
            f"{argument('random')}."
        )
    notes = [note] + [
        f"The threshold is {limit[0]:g} times the curve's level at time 0."
    ] * relative
    passage = PathPassage(
        0.0,
        last_time(data),
        limit[0],
        who.history,
        who.now,
        form,
        bool(relative),
        exposure=who.exposure,
    )
    return Outlook(passage, limit, None, who.now, tuple(notes))


def fleet_of(one: Callable, layout: Layout, data: Dataset, readings: Dataset) -> Fleet | None:
    """Where all histories are short. `one(unit)` gives the pattern, and refuses bad options."""
    counts = np.bincount(readings.unit, minlength=len(readings.units))
    if counts.min() < 2 or counts.max() > history.SHORT:
        return None
    passages = for_all(one(readings.units[0]).passage)
    past = layout(replace(readings, resolution=readings.resolution or data.resolution))[0]
    past, now = jax.tree.map(lambda x: x[:, None], padded(past, [-1])), past.time.max(1)
    return Fleet(np.arange(len(counts)), replace(passages, history=past, now=now))


def ahead(
    who: Subject, params: Params, data: Dataset, times: np.ndarray, level: float | None
) -> pd.DataFrame:
    """Readings with a band; or with no `level`, the mean and sd of the true levels."""
    if (times < who.now).any():
        raise DataError(f"This prediction starts at time {who.now:g}; ask for later times.")
    has_error, width = (
        level is not None or who.form.destructive,
        float(sum(data.resolution)) * (level is not None),
    )
    found = spread.ahead(
        who, params, times - who.now, level or 0.5, points(who.form, 2**14), has_error, width
    )
    names = ("mean", "sd", "median", "lower", "upper")[: 2 if level is None else None]
    return pd.DataFrame(
        {
            "time": times,
            "signal": data.signals[0],
            **dict(zip(names, np.asarray(found), strict=False)),
        }
    )


def effects(own: Params, weights: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """From each effect's values by line and node."""
    columns = {}
    for name, x in own.items():
        columns[name] = (weights * x).sum(1)
        columns[f"{name}_sd"] = np.sqrt((weights * (x - columns[name][:, None]) ** 2).sum(1))
    return pd.DataFrame(columns, index)


def residuals(form: Form, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
    score = np.asarray(spread.innovations(form, params, arrays))[arrays.mask]
    return data.take(arrays.row[arrays.mask]).by_reading().assign(pit=ndtr(score), residual=score)


def describe(form: Form, has_sign: bool) -> str:
    formula = (
        form.curve.formula.replace("±", "+" if form.sign > 0 else "-")
        if has_sign
        else form.curve.formula
    )
    words = f"general path {formula}".replace("(+", "(")
    if form.response != "identity":
        words += (
            f" for the {form.response} of the readings"
            if form.curve.is_on_response
            else f", with errors in the {form.response}"
        )
    words += ", with Student-t errors" * (form.error != Normal())
    if form.random:
        names = " and ".join(filter(None, [", ".join(form.random[:-1]), form.random[-1]]))
        return f"{words}, with {names} varying between units"
    return words + ", destructive test" * form.destructive + " in batches" * form.batch


def remarks(form: Form, params: Params) -> list[str]:
    notes = [f"{name} is fixed at {x:g}." for name, x in form.fixed]
    if len(form.random) > 1:
        sd = np.sqrt(np.diag(params["cov"]))
        if not sd.all() or np.linalg.eigvalsh(params["cov"] / np.outer(sd, sd))[0] < 1e-6:
            notes.append(
                "cov is singular: some combination of the random parameters does not vary between "
                f"units. Naming fewer in {argument('random')} may fit as well."
            )
    return notes
