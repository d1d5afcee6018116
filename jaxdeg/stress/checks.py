"""Tests that cannot determine the effect of a stress, and fits that misjudge it."""

from collections.abc import Sequence

import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.stress.laws import label
from jaxdeg.stress.profiles import Profiles
from jaxdeg.stress.scheme import Scheme
from jaxdeg.stress.segments import coefficients

_MOST_OFF = 3


def require_contrast(scheme: Scheme, profiles: Profiles) -> None:
    """Each law needs two levels, and none may follow from the others."""
    values, seen = profiles.values(), []
    for law in scheme.laws:
        g = law.features(values)
        if not g.size or not np.ptp(g, 0).all():
            tested = [label(x) for x in np.unique(values[law.columns[0]])]
            raise DataError(
                f"The effect of {law.name} cannot be estimated: "
                + (
                    f"it was tested at one level only ({tested[0]})"
                    if len(tested) == 1
                    else f"its law does not tell apart the levels tested ({listing(tested)})"
                )
                + ". Add units at another level, or leave it out of the model."
            )
        seen.append((g - g.mean(0)) / np.linalg.norm(g - g.mean(0), axis=0))
        together = np.concatenate(seen, 1)
        # Two temperatures that differ only by rounding are as confounded as two that are equal.
        if np.linalg.matrix_rank(together, tol=1e-3) < together.shape[1]:
            others = listing(each.name for each in scheme.laws[: len(seen) - 1])
            raise DataError(
                f"The stress {law.name} is confounded with {others}: they change together, so "
                f"their effects cannot be told apart. Leave one out of {argument('stress')}, or "
                "add units at another combination."
            )


def require_steady(profiles: Profiles, data: Dataset, what: str, remedy: str) -> None:
    for at, profile in enumerate(profiles.each):
        if len(profile.changes):
            row = ((profiles.by_row == at) & (data.time > 0)).argmax()
            name = next(name for name, x in profile.values.items() if x[0] != x[1])
            raise DataError(
                f"{what} needs a stress that stays constant, but the {name} of unit "
                f"{data.units[data.unit[row]]} changes at {profile.changes[0]:g}. {remedy}"
            )


def disagreement(params: Params, arrays: Readings, signals: Sequence[str]) -> list[str]:
    """A warning, if the fitted acceleration is far from the one that the wear itself shows.

    A likelihood weighs the scatter of the readings too. Where that does not follow the same law as
    the wear, as when a gauge is noisier in one oven, it can settle θ and so mislead.
    """
    segments = arrays.conditions.segments
    if not segments.is_steady or len(arrays.scales) > 1:
        return []  # the first estimate is too rough to judge by
    fitted = coefficients(segments.slots, params, np)
    gaps = np.ptp(segments.features[:, 0] @ (fitted - arrays.summary.theta), 0)
    off = np.exp(min(gaps.max(), 700))
    which = f" of {signals[gaps.argmax()]}" if len(signals) > 1 else ""
    if not off > _MOST_OFF:
        return []
    return [
        f"Between two of the tested levels, the fitted acceleration{which} is {off:.2g} times off "
        "from what the wear so far suggests, so the life may be far out too. Look at the paths by "
        "level, and try another stress_on, law or clock."
    ]
