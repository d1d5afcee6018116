"""`jaxdeg.shelf_life`: a stability study, evaluated as in ICH Q1E."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import (
    DataError,
    DataWarning,
    Question,
    counted,
    listing,
    one_of,
    probability,
)
from jaxdeg.data.quality import mending
from jaxdeg.data.wording import argument
from jaxdeg.decisions.shelf import lines
from jaxdeg.decisions.shelf.conditions import WARMEST, Part, long_term, parts_of
from jaxdeg.decisions.shelf.extrapolation import Evidence
from jaxdeg.decisions.shelf.result import ShelfLife, Study

_TREATMENTS = {"half": "taken as half of it", "limit": "taken as equal to it", "drop": "left out"}


def _limits(data: Dataset, lower: Any, upper: Any) -> dict[int, dict[int, float]]:
    """By signal, and then by way."""
    names, found = [data.called(x) for x in data.signals], dict[int, dict[int, float]]()
    for way, side, given in ((-1, "lower", lower), (1, "upper", upper)):
        if isinstance(given, Mapping):
            for name, limit in given.items():
                at = names.index(headers.find(side, str(name), names))
                one = replace(data, signals=(names[at],))
                found.setdefault(at, {})[way] = one.per_signal(side, limit).item()
        elif given is not None:
            if np.size(given) != len(names):
                example = argument(side, {names[0]: given})
                raise DataError(f"Say whose limit that is, as in {example}.")
            for at, limit in enumerate(data.per_signal(side, given)):
                found.setdefault(at, {})[way] = limit
    if not found:
        raise DataError(
            f"Give the limits of the specification, with {argument('lower')}, {argument('upper')} "
            "or both."
        )
    for at, own in found.items():
        if own.get(-1, -np.inf) >= own.get(1, np.inf):
            raise DataError(f"The lower limit of {names[at]} must be below its upper one.")
    return dict(sorted(found.items()))


def _treated(data: Dataset, treatment: str) -> tuple[Dataset, list[str]]:
    one_of("below_limit", treatment, _TREATMENTS)
    notes = [
        f"{counted(int(count), 'result')} {where} a limit of reporting: {_TREATMENTS[how]}. The "
        "bounds take no account of that."
        for count, where, how in (
            ((data.sides < 0).sum(), "below", treatment),
            ((data.sides > 0).sum(), "above", "drop" if treatment == "drop" else "limit"),
        )
        if count
    ]
    value = data.value / np.where((data.sides < 0) & (treatment == "half"), 2, 1)
    kept = np.flatnonzero((data.sides == 0) | (treatment != "drop"))
    if not len(kept):
        raise DataError(
            f"Every result is beyond a limit of reporting. Give {argument('below_limit', 'limit')}."
        )
    return replace(data, value=value, censored=None, resolution=(), limits=()).take(kept), notes


def _study(
    data: Dataset, condition: str, limits: dict[int, float], level: float, is_log: bool, pool: bool
) -> Study:
    """`data` has the rows of one attribute under one condition."""
    name, (kept, batch) = (
        data.called(data.signals[data.signal[0]]),
        np.unique(data.unit, False, True),
    )
    data = replace(
        data,
        unit=batch,
        units=tuple(data.units[at] for at in kept),
        signal=0 * data.signal,
        signals=("value",),
        names={**data.names, "value": name},
        conditions={},
        history={},
        start=(),
    )
    if is_log and min(data.value.min(), *limits.values()) <= 0:
        raise DataError(
            f"{argument('response', 'log')} needs results and limits above 0, and {name} has "
            "others."
        )
    scale: Any = np.log if is_log else np.asarray
    try:
        pooling, tests, found = lines.fitted(batch, data.time, scale(data.value), data.units, pool)
    except DataError as error:
        where = f"{name} at {condition}" if condition else name
        raise DataError(f"In {where}: {error}") from None
    share = level if len(limits) == 1 else 0.5 + level / 2
    lives = np.array(
        [min(x.meets(scale(y), way, share) for way, y in limits.items()) for x in found]
    )
    worst = None if pooling == "pooled" or lives.min() == np.inf else data.units[lives.argmin()]
    rest = pooling, tests, found, lives, float(lives.min()), worst
    return Study(name, condition, data, limits, share, is_log, *rest)


def _month(data: Dataset) -> float:
    """A month in the data's unit of time; NaN if that is not known."""
    with contextlib.suppress(DataError):
        if unit := data.names.get("time_unit"):
            return measures.factor("month", unit, "Time")
    return np.nan


