"""`jaxdeg.shelf_life`: a stability study, evaluated as in ICH Q1E."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import display, headers, measures
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, DataWarning, counted, listing, one_of, probability
from jaxdeg.data.tables.identity import REUSED
from jaxdeg.shelf import lines
from jaxdeg.shelf.result import ShelfLife, Study

# The most that a shelf life may be, as a multiple of the data's period and in months beyond it;
# and the section of the guideline that says so.
_REACH = {
    "room": (2.0, 12, "2.4.1.2"),
    "refrigerator": (1.5, 6, "2.5.1.1"),
    "freezer": (1, 0, "2.5.2"),
}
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
                raise DataError(f"Say whose limit that is, as in {side}={{{names[0]!r}: {given}}}.")
            for at, limit in enumerate(data.per_signal(side, given)):
                found.setdefault(at, {})[way] = limit
    if not found:
        raise DataError("Give the limits of the specification, with lower=, upper= or both.")
    for at, own in found.items():
        if own.get(-1, -np.inf) >= own.get(1, np.inf):
            raise DataError(f"The lower limit of {names[at]} must be below its upper one.")
    return dict(sorted(found.items()))


def _conditions(data: Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each one in words, with its rows. That which was followed the longest comes first."""
    levels = data.levels_of_stress()
    each = [np.flatnonzero(levels == x) for x in np.unique(levels)]
    for rows in sorted(each, key=lambda x: -data.time[x].max()):
        varied = (name for name in data.conditions if name in data.stresses)
        words = (f"{x} {data.conditions[x][rows[0]]}".removesuffix(".0") for x in varied)
        yield ", ".join(words), rows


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
        raise DataError('Every result is beyond a limit of reporting. Give below_limit="limit".')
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
        raise DataError(f'response="log" needs results and limits above 0, and {name} has others.')
    scale: Any = np.log if is_log else np.asarray
    try:
        pooling, tests, found = lines.fitted(batch, data.time, scale(data.value), data.units, pool)
    except DataError as error:
        raise DataError(f"In {name}{f' at {condition}' * bool(condition)}: {error}") from None
    share = level if len(limits) == 1 else 0.5 + level / 2
    lives = np.array(
        [min(x.meets(scale(y), way, share) for way, y in limits.items()) for x in found]
    )
    worst = None if pooling == "pooled" or lives.min() == np.inf else data.units[lives.argmin()]
    rest = pooling, tests, found, lives, float(lives.min()), worst
    return Study(name, condition, data, limits, share, is_log, *rest)


def _allowed(studies: list[Study], storage: str) -> tuple[float, str]:
    one_of("storage", storage, _REACH)
    (factor, months, section), data = _REACH[storage], studies[0].data
    period = min(pd.Series(x.data.time).groupby(x.data.unit).max().min() for x in studies)
    size = None
    if unit := data.names.get("time_unit"):
        with contextlib.suppress(DataError):
            size = measures.factor("month", unit, "Time")
    allowed = min(factor * period, period + months * (size or 1.0))
    rule = "there is no extrapolation"
    if months:
        rule = (
            f"a shelf life may reach {factor:g} times that, and at most {months} months beyond it, "
            "if the accelerated test showed no significant change and other data supports it"
        )
    where = "at room temperature" if storage == "room" else f"in a {storage}"
    return allowed, (
        f"Every batch was followed for {display.duration(data, period)}. For storage {where}, "
        f"{rule} (ICH Q1E, section {section}). That allows {display.duration(data, allowed)}."
        + " Times are taken to be in months."
        * (size is None)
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
        other = "" if study.is_log else ' Try response="log".'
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
    pool_error: bool = False,
    response: str = "identity",
    below_limit: str = "half",
    storage: str = "room",
    batches: str = "fixed",
    share: float = 0.95,
) -> ShelfLife:
    """The shelf life of a stability study by ICH Q1E, with each unit a batch.

    Storage conditions are taken one at a time, and the one followed the longest decides.

    Args:
        data: From `jaxdeg.read`, with a signal for each attribute.
        lower: The lower limit. For several attributes, a dict with those that have one.
        upper: The upper limit, likewise.
        level: The confidence of the bound: one-sided for one limit, and two-sided for two.
        pool_error: Give separate lines one error, in place of each its own.
        response: "log" for lines in the logs of the results.
        below_limit: A result such as <0.05 is taken as "half" of that or as the "limit"; or "drop".
        storage: "room", "refrigerator" or "freezer", for how far past the data a life may go.
        batches: "random" to bound the life of a `share` of future batches instead.
        share: That share.
    """
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")
    one_of("response", response, ("identity", "log"))
    one_of("batches", batches, ("fixed", "random"))
    level, limits = probability("level", level), _limits(data, lower, upper)
    (data, notes), groups = _treated(data, below_limit), []
    if data.blocks or data.begins_path().all():
        raise DataError("Each unit must be a batch that was tested at several times. Check unit=.")
    if not data.stresses and any(x.startswith(REUSED) for x in data.notes):
        issue(
            DataWarning(
                "The same batch labels recur in groups, which were all taken as one study. If the "
                "groups are storage conditions, name their column with stress=."
            )
        )
    for condition, rows in _conditions(data):
        parts = {at: data.take(rows[data.signal[rows] == at]) for at in limits}
        how = level, response == "log", pool_error
        groups.append([_study(x, condition, limits[at], *how) for at, x in parts.items() if len(x)])
    bound, groups = f"{100 * level:g}% bound on the mean", [x for x in groups if x]
    if not groups:
        raise DataError("The attributes with limits have no results left. Check the limits' names.")
    if batches == "random":
        from jaxdeg.shelf.future import life_of

        share = probability("share", share)
        groups = [[x._replace(life=life_of(x, share), worst=None) for x in own] for own in groups]
        bound = f"{100 * level:g}% bound on {100 * share:g}% of future batches"
        notes.append(
            "That bound is by the profile likelihood, and is too hopeful with few batches."
        )
    first = min(groups[0], key=lambda x: x.life)
    studies = [first, *(x for own in groups for x in own if x is not first)]
    allowed, rule = _allowed(groups[0], storage)
    if len(groups) > 1:
        notes.append(
            f"{first.condition} was followed the longest, and is taken as the storage condition."
        )
    if unused := [data.called(x) for at, x in enumerate(data.signals) if at not in limits]:
        notes.append(f"Left out, for having no limit: {listing(unused)}.")
    if len(first.data.units) < 3:
        notes.append("The guideline expects at least three batches.")
    issue(*(DataWarning(x) for study in groups[0] for x in _doubts(study)))
    names = ["attribute", *["condition"] * (len(groups) > 1), "life", "pooling", "worst"]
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
