"""Tests that cannot determine the effect of a stress."""

import numpy as np

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.stress.courses import Courses
from jaxdeg.stress.laws import label
from jaxdeg.stress.scheme import Scheme


def require_contrast(scheme: Scheme, courses: Courses) -> None:
    """Each law needs two levels, and none may follow from the others."""
    values, seen = courses.values(), []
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
                "their effects cannot be told apart. Leave one out (stress=, or --stress on the "
                "command line), or add units at another combination."
            )


def require_steady(courses: Courses, data: Dataset, what: str, remedy: str) -> None:
    for at, course in enumerate(courses.each):
        if len(course.changes):
            row = ((courses.by_row == at) & (data.time > 0)).argmax()
            name = next(name for name, x in course.values.items() if x[0] != x[1])
            raise DataError(
                f"{what} needs a stress that stays constant, but the {name} of unit "
                f"{data.units[data.unit[row]]} changes at {course.changes[0]:g}. {remedy}"
            )