def _allowed(evidence: Evidence, parts: list[Part], storage: str | None) -> tuple[float, str]:
    """The least that any long-term part allows, of those that are stored as the first is."""
    if np.isnan(evidence.month):
        return 0.0, (
            f"The unit of time of {evidence.data.called('time')!r} is not known, and the guideline "
            f"counts in months, so nothing is allowed yet. Give it, as in "
            f"{argument('time_unit', 'months')}."
        )
    if parts[0].is_hot:
        return 0.0, "The guideline allows no shelf life on accelerated results alone."
    own = [x for x in parts if x.storage in (parts[0].storage, None)]
    allowed, why = min(evidence.allowed(x, storage or x.storage or "room") for x in own)
    if not (storage or parts[0].storage):
        why = f"The storage is taken to be a room; if not, give {argument('storage')}. {why}"
    return allowed, why


def _require_no_mistakes(data: Dataset) -> None:
    """A result outside its specification must not go unseen, so nothing is left out unasked."""
    if data.is_untreated and len(rows := mending.findings(data).mistakes):
        raise Question(
            f"Some results look like mistakes: {mending.shown(data, rows)}. To evaluate the study "
            f"without them, give {argument('leave_out', 'suspects')}; with them, "
            f"{argument('keep_all', True)}.",
            {"leave_out": "suspects"},
        )


def _doubts(study: Study) -> list[str]:
    data, found = study.data, []
    is_out = np.any([way * (data.value - x) > 0 for way, x in study.limits.items()], 0)
    if len(rows := np.flatnonzero(is_out & (data.time <= study.life))):
        found.append(
            f"{study.title} has {counted(len(rows), 'result')} outside its limits within its shelf "
            f"life ({data.places(rows, 2)}). The bound is on the mean, and not on single results."
        )
    scale: Any = np.log if study.is_log else np.asarray
    misfits = scale(data.value) - [
        study.lines[k].mean(t) for k, t in zip(data.unit, data.time, strict=True)
    ]
    if lines.bends(data.unit, data.time, misfits):
        other = "" if study.is_log else f" Try {argument('response', 'log')}."
        found.append(
            f"{study.title} clearly bends, so straight lines may misjudge its life.{other}"
        )
    return found


