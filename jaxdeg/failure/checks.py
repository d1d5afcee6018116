"""What failures need of a model and of the data, and what is said where they fall short."""

from collections.abc import Sequence

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import Wrapper
from jaxdeg.data import endings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.data.wording import argument

LEAST, _FEW = 2, 10  # failures of each cause


def require_means(base: Model, failure: str, link: bool | None) -> None:
    if not base.follows_units:
        raise DataError(
            f"{argument('failure')} needs units that are followed, and {base.name} is destructive."
        )
    if failure != "sudden" and not base.provides("wear_survival"):
        what = f"{base.name} behind a gauge" if isinstance(base, Wrapper) else base.name
        raise DataError(
            f"{argument('failure', failure)} needs the furthest that the true path has gone, "
            f"which {what} cannot give. Use {argument('failure', 'sudden')}, a path, or a gamma "
            "or inverse Gaussian model, which may have noise. A model of your own can derive from "
            "MonotoneModel or use Path."
        )
    if link and (failure == "wear" or not base.has_smooth_paths):
        raise DataError(
            f"link is for the sudden failures of a general path, not for {base.name} with "
            f"{argument('failure', failure)}. Leave it out."
        )


def require_one_path_each(data: Dataset) -> None:
    if len(data.signals) > 1:
        raise DataError(
            f"{argument('failure')} follows one signal, and the data has {listing(data.signals)}. "
            "Weigh them into one with health_index(data).apply(data), or keep one with "
            f"{argument('value')}."
        )


def _counts(causes: Sequence[int], data: Dataset) -> dict[str, int]:
    """The failures that may have been of each cause."""
    seen = data.endings().cause
    return {endings.WORDS[x]: int(np.isin(seen, (x, endings.EITHER)).sum()) for x in causes}


def require_failures(failure: str, causes: Sequence[int], data: Dataset) -> None:
    if data.failures is None:
        raise DataError(
            f"{argument('failure', failure)} needs to know which units failed. Read the data with "
            f"{argument('failed')} as the column that says so, or with "
            f"{argument('failed', 'last')} if every unit ran to failure."
        )
    if not data.endings().cause.any():
        raise DataError(
            "No unit has failed, so the data cannot say when one does. Leave "
            f"{argument('failure')} out, and give the level that means failure as a threshold."
        )
    for name, count in _counts(causes, data).items():
        if count < LEAST:
            other = f"{argument('failure', 'sudden' if name == 'wear' else 'wear')}"
            raise DataError(
                f"The data has {counted(count, f'{name} failure')}, and their spread needs at "
                f"least {LEAST}. Give a threshold in place of {argument('failure')}, or {other} "
                "if that is the cause."
            )


def other_causes(failure: str, causes: Sequence[int], data: Dataset) -> list[str]:
    count = (~np.isin(data.endings().cause, (endings.RUNNING, endings.EITHER, *causes))).sum()
    if not count:
        return []
    return [
        f"With {argument('failure', failure)}, {counted(count, 'failure')} of the other cause "
        "only ended a unit's record, so life is as if that cause were gone. For both, give "
        f"{argument('failure', 'both')}."
    ]


def few_failures(causes: Sequence[int], data: Dataset) -> list[str]:
    return [
        f"Only {count} failures show the spread of {name} failures, so its estimate is likely too "
        "small. Rely on the lower limit of a life, and not on its estimate."
        for name, count in _counts(causes, data).items()
        if count < _FEW
    ]
