"""Whether a threshold and the conditions of service suit the data, before anything is fitted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.wording import argument


def _check_threshold(data: Dataset, threshold: Any, relative: bool, keeps_all: bool) -> None:
    if len(data.signals) > 1 and isinstance(threshold, float):
        example = ",".join(f"{name}=LEVEL" for name in data.signals)
        raise DataError(
            f"threshold needs one finite number for each signal ({listing(data.signals)}), as in "
            f"{example}. To fit one signal alone, name its columns with {argument('value')}."
        )
    limits = data.per_signal("threshold", threshold)
    for j, (limit, way) in enumerate(zip(limits, data.directions(), strict=True)):
        time, value = (x[data.signal == j] for x in (data.time, data.value))
        start = 1.0 if relative else np.median(value[time == time.min()])
        ahead = way * (-limit - start)  # of the threshold with the readings' sign
        is_mirrored = not relative and (value * limit <= 0).all() and start * limit < 0
        if is_mirrored and 0 < 3 * ahead < abs(limit - start) and not keeps_all:
            signs = ("negative", "positive")[:: 1 if limit > 0 else -1]
            raise DataError(
                f"The readings of {data.called(data.signals[j])} are all {signs[0]}, from "
                f"{start:g}, and the threshold {limit:g} is {signs[1]}. If it should have their "
                f"sign, give {-limit:g}. If they really must pass through 0, give "
                f"{argument('keep_all', True)}."
            )
        is_behind = way * start >= way * limit and (relative or (way * value >= way * limit).all())
        if is_behind and not (relative and np.median(value) < 0):
            name, goes = data.called(data.signals[j]), "rises" if way > 0 else "falls"
            is_share = not relative and 0 < limit < 5 and way * start * (limit - 1) > 0
            raise DataError(
                f"The threshold {limit:g} is already passed at the start: {name} {goes} from "
                f"{f'{start:g}' if not relative else 'its first level'}. Give one that lies ahead"
                + (
                    f", or {argument('relative', True)} if it is a share of that level."
                    if is_share
                    else "."
                )
            )


def _check_conditions(data: Dataset, at: Mapping[str, Any], remarks: Remarks) -> None:
    known, matched = list({**data.conditions, **data.history}), []
    for name, given in at.items():
        with remarks.collecting():
            if not headers.has(name, known):
                others = suggest(name, known) if known else "The data has no such column."
                raise DataError(f"{argument('at')} names no stress {name!r}. {others}")
            matched.append(own := headers.find("stress", name, known))
            if own not in data.stresses:
                raise DataError(
                    f"{own} has one level only, so the test cannot tell its effect. Leave it out "
                    f"of {argument('at')}."
                )
            levels = data.stresses[own]
            if levels.dtype == object and str(given) not in levels:
                raise DataError(
                    f"{own} has no level {given!r} (in {argument('at')}). {suggest(given, levels)}"
                )
            unit = data.stress_units.get(own) or measures.stated(own)
            unit = unit or ("C" if stress.kind(own) == "temperature" else "")
            if levels.dtype != object and np.isnan(stress.number(given, unit)):
                raise DataError(f"{own} in {argument('at')} must be one number, not {given!r}.")
            if levels.dtype != object:
                stress.require_same_scale(own, levels, np.array([stress.number(given, unit)]))
    if len(matched) == len(at) and (lacking := [x for x in data.stresses if x not in matched]):
        remarks.ask(
            f"{argument('at')} lacks {listing(lacking, 20)}, which the test varied too. Give it a "
            f"value, or leave it out of the model with {argument('stress', matched)}.",
            stress=matched,
        )


def check(
    data: Dataset, threshold: Any, relative: bool, at: Any, remarks: Remarks, keeps_all: bool
) -> None:
    """Leaves what is wrong among the questions of `remarks`."""
    if threshold is not None:
        with remarks.collecting():
            _check_threshold(data, threshold, relative, keeps_all)
    if isinstance(at, Mapping) and at:
        _check_conditions(data, at, remarks)