@issuing
def shelf_life(
    data: Dataset,
    lower: PerSignal | None = None,
    upper: PerSignal | None = None,
    *,
    level: float = 0.95,
    pool_error: bool = True,
    response: str = "identity",
    below_limit: str = "half",
    storage: str | None = None,
    condition: str | None = None,
    time_unit: str | None = None,
    batches: str = "fixed",
    share: float = 0.95,
) -> ShelfLife:
    """The shelf life of a stability study by ICH Q1E, with each unit a batch.

    Each combination of storage condition, pack and strength is evaluated on its own. The shortest
    life under a long-term condition decides.

    Args:
        data: From `jaxdeg.read`, with a signal for each attribute.
        lower: The lower limit. For several attributes, a dict with those that have one.
        upper: The upper limit, likewise.
        level: The confidence of the bound: one-sided for one limit, and two-sided for two.
        pool_error: Give separate lines one error, as the guideline does. False gives each its own.
        response: "log" for lines in the logs of the results.
        below_limit: A result such as <0.05 is taken as "half" of that or as the "limit"; or "drop".
        storage: "room", "refrigerator" or "freezer", if the conditions do not say.
        condition: The long-term condition to decide by, as the file labels it.
        time_unit: Such as "months" or "years", if the header does not say.
        batches: "random" to bound the life of a `share` of future batches instead.
        share: That share.
    """
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")
    one_of("response", response, ("identity", "log"))
    one_of("batches", batches, ("fixed", "random"))
    if storage is not None:
        one_of("storage", storage, WARMEST)
    if time_unit is not None:
        data = replace(data, names={**data.names, "time_unit": time_unit})
        if np.isnan(_month(data)):
            raise DataError(f"{time_unit!r} is no unit of time. Give one such as months or years.")
    _require_no_mistakes(data)
    level, limits = probability("level", level), _limits(data, lower, upper)
    data, notes = _treated(data, below_limit)
    if data.blocks or data.begins_path().all():
        raise DataError(
            f"Each unit must be a batch that was tested at several times. Check {argument('unit')}."
        )
    parts = [x for x in parts_of(data) if np.isin(data.signal[x.rows], list(limits)).any()]
    if not parts:
        raise DataError("The attributes with limits have no results left. Check the limits' names.")
    evidence, deciding = (
        Evidence(data, parts, limits, _month(data)),
        long_term(parts, storage, condition),
    )
    if condition is None:
        deciding = [x for x in deciding if not evidence.is_intermediate(x, deciding)]
    bound = f"{100 * level:g}% bound on the mean"
    if batches == "random":
        bound = (
            f"{100 * level:g}% bound on {100 * probability('share', share):g}% of future batches"
        )
        notes.append(
            "That bound is by the profile likelihood, and is too hopeful with few batches."
        )

    def evaluated(part: Part) -> Iterator[Study]:
        for at, own in limits.items():
            if len(rows := part.rows[data.signal[part.rows] == at]):
                study = _study(
                    data.take(rows), part.title, own, level, response == "log", pool_error
                )
                if batches == "random":
                    from jaxdeg.decisions.shelf.future import life_of

                    study = study._replace(life=life_of(study, share), worst=None)
                yield study

    decisive = sorted((x for part in deciding for x in evaluated(part)), key=lambda x: x.life)
    first, studies = decisive[0], list(decisive)
    for part in (x for x in parts if x.title not in {y.title for y in deciding}):
        try:
            studies += list(evaluated(part))
        except DataError as error:
            notes.append(f"There are no lines for {part.title}, which does not decide. {error}")
    deciding.sort(key=lambda x: x.title != first.condition)
    allowed, rule = _allowed(evidence, deciding, storage)
    if len(parts) > 1:
        titles = "; ".join(x.title for x in deciding)
        notes.append(
            f"The shelf life must hold for {titles}. To decide by another condition, give "
            f"{argument('condition')}."
        )
    for product in sorted({x.product for x in parts} - {x.product for x in deciding}):
        notes.append(f"The shelf life says nothing of {', '.join(product)}.")
    if unused := [data.called(x) for at, x in enumerate(data.signals) if at not in limits]:
        notes.append(f"Left out, for having no limit: {listing(unused)}.")
    if len(first.data.units) < 3:
        notes.append("The guideline expects at least three batches.")
    used = tuple(f"The column {name!r}" for name in data.groups)
    issue(*(DataWarning(x) for x in data.alerts if not x.startswith(used)))
    issue(*(DataWarning(x) for study in decisive for x in _doubts(study)))
    names = ["attribute", *(["condition"] if len(parts) > 1 else []), "life", "pooling", "worst"]
    table = pd.DataFrame([{name: getattr(x, name) for name in names} for x in studies])
    return ShelfLife(
        first.life,
        first.attribute,
        first.pooling,
        first.worst,
        first.tests,
        first.batches,
        allowed,
        table.set_index(names[:-3]),
        (*notes, rule),
        tuple(studies),
        bound,
    )
