"""Options that make no sense, and data on which a path has no maximum."""

from collections.abc import Collection

import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing, suggest
from jaxdeg.data.wording import argument
from jaxdeg.families.path.form import Form

RESERVED = ("noise_sd", "cov", "block_sd")
_MOST_RANDOM = 6


def require_options(
    name: str,
    parameters: Collection[str],
    random: Collection[str],
    fixed: dict[str, float],
    positive: Collection[str],
) -> None:
    for taken in set(parameters) & set(RESERVED):
        raise DataError(
            f"The curve may not call a parameter {taken!r}, which the model has. Rename it."
        )
    for option, names in (("random", random), ("fixed", fixed), ("positive", positive)):
        for stray in (x for x in names if x not in parameters):
            raise DataError(
                f"{option} names no parameter of {name}: {stray!r}. {suggest(stray, parameters)}"
            )
    for both in set(random) & set(fixed):
        raise DataError(f"{both} cannot be both random and fixed. Leave it out of one.")
    for key, x in fixed.items():
        if not np.isfinite(x) or (key in positive and x <= 0):
            raise DataError(
                f"{key} must be fixed at a {'positive' if key in positive else 'finite'} number, "
                f"not {x:g}."
            )
    if len(set(random)) < len(random) or len(random) > _MOST_RANDOM:
        raise DataError(f"random must name at most {_MOST_RANDOM} parameters, each once.")


def require_positive(form: Form, name: str, data: Dataset) -> None:
    """A rounded reading counts if any of its interval is above 0."""
    top = data.value + (data.sides == 0) * sum(data.resolution) / 2
    if form.response != "identity" and len(rows := np.flatnonzero(top <= 0)):
        raise DataError(
            f"{name} takes the {form.response} of each reading, which needs them positive, but "
            f"{counted(len(rows), 'reading')} of 0 or less came at {data.places(rows, 3)}. Use "
            f"{argument('response', 'identity')}, or write a reading below the limit of a gauge "
            "as <0.05."
        )


def require_support(form: Form, name: str, data: Dataset, arrays: Readings) -> None:
    if form.random and (form.destructive or arrays.mask.sum(1).max() < 2):
        raise DataError(
            f"{name} cannot have a random {listing(form.random)}: each unit has one reading, so a "
            f"unit's own parameters cannot be told from its error. Give {argument('random', [])}, "
            "and noise_sd takes in both."
        )
    lines, what = int(arrays.mask.any(1).sum()), "batch" if form.batch else "unit"
    if form.size and lines <= form.size:
        remedy = (
            "Give batch=False." if form.batch else f"Name fewer in {argument('random')}, or none."
        )
        raise DataError(
            f"Too few {what}{'es' if form.batch else 's'}: {name} has "
            f"{counted(form.size, 'random effect')}, which needs at least {form.size + 1}, and the "
            f"data has {lines}. {remedy}"
        )
    if len(np.unique(data.time)) < 2:
        raise DataError(
            f"{name} needs readings at two or more times, and all are at {data.time[0]:g}."
        )
    if form.curve.needs_positive and np.median(data.value) <= 0:
        raise DataError(
            f"{name} is for positive readings, and most of these are not. Use path.linear or "
            "path.saturating."
        )
    if form.curve.direction * data.directions()[0] < 0:
        raise DataError(
            f"{name} only {'rises' if form.curve.direction > 0 else 'falls'}, and the readings go "
            "the other way. Use path.exponential, path.linear or path.saturating."
        )


def require_levelling(form: Form, params: Params, arrays: Readings) -> None:
    """Refuse a saturating curve whose bend is within two standard errors of a straight line's."""
    if {"size", "rate"} & dict(form.fixed).keys():
        return
    time = np.broadcast_to(arrays.time, arrays.mask.shape)
    change = form.sign * params["size"] * -np.expm1(-params["rate"] * time)
    slope = (
        form.h(params["level"] + 1.001 * change, np) - form.h(params["level"] + change, np)
    ) / (0.001 * change + 1e-300)
    one = (
        arrays.mask * np.where(change == 0, np.abs(slope).max(), np.abs(slope)) / params["noise_sd"]
    )
    one, x, y = (
        each.reshape(len(one) if form.random else 1, -1) for each in (one, one * time, one * change)
    )

    def without(each: np.ndarray, part: np.ndarray) -> np.ndarray:
        return each - part * ((part * each).sum(1) / (part**2).sum(1).clip(1e-300))[:, None]

    if "level" not in dict(form.fixed):
        x, y = without(x, one), without(y, one)
    bend = (without(y, x) ** 2).sum()
    if not bend > 4:
        raise DataError(
            "The readings have not begun to level off, so path.saturating cannot tell its size "
            "from its rate. Use path.linear; or if the final change is known, give it as "
            f"{argument('fixed', {'size': 'VALUE'})}."
        )
